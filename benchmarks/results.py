"""Timing, and the form of a result."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Result:
    """A measured `value`, its target if it has one, and the measurements behind it."""

    what: str
    value: float
    detail: str
    at_least: float | None = None
    at_most: float | None = None

    def __str__(self) -> str:
        verdict = ""
        if self.at_least is not None:
            verdict = f"at least {self.at_least:g}: {_met(self.value >= self.at_least)}"
        if self.at_most is not None:
            verdict = f"at most {self.at_most:g}: {_met(self.value <= self.at_most)}"
        return f"  {self.what:<62} {self.value:>7.4g}  {verdict}\n      {self.detail}"


def _met(met: bool) -> str:
    return "met" if met else "MISSED"


def seconds(work: Callable[[], object]) -> float:
    """The wall time of one call."""
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def take_turns(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each one's median time, after a first call that is not counted."""
    times = [[seconds(work) for work in works] for _ in range(rounds + 1)]
    return list(np.median(times[1:], axis=0))
