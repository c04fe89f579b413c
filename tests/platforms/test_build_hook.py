"""Which compiler the build chooses, what it claims, and what it does when the kernel is bad.

These need hatchling, which ``tox -e wheels`` has.
"""

import importlib.util
import shutil
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest
from packaging.tags import mac_platforms

WheelBuilder = pytest.importorskip("hatchling.builders.wheel").WheelBuilder

ROOT = Path(__file__).parents[2]
needs_a_compiler = pytest.mark.skipif(not shutil.which("c++"), reason="it needs a compiler")


@pytest.fixture(autouse=True)
def no_settings(monkeypatch):
    for name in ("CXX", "CXXFLAGS", "LDFLAGS", "VANLOAN_REQUIRE_KERNEL", "VANLOAN_TARGET"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def hook():
    path = ROOT / "src" / "vanloan" / "_kernel" / "hatch_build.py"
    spec = importlib.util.spec_from_file_location("hook", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def fetches(hook, monkeypatch):
    """Return a function that says what the build asks pip for, on a machine with these tags."""

    def on(tags=("manylinux_2_17_x86_64", "manylinux_2_12_x86_64")):
        monkeypatch.setattr(hook, "platform_tags", lambda: tags)
        return hook.KernelHook(str(ROOT), {}, None, None, "", "wheel").dependencies()

    return on


def build(folder):
    return Path(next(WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])))


@needs_a_compiler
def test_nothing_is_fetched_where_there_is_a_compiler(fetches):
    assert fetches() == []


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        (["manylinux_2_17_x86_64", "manylinux_2_12_x86_64", "linux_x86_64"], True),
        (["manylinux_2_17_aarch64", "linux_aarch64"], True),
        (["win_amd64"], True),
        (list(mac_platforms((13, 0), "arm64")), True),
        (list(mac_platforms((15, 0), "x86_64")), True),
        (list(mac_platforms((12, 0), "arm64")), False),
        (["musllinux_1_2_x86_64", "linux_x86_64"], False),
        (["freebsd_14_0_release_amd64"], False),
        (["win32"], False),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else None,
)
def test_without_one_zig_is_fetched_only_where_it_serves(
    tags, expected, hook, fetches, monkeypatch
):
    monkeypatch.setenv("PATH", "")
    assert fetches(tags) == [hook.ZIGLANG] * expected


def test_a_compiler_that_only_fails_counts_as_none(hook, fetches, monkeypatch, tmp_path):
    (tmp_path / "c++").write_text("#!/bin/sh\nexit 1\n")
    (tmp_path / "c++").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert fetches() == [hook.ZIGLANG]


def test_windows_takes_zig_whatever_is_on_the_path(hook, fetches, monkeypatch):
    sysconfig.get_config_vars()  # which could not be read as another platform
    monkeypatch.setattr(sys, "platform", "win32")
    assert fetches(["win_amd64"]) == [hook.ZIGLANG]


def test_nothing_is_fetched_without_pythons_headers(fetches, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(sysconfig, "get_path", lambda name: str(tmp_path))
    assert fetches() == []


@pytest.mark.parametrize("name", ["no-such-compiler", "'unclosed"])
def test_cxx_naming_no_compiler_means_no_kernel(name, fetches, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("CXX", name)
    assert fetches() == []
    assert build(tmp_path).name.endswith("-py3-none-any.whl")


@needs_a_compiler
def test_a_kernel_that_links_but_does_not_load_is_left_out(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("CXXFLAGS", "-O0 -DPyInit__compiled=PyInit_another")
    wheel = build(tmp_path)
    assert wheel.name.endswith("-py3-none-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert not [name for name in archive.namelist() if name.endswith((".so", ".pyd"))]
    assert "ImportError" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"CXX": "no-such-compiler", "VANLOAN_REQUIRE_KERNEL": "1"}, "no-such-compiler"),
        ({"VANLOAN_TARGET": "amiga"}, "one of linux-x86_64"),
    ],
)
def test_a_kernel_that_was_asked_for_cannot_be_missing(settings, message, monkeypatch, tmp_path):
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(OSError, match=message):
        build(tmp_path)


def test_a_native_wheel_claims_one_architecture_on_a_universal_python(hook, monkeypatch):
    monkeypatch.setattr(sysconfig, "get_platform", lambda: "macosx-10.13-universal2")
    monkeypatch.setattr(hook, "platform_tags", lambda: mac_platforms((14, 0), "arm64"))
    assert hook._native_tag() == "macosx_14_0_arm64"
