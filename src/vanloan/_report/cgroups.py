"""How much more memory Linux's control groups let this process take."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple


class Version(NamedTuple):
    """The names that one version of cgroups uses."""

    usual_mount: str
    limit: str
    usage: str
    reclaimable: tuple[str, ...]  # the caches in memory.stat, which are freed before any kill


V1 = Version(
    "/sys/fs/cgroup/memory",
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    ("total_inactive_file", "total_active_file"),
)
V2 = Version(
    "/sys/fs/cgroup",
    "memory.max",
    "memory.current",
    ("inactive_file", "active_file", "slab_reclaimable"),
)


def free_in_cgroups(process: Path, resident: int) -> float:
    """Return the fewest bytes left in the process's own group or any above it.

    ``process`` is its folder in /proc. ``resident`` is its own memory, which stands in for the
    usage of a group that does not tell.
    """
    return min(
        (_free_in(group, version, resident) for group, version in _groups(process)),
        default=math.inf,
    )


def kernel_text(path: Path) -> str:
    """Return a file of the kernel's, or nothing. The names in it may be any bytes."""
    with suppress(OSError):
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    return ""


def _groups(process: Path) -> Iterator[tuple[Path, Version]]:
    """Yield the folder of each group whose limit applies."""
    own = {V1: "/", V2: "/"}
    for controllers, path in re.findall(r"(?m)^\d+:([^:]*):(.*)$", kernel_text(process / "cgroup")):
        if not controllers or "memory" in controllers.split(","):
            own[V1 if controllers else V2] = path
    for version, path in own.items():
        for root, mount in _mounts(process, version) or [("/", version.usual_mount)]:
            # A container may see only a part of the tree, which starts at the mount's root.
            group = PurePosixPath(path)
            visible = group.is_relative_to(root) and ".." not in group.parts
            below = group.relative_to(root) if visible else PurePosixPath()
            yield Path(mount, below), version
            for parent in below.parents:
                if kernel_text(Path(mount, parent, "memory.use_hierarchy")).strip() != "0":
                    yield Path(mount, parent), version


def _mounts(process: Path, version: Version) -> list[tuple[str, str]]:
    """Return the root within the tree, and the mount point, of each mount of this version."""
    kind = r"cgroup2 .*" if version is V2 else r"cgroup \S+ (?:\S+,)?memory(?:,\S+)?"
    found = re.findall(
        rf"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - {kind}$", kernel_text(process / "mountinfo")
    )
    return [(_unescaped(root), _unescaped(mount)) for root, mount in found]


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)


def _free_in(group: Path, version: Version, resident: int) -> float:
    limit, usage = (kernel_text(group / name).strip() for name in (version.limit, version.usage))
    if not limit.isdecimal():  # it is "max", or the group does not control memory
        return math.inf
    counts = re.findall(r"(?m)^(\w+) (\d+)$", kernel_text(group / "memory.stat"))
    stat = {name: int(count) for name, count in counts}
    caches = sum(stat.get(name, 0) for name in version.reclaimable)
    used = max(int(usage) - caches, 0) if usage.isdecimal() else resident
    # Version 1 also tells of the limits of ancestors that a container cannot see.
    return min(int(limit), stat.get("hierarchical_memory_limit", math.inf)) - used
