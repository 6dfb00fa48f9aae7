"""Stand a normal term in for each count's likelihood, so that the posterior keeps its moments."""

import numpy as np

from fieldfit.numerics.compiled import kernel, part
from fieldfit.numerics.lanes import (
    absolute,
    any_above,
    exp2,
    load,
    log2,
    maximum,
    repeat,
    sqrt,
    store,
    times_sign,
)

# A step is under so many sds, and under so much of η, over which a likelihood can fall to nothing.
STEP_SDS, STEP = 1.25, 1.3
MOST_STEPS, NEGLIGIBLE = 40, 2e-4
LOG2_E, LN_2 = 1 / np.log(2), np.log(2)
LEAST_PRECISION = 1e-6

Lanes = np.ndarray  # stands for a vector of lanes, which only compiled code can hold


@part
def _likelihood(eta: Lanes, count: float, failures: float) -> tuple[Lanes, Lanes, Lanes]:
    """The logarithm, its slope and minus its curvature. With `failures` below 0 it is Poisson's."""
    if failures < 0:
        mean = exp2(eta * LOG2_E)
        return eta * count - mean, count - mean, mean
    odds, trials = exp2(maximum(absolute(eta) * -LOG2_E, -40.0)), count + failures
    t = odds / (2.0 + odds)  # log(1 + odds) is 2 atanh t, which keeps its digits
    u = t * t
    value = t * (2.0 + u * (2 / 3 + u * (2 / 5 + u * (2 / 7 + u * (2 / 9))))) * -trials
    value -= maximum(eta, 0.0) * failures + maximum(0.0 - eta, 0.0) * count
    rarer, side = odds / (1.0 + odds), times_sign(1.0, eta)
    slope = ((1.0 - side) * count - (1.0 + side) * failures) * 0.5 + side * rarer * trials
    return value, slope, rarer * (1.0 - rarer) * trials


@part
def _relative(
    move: Lanes, growth: Lanes, mode: Lanes, mean: Lanes, count: float, failures: float
) -> Lanes:
    """The log likelihood a `move` from the `mode`. Poisson's needs no exponential: its `mean` is
    there multiplied by `growth`."""
    if failures < 0:
        return (mode + move) * count - mean * growth
    return _likelihood(mode + move, count, failures)[0]


@kernel
def tilt(cavities: np.ndarray, seen: np.ndarray, chosen: np.ndarray) -> None:
    """The `chosen` nodes' `cavities`, (nodes, 8 or more, lanes), start with the mean and precision
    of a normal η, and a guess at the mode. Those become the count's log probability, but for a
    constant, and the term
    exp(pull η - precision η² / 2) that moves the normal's moments as the count does.

    The integrals are by the trapezoid rule, outwards from the mode. Each stage has a loop of its
    own, so that the CPU works on several nodes at once.
    """
    rows = cavities.shape[1]
    for node in chosen:
        row, count, failures = node * rows, seen[node, 0], seen[node, 1]
        mean, prior, start = load(cavities, row), load(cavities, row + 1), load(cavities, row + 2)
        _, slope, curvature = _likelihood(start, count, failures)
        move = (slope - (start - mean) * prior) / (curvature + prior)
        store(cavities, row + 2, start + move / sqrt(1.0 + move * move * 0.25))
    for node in chosen:
        row, count, failures = node * rows, seen[node, 0], seen[node, 1]
        height, _, curvature = _likelihood(load(cavities, row + 2), count, failures)
        step = 1.0 / sqrt((curvature + load(cavities, row + 1)) * STEP_SDS**-2 + STEP**-2)
        store(cavities, row + 3, height)
        store(cavities, row + 4, curvature)
        store(cavities, row + 5, step)
    for node in chosen:
        row = node * rows
        store(cavities, row + 6, exp2(load(cavities, row + 5) * LOG2_E))
    for node in chosen:
        row, count, failures = node * rows, seen[node, 0], seen[node, 1]
        mean, prior, mode = load(cavities, row), load(cavities, row + 1), load(cavities, row + 2)
        height, rate = load(cavities, row + 3), load(cavities, row + 4)
        step, ratio = load(cavities, row + 5), load(cavities, row + 6)
        pull, back = (mean - mode) * prior, 1.0 / ratio
        total, first, second, grown, shrunk = repeat(1), repeat(0), repeat(0), ratio, back
        for k in range(1, MOST_STEPS):
            move = step * k
            base = height + move * move * prior * 0.5
            up = _relative(move, grown, mode, rate, count, failures) + move * pull - base
            down = _relative(0.0 - move, shrunk, mode, rate, count, failures) - move * pull - base
            up, down = exp2(maximum(up * LOG2_E, -40.0)), exp2(maximum(down * LOG2_E, -40.0))
            total += up + down
            first += (up - down) * k
            second += (up + down) * (k * k)
            grown, shrunk = grown * ratio, shrunk * back
            if not any_above(up + down, total * NEGLIGIBLE):
                break
        store(cavities, row + 4, total)
        store(cavities, row + 6, first)
        store(cavities, row + 7, second)
    for node in chosen:
        row = node * rows
        mean, prior, mode = load(cavities, row), load(cavities, row + 1), load(cavities, row + 2)
        total, step = load(cavities, row + 4), load(cavities, row + 5)
        first = load(cavities, row + 6) / total
        spread = maximum(load(cavities, row + 7) / total - first * first, 0.2) * step * step
        precision, centre = maximum(1.0 / spread - prior, LEAST_PRECISION), mode + step * first
        height = load(cavities, row + 3) - (mode - mean) * (mode - mean) * prior * 0.5
        store(cavities, row, height + log2(total * step * sqrt(prior)) * LN_2)
        store(cavities, row + 1, precision)
        store(cavities, row + 2, precision * centre + (centre - mean) * prior)
