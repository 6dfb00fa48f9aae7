"""Measure the named rows, or all of them, and print each figure beside its target."""

import argparse
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.accuracy import (
    counts,
    exceedance,
    gaps,
    limits,
    maxima,
    real,
    returns,
    simulated,
    validation,
)
from benchmarks.accuracy.fields import Prior
from benchmarks.accuracy.study import BANDS, MODERATE, Study

ROWS = {
    row.__name__: row
    for row in (
        simulated.coverage, simulated.alone, simulated.width, simulated.network, simulated.clean,
        simulated.unlike, simulated.flags, real.halves, real.maps, gaps.gaps, gaps.viirs,
        returns.levels, returns.storms, returns.chances, exceedance.exceed,
        maxima.extremes, maxima.misfit, counts.counts, counts.rates, counts.laplace,
        limits.limits, limits.hidden, validation.verdicts,
    )
}  # fmt: skip


def main() -> None:
    """A missed target is printed as such, and is not an error."""
    parser = argparse.ArgumentParser("python -m benchmarks.accuracy", description=__doc__)
    add = parser.add_argument
    add("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    add("--model", default="robust", help="a shipped name, a folder or a models:/ URI")
    add("--sets", type=int, default=800, help="dirty fields; the other rows take a share of it")
    add("--moderate", action="store_true", help="mid-range truths in place of the whole prior")
    add("--n", type=int, nargs=2, metavar=("LOW", "HIGH"), help="one band of sizes")
    add("--save", type=Path, metavar="DIR", help="write every fit there, as CSV")
    given = parser.parse_args()
    if unknown := [name for name in given.rows if name not in ROWS]:
        parser.error(f"no row '{unknown[0]}'; there are: {', '.join(ROWS)}")
    prior, bands = MODERATE if given.moderate else Prior(), (tuple(given.n),) if given.n else BANDS
    study = Study(given.model, given.sets, prior, bands, given.save)
    for name in given.rows or ROWS:
        print(f"\n{name}: {ROWS[name].__doc__}", flush=True)
        started = time.process_time()
        with threadpool_limits(1):
            for result in ROWS[name](study):
                print(result, flush=True)
        print(f"({time.process_time() - started:.0f} CPU seconds)")


if __name__ == "__main__":
    main()
