"""The memory guard follows the process's own cgroup, on trees of files made here."""

import math

import pytest

from vanloan._report.cgroups import free_in_cgroups


def free(folder, kind, own, files, root="/"):
    mount = folder / "c groups"
    point = str(mount).replace(" ", r"\040")
    other = "cgroup cgroup rw,memory" if kind.startswith("cgroup2") else "cgroup2 cgroup2 rw"
    (folder / "cgroup").write_text(own)
    (folder / "mountinfo").write_text(
        f"30 20 0:1 / {point}/none rw - {other}\n31 20 0:2 {root} {point} rw shared:4 - {kind}\n"
    )
    for name, text in files.items():
        (mount / name).parent.mkdir(parents=True, exist_ok=True)
        (mount / name).write_text(f"{text}\n")
    return free_in_cgroups(folder, resident=7)


JOB = {
    "jobs/memory.max": 1000,
    "jobs/memory.current": 900,
    "jobs/memory.stat": "shmem 50\ninactive_file 200\nactive_file 40\nslab_reclaimable 10",
    "jobs/one/memory.max": "max",
    "jobs/one/memory.current": 100,
    "jobs/two/memory.max": 1,
}


@pytest.mark.parametrize(
    ("own", "changes", "expected"),
    [
        ("/jobs/one", {}, 350),
        ("/jobs/one", {"jobs/one/memory.max": 300}, 200),
        ("/jobs/one", {"jobs/memory.current": "unknown"}, 993),
        ("/elsewhere", {}, math.inf),
        ("/../jobs", {"memory.max": 50, "memory.current": 20}, 30),
    ],
)
def test_version_2_leaves_the_least_of_any_ancestor(tmp_path, own, changes, expected):
    assert free(tmp_path, "cgroup2 cgroup2 rw", f"0::{own}\n", JOB | changes) == expected


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, 400),
        ({"memory.use_hierarchy": 0}, 1900),
        ({"job/memory.stat": "hierarchical_memory_limit 150"}, 50),
    ],
)
def test_version_1_in_a_container_that_sees_a_part_of_the_tree(tmp_path, changes, expected):
    files = {
        "memory.limit_in_bytes": 1000,
        "memory.usage_in_bytes": 900,
        "memory.stat": "inactive_file 1\ntotal_inactive_file 250\ntotal_active_file 50",
        "job/memory.limit_in_bytes": 2000,
        "job/memory.usage_in_bytes": 100,
    }
    own = "5:cpu:/other\n4:blkio,memory:/docker/a/job\n0::/\n"
    kind = "cgroup cgroup rw,blkio,memory"
    assert free(tmp_path, kind, own, files | changes, root="/docker/a") == expected
