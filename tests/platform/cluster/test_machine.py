"""Ray's own check of an object store's size, on simulated hardware."""

import os
import sys
from types import SimpleNamespace

import psutil
import pytest
from ray._private import services

from drills.processes import finished
from fieldfit.machine import local_cpus
from fieldfit.platform.cluster import machine

GIB = 2**30


@pytest.mark.parametrize(
    "files",
    [
        {"cpu.max": "150000 100000"},
        {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"},
        {"memory.max": str(GIB // 2)},
        {"memory/memory.limit_in_bytes": str(GIB // 2)},
    ],
)
def test_a_containers_limits_bound_the_cores(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert local_cpus(tmp_path) == 1


@pytest.mark.parametrize(
    ("system", "cores", "host", "limit", "shared", "cpus"),
    [
        ("darwin", 10, 32, 32, 0, 10),
        ("linux", 48, 192, 192, 1 / 16, 48),
        ("linux", 32, 128, 6, 1 / 16, 12),
        ("linux", 128, 512, 512, 256, 128),
    ],
)
def test_ray_accepts_the_object_store(system, cores, host, limit, shared, cpus, tmp_path):
    (tmp_path / "memory.max").write_text(str(limit * GIB))
    memory, free = SimpleNamespace(total=host * GIB, available=host * GIB), int(shared * GIB)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "sched_getaffinity", lambda _: range(cores), raising=False)
        patch.setattr(psutil, "virtual_memory", lambda: memory)
        patch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=free))
        patch.setattr("ray._common.utils.get_system_memory", lambda: limit * GIB)
        patch.setattr("ray._private.utils.get_shared_memory_bytes", lambda: free)
        patch.setattr(sys, "platform", system)
        assert local_cpus(tmp_path) == cpus
        size = machine.object_store_bytes(cpus, tmp_path)
        assert services.determine_plasma_store_config(size, str(tmp_path))[-1] == size
    assert GIB <= size <= limit * GIB / 4


def test_ray_reads_our_switches_for_uv_and_for_growth(tmp_path):
    script = (
        "import fieldfit.platform\n"
        "from ray._private.ray_constants import RAY_ENABLE_UV_RUN_RUNTIME_ENV as uv\n"
        "from ray.data._internal.cluster_autoscaler import RateBasedClusterAutoscaler as scaler\n"
        "print(uv, set(vars(scaler.DEFAULT_CLUSTER_SCALING_UP_UTIL_THRESHOLD).values()))"
    )
    assert finished(sys.executable, "-c", script, cwd=tmp_path).stdout == "False {1000.0}\n"
