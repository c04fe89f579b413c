"""Set up a Python for Windows under wine, and one for aarch64 under qemu, on Debian.

Each lives in a folder of its own, and is made only once.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

WINDOWS_PYTHON = "3.13"


class Python(NamedTuple):
    command: list
    environment: dict
    site_packages: Path
    wheel_options: list  # which make pip choose wheels for it
    more_packages: list  # pip reads markers for the machine that it runs on, and so misses these


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *arguments], check=True)


def require_program(program, *packages):
    if shutil.which(program):
        return
    if os.geteuid() != 0 or not shutil.which("apt-get"):
        sys.exit(f"{program} is missing. On Debian, run: sudo apt-get install {' '.join(packages)}")
    subprocess.run(["apt-get", "-qq", "update"], check=True)
    subprocess.run(["apt-get", "-qqy", "--no-install-recommends", "install", *packages], check=True)


def windows(folder):
    require_program("wine", "wine", "wine64")
    home = folder / "python"
    environment = {
        "WINEPREFIX": str(folder / "prefix"),
        "WINEDEBUG": "-all",
        # NumPy aborts on wine's own C runtime. With the other two, wine would offer downloads.
        "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree,mshtml=",
    }
    if not (ready := folder / "ready").exists():
        shutil.rmtree(folder, ignore_errors=True)
        download_for_windows(home, f"python={WINDOWS_PYTHON}", "ucrt")
        (home / "DLLs" / "_wmi.pyd").unlink()  # wine lacks what it asks for

        subprocess.run(["wine", "winecfg", "-v", "win10"], env=os.environ | environment, check=True)
        subprocess.run(["wineserver", "--wait"], env=os.environ | environment, check=True)
        runtime = folder / "prefix" / "drive_c" / "windows" / "system32" / "ucrtbase.dll"
        runtime.unlink()
        shutil.copyfile(home / "ucrtbase.dll", runtime)  # Microsoft's own, from ucrt
        ready.touch()
    command = ["wine", home / "python.exe"]
    site_packages = home / "Lib" / "site-packages"
    workaround = Path(__file__).with_name("wine_sitecustomize.py")
    shutil.copyfile(workaround, site_packages / "sitecustomize.py")
    wheel_options = ["--platform=win_amd64", f"--python-version={WINDOWS_PYTHON}"]
    wheel_options += ["--only-binary=:all:"]
    return Python(command, environment, site_packages, wheel_options, ["colorama", "tzdata"])


def download_for_windows(home, *packages):
    """Unpack conda-forge's builds for Windows of these packages, and of all that they need."""
    if not shutil.which("micromamba"):
        sys.exit("micromamba is missing. Install it, and put it on the PATH.")
    source = ["--platform=win-64", "--no-rc", "--override-channels", "--channel=conda-forge"]
    with tempfile.TemporaryDirectory() as cache:
        places = [f"--root-prefix={cache}", f"--prefix={home}", "--always-copy"]
        subprocess.run(
            ["micromamba", "create", "-q", "-y", *source, *places, *packages], check=True
        )


def aarch64(folder):
    require_program("qemu-aarch64-static", "qemu-user-static")
    root = folder / "root"
    launcher = root / "usr" / "bin" / "python"
    if not (ready := folder / "ready").exists():
        shutil.rmtree(folder, ignore_errors=True)
        for package in download_for_arm64(folder / "apt", "python3", "libstdc++6"):
            subprocess.run(["dpkg-deb", "--extract", package, root], check=True)
        shutil.rmtree(folder / "apt")

        # With -0 this script is sys.executable, so that a test can start another Python.
        qemu = ["qemu-aarch64-static", "-cpu", "cortex-a72", "-L", root, "-0", launcher]
        start = shlex.join(map(str, [*qemu, launcher.with_name("python3")]))
        launcher.write_text(f'#!/bin/sh\nexec {start} "$@"\n')
        launcher.chmod(0o755)
        ready.touch()
    version = launcher.with_name("python3").resolve().name.removeprefix("python")
    wheel_options = [f"--platform=manylinux_2_{minor}_aarch64" for minor in range(17, 29)]
    wheel_options += ["--platform=manylinux2014_aarch64"]
    wheel_options += [f"--python-version={version}", "--only-binary=:all:"]
    site_packages = root / "usr" / "lib" / "python3" / "dist-packages"
    return Python([launcher], {}, site_packages, wheel_options, [])


def download_for_arm64(state, *packages):
    """Return the files of these packages and all that they need. The system's apt is untouched."""
    (state / "lists" / "partial").mkdir(parents=True)
    (state / "archives" / "partial").mkdir(parents=True)
    (state / "status").touch()
    settings = {
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "Dir::Cache": state,
        "Dir::State": state,
        "Dir::State::status": state / "status",
    }
    apt = ["apt-get", "-qqy", *(f"-o{name}={value}" for name, value in settings.items())]
    subprocess.run([*apt, "update"], check=True)
    download = ["install", "--download-only", "--no-install-recommends"]
    subprocess.run([*apt, *download, *packages], check=True)
    return sorted(state.glob("archives/*.deb"))
