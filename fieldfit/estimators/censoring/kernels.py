"""The rows of Vecchia's precision factor, and Gibbs sampling along lines under upper limits."""

import math

import numpy as np
from numpy.random import Generator

from fieldfit.estimators.robust_pilot.kernels import move, stretch_axes
from fieldfit.numerics.compiled import kernel, part
from fieldfit.numerics.matern import factorise_sites

FELT = 0.05  # of a row's own kriging sd: a line that moves it less leaves it alone


@kernel
def factor_rows(
    points: np.ndarray,
    compass: np.ndarray,
    members: np.ndarray,
    given: np.ndarray,
    size: np.ndarray,
    stretch: np.ndarray,
    table: np.ndarray,
    nugget: float,
    entries: np.ndarray,
) -> None:
    """For the blocks' own sites in turn, append to `entries` the weights on the members up to that
    one which give its standardised kriging residual. `stretch` leads to units of the range."""
    most, done = members.shape[1], 0
    axes, moved, factor = np.empty((3, 3)), np.zeros((3, most)), np.empty((most, most))
    places = np.arange(most)
    for block in range(len(members)):
        sites = members[block, : size[block]]
        stretch_axes(compass, sites[0], stretch, axes)
        move(points, sites, axes, moved)
        factorise_sites(moved.T.copy(), places[: len(sites)], table, nugget, factor)
        for own in range(given[block], len(sites)):
            row = entries[done : done + own + 1]
            row[:own], row[own] = 0.0, 1.0
            for i in range(own, -1, -1):
                row[i] = weight = row[i] / factor[i, i]
                for j in range(i):
                    row[j] -= weight * factor[i, j]
            done += own + 1


@kernel
def responses(
    starts: np.ndarray,
    sites: np.ndarray,
    entries: np.ndarray,
    causes: np.ndarray,
    shifts: np.ndarray,
) -> None:
    """The inverse of a sparse triangular factor, whose rows end in their own site, without its
    small entries. A unit innovation in `causes[site, k]` moves the site by `shifts[site, k]`."""
    sums, found = np.zeros(len(starts)), np.empty(64 * causes.shape[1], np.int32)
    for row in range(len(starts) - 1):
        last, count = starts[row + 1] - 1, 0
        for at in range(starts[row], last):
            for cause, shift in zip(causes[sites[at]], shifts[sites[at]]):  # noqa: B905
                if not shift:
                    break
                if not sums[cause]:
                    found[count], count = cause, count + 1
                sums[cause] -= entries[at] * shift
        own, kept, least = sites[last], 1, FELT
        causes[own, 0], shifts[own, 0] = row, 1 / entries[last]
        while np.count_nonzero(np.abs(sums[found[:count]]) > least) >= causes.shape[1]:
            least *= 1.5
        for cause in found[:count]:
            if abs(sums[cause]) > least:
                causes[own, kept], shifts[own, kept] = cause, sums[cause] / entries[last]
                kept += 1
            sums[cause] = 0.0


@kernel
def sweep(
    lines: tuple[np.ndarray, np.ndarray, np.ndarray],
    effects: tuple[np.ndarray, np.ndarray, np.ndarray],
    means: int,
    count: int,
    precisions: np.ndarray,
    escape: float,
    innovations: np.ndarray,
    residuals: np.ndarray,
    depths: np.ndarray,
    rng: Generator,
) -> None:
    """Draw a step along each of the first `count` lines in turn, from its exact distribution.

    `lines` are the rows of a sparse matrix, as (starts, columns, entries). A step moves the
    `residuals` by such a row, and the `innovations` by that of `effects`. The first `means` lines
    move the mean. The others move values, whose `depths` under their limits stay positive. But a
    value that moves alone may pass its limit, at the odds `escape`, as an outlier would hide it.
    """
    for line in range(count):
        first, last = effects[0][line], effects[0][line + 1]
        rows, changes = effects[1][first:last], effects[2][first:last]
        precision, pull = 1e-300, 0.0
        for k in range(len(rows)):
            weighted = precisions[np.uint32(rows[k])] * changes[k]
            precision += weighted * changes[k]
            pull -= weighted * innovations[np.uint32(rows[k])]
        centre, sd = pull / precision, precision**-0.5
        first, last = lines[0][line], lines[0][line + 1]
        sites, shifts = lines[1][first:last], lines[2][first:last]
        if line < means:
            step = centre + sd * rng.standard_normal()
        elif len(sites) == 1:
            limit = (depths[sites[0]] / shifts[0] - centre) / sd
            step = centre + sd * _mostly_under(limit, escape, rng)
        else:
            low, high = _room(sites, shifts, depths)
            step = centre + sd * truncated_normal((low - centre) / sd, (high - centre) / sd, rng)
        for k in range(len(rows)):
            innovations[np.uint32(rows[k])] += step * changes[k]
        for k in range(len(sites)):
            residuals[sites[k]] += step * shifts[k]
            depths[sites[k]] -= step * shifts[k] * (line >= means)


@part
def _room(sites: np.ndarray, shifts: np.ndarray, depths: np.ndarray) -> tuple[float, float]:
    """The steps that take no value over its limit."""
    rising = falling = 1e-300
    for k in range(len(sites)):
        if depths[sites[k]] >= 0:
            rate = shifts[k] / (depths[sites[k]] + 1e-12)
            rising, falling = max(rising, rate), max(falling, -rate)
    return -1 / falling, 1 / rising


@part
def _mostly_under(limit: float, escape: float, rng: Generator) -> float:
    """A standard normal whose density above the `limit` is multiplied by `escape`."""
    under = math.erfc(-limit / math.sqrt(2)) / 2
    if rng.random() * (under + escape * (1 - under)) <= under:
        return truncated_normal(-np.inf, limit, rng)
    return truncated_normal(limit, np.inf, rng)


@kernel
def truncated_normal(low: float, high: float, rng: Generator) -> float:
    """A standard normal between two bounds, by rejection from a uniform, a normal or an
    exponential (Robert, 1995)."""
    sign = 1.0
    if high < -low:
        sign, low, high = -1.0, -high, -low
    nearest = max(low, 0.0)
    rate = (nearest + math.sqrt(nearest * nearest + 4)) / 2
    for _ in range(1000):  # bounds that are not numbers must not hang it
        if (high - low) * rate < 2:
            x = low + (high - low) * rng.random()
            cost = (x - nearest) * (x + nearest) / 2
        elif low < 0:
            x, cost = rng.standard_normal(), 0.0
        else:
            x = low + rng.standard_exponential() / rate
            cost = (x - rate) ** 2 / 2
        if low <= x <= high and (cost == 0 or cost <= rng.standard_exponential()):
            return sign * x
    return sign * nearest
