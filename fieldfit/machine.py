"""How much of this machine a process may use, under a container's limits too."""

import math
import os
from pathlib import Path

import psutil

CGROUPS = Path("/sys/fs/cgroup")
MEMORY_PER_CPU = 512 * 2**20  # an actor, with its part of the object store


def local_cpus(cgroups: Path = CGROUPS) -> int:
    """The cores under the affinity mask and the quota, but no more than memory has actors for."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [allowed or 1, memory(cgroups) / MEMORY_PER_CPU]
    for group in _groups():
        old = cgroups / "cpu" / group
        text = _read(cgroups / group / "cpu.max") or (
            f"{_read(old / 'cpu.cfs_quota_us')} {_read(old / 'cpu.cfs_period_us')}"
        )
        if len(words := text.split()) == 2 and all(word.isdigit() for word in words):
            limits.append(int(words[0]) / int(words[1]))
    return max(1, math.floor(min(limits)))


def memory(root: Path) -> int:
    files = [root / group / "memory.max" for group in _groups()]
    files += [root / "memory" / group / "memory.limit_in_bytes" for group in _groups()]
    limits = [int(text) for path in files if (text := _read(path).strip()).isdigit()]
    return min([psutil.virtual_memory().total, *limits])


def _groups() -> set[Path]:
    """This process's cgroups and those above them, in either version's layout."""
    entries = [line.split(":", 2) for line in _read(Path("/proc/self/cgroup")).splitlines()]
    groups = {Path("."), *(Path(entry[-1].lstrip("/")) for entry in entries)}
    return groups | {above for own in groups for above in own.parents}


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
