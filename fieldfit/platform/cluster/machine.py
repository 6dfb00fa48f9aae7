"""How much of this machine's memory an embedded Ray takes for its object store."""

import shutil
import sys
from pathlib import Path

import psutil

from fieldfit.machine import CGROUPS, memory

SHARED_MEMORY = Path("/dev/shm")
STORE_PER_CPU = 256 * 2**20
# Ray refuses a store below 75 MiB, above 2 GiB on a Mac, or above both 10 GB and /dev/shm.
SMALLEST_STORE, LARGEST_STORE_ON_MAC, LARGEST_STORE_ON_DISK = 80 * 2**20, 2 * 2**30, 8 * 2**30


def object_store_bytes(cpus: int, cgroups: Path = CGROUPS) -> int:
    """A size that Ray accepts here. What does not fit in it spills to disk."""
    largest = LARGEST_STORE_ON_MAC if sys.platform == "darwin" else LARGEST_STORE_ON_DISK
    if sys.platform == "linux" and SHARED_MEMORY.is_dir():
        largest = max(largest, shutil.disk_usage(SHARED_MEMORY).free * 9 // 10)
    spare = min(memory(cgroups) // 4, psutil.virtual_memory().available // 2)
    return max(SMALLEST_STORE, min(STORE_PER_CPU * max(cpus, 4), spare, largest))
