"""How much a run does: the share of its data sets, and no peer's work twice."""

import hashlib
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

SHARE = float(os.environ.get("BENCH_SHARE", 1))
BRIEF = SHARE < 1
PEERS = "BENCH_PEERS"  # a folder that a run shares with its rerun under AVX2

Found = TypeVar("Found")


def share_of(count: int) -> int:
    return max(1, round(count * SHARE))


def remembered(what: str, work: Callable[[], Found]) -> Found:
    """The result of a peer's `work`, which is done once in a run."""
    if PEERS not in os.environ:
        return work()
    path = Path(os.environ[PEERS], hashlib.sha256(what.encode()).hexdigest())
    if not path.exists():
        path.write_bytes(pickle.dumps(work()))
    return pickle.loads(path.read_bytes())
