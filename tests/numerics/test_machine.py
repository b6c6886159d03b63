"""Quotas are read from a copy of the files that Linux keeps for control groups."""

import os

import pytest

from psiserve_numerics.field import machine

STEP = "slurm/job_7/step_0"
LAYOUTS = {
    "version 2": (
        f"0::/{STEP}",
        {
            f"{STEP}/cpu.max": "max 100000",
            f"{STEP}/memory.max": "max",
            "slurm/job_7/cpu.max": "250000 100000",
            "slurm/job_7/memory.max": "5000000",
            "slurm/cpu.max": "800000 100000",
            "slurm/memory.max": "9000000",
            "slurm/job_8/memory.max": "1000",
        },
    ),
    "version 1": (
        f"4:memory:/{STEP}\n3:cpuset:/other\n2:cpu,cpuacct:/{STEP}\n0::/",
        {
            "cpu/cpu.cfs_quota_us": "-1",
            "cpu/cpu.cfs_period_us": "100000",
            f"cpu/{STEP}/cpu.cfs_quota_us": "150000",
            f"cpu/{STEP}/cpu.cfs_period_us": "50000",
            f"memory/{STEP}/memory.limit_in_bytes": "9223372036854771712",
            "memory/slurm/job_7/memory.limit_in_bytes": "5000000",
        },
    ),
    "a container that sees its host's path": (
        "0::/docker/0123",
        {"cpu.max": "300000 100000", "memory.max": "5000000"},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_quota_above_this_process_counts(layout, tmp_path, monkeypatch):
    memberships, files = LAYOUTS[layout]
    for name, text in (files | {"memberships": memberships}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (machine.available_cores(), machine.available_memory()) == (3, 5_000_000)
