"""Single fits, from raw coordinates to medians and intervals."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import fieldfit
from benchmarks import peers
from benchmarks.cases import SUITED, Case, cases_for, error
from benchmarks.effort import remembered, share_of
from benchmarks.results import Result, take_turns

SMALL, LARGE = 250, 3_000


class Row(NamedTuple):
    """What a model is set beside. `targets` and `sets` are for each of the two sizes."""

    peer: str
    options: dict[str, Any]
    targets: tuple[int, int]
    sets: tuple[int, int]


ROWS = {
    "gp": Row("smoothness 1.5", peers.CLOSED_FORM, (150, 400), (200, 40)),
    "matern": Row("smoothness estimated", peers.ANY_SMOOTHNESS, (400, 600), (100, 20)),
    "robust": Row("two ranges, smoothness estimated", peers.EACH_AXIS, (150, 400), (100, 10)),
    "poisson": Row("Poisson, smoothness 0.5", peers.POISSON, (50, 200), (100, 12)),
}


def fitting(name: str, cases: list[Case]) -> Callable[[], list]:
    """Fits every case with a shipped model, one after another."""
    model = fieldfit.load(name)
    return lambda: [model.estimate(one.coords, one.values, **one.given).estimates for one in cases]


def beside_gpboost(name: str) -> Iterator[Result]:
    row = ROWS[name]
    for n, target, sets in zip((SMALL, LARGE), row.targets, row.sets, strict=True):
        cases = cases_for(name, n, count := share_of(sets))
        kind, options = ("exact", {}) if n == SMALL else ("Vecchia", peers.VECCHIA)
        what = f"{name} at n = {n:,}, times faster than {kind} GPBoost ({row.peer})"
        race = partial(peers.fastest_gpboost, cases, row.options | options, max(1, count // 5))
        peer, (ours,) = remembered(what, race), take_turns(fit := fitting(name, cases))
        yield Result(
            what,
            ratio := peer.seconds / ours,
            f"{1e3 * ours / count:.2f} ms, error {error(fit(), cases):.3f}; GPBoost "
            f"({peer.setting}) {1e3 * peer.seconds / count:,.0f} ms, error "
            f"{error(peer.fits, cases):.3f}; {count} data sets{peer.beside_default(ratio)}",
            at_least=target,
        )


def growth() -> Iterator[Result]:
    """Every shipped model that was trained on so many sites."""
    count = share_of(8)
    for name in SUITED:
        works = [fitting(name, cases_for(name, n, count * 16_000 // n)) for n in (1_600, 16_000)]
        small, large = (1e6 * one / (count * 16_000) for one in take_turns(*works, rounds=3))
        what = f"{name}, time for each site at n = 16,000 over n = 1,600"
        yield Result(what, large / small, f"{large:.2f} µs against {small:.2f} µs", at_most=1.5)


def threads() -> Iterator[Result]:
    model = fieldfit.load("gp")
    pairs = [(case.coords, case.values) for case in cases_for("gp", 1_600, 60)]
    one, every = take_turns(
        lambda: model.estimate_many(pairs, threads=1), lambda: model.estimate_many(pairs)
    )
    detail = f"{len(pairs)} data sets of n = 1,600: {every:.2f} s against {one:.2f} s"
    yield Result("estimate_many on every core, times faster than on one", one / every, detail)
