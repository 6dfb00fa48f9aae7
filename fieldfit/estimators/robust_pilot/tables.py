"""Matérn semivariances as parabolic *pieces*, (knots, 3, lanes), a different one in each lane."""

import math
from functools import cache

import numpy as np

from fieldfit.numerics.compiled import kernel, part
from fieldfit.numerics.lanes import WIDTH, aligned, load, maximum, store
from fieldfit.numerics.matern import correlation, matern_table

# Semivariances are interpolated in d², on 16 knots for each octave from 2^-46 to 2^12.
FIRST_OCTAVE, KNOT_BITS = -46, 4
OCTAVE, KNOTS = 1 << KNOT_BITS, 58 << KNOT_BITS
FRACTION = 23 - KNOT_BITS  # the bits of a float32 that give its place between two knots
SMOOTHNESS_STEP = 0.04  # of its logarithm, between tables
STEP = 0.01  # of finite differences
_BEYOND = (STEP / SMOOTHNESS_STEP * np.eye(WIDTH)[3]).astype(np.float32)


def pieces_at(logs: np.ndarray) -> np.ndarray:
    """For rows of (log range, anything, log smoothness)."""
    table, shapes = aligned(KNOTS, 3), dict[tuple[float, float], int]()
    for lane, (reach, _, smoothness) in enumerate(logs.tolist()):
        shapes[reach, smoothness] = shapes.get((reach, smoothness), 0) | 1 << lane
    for (reach, smoothness), chosen in shapes.items():
        _tabulate(mixed_table(smoothness), math.exp(reach), chosen, table)
    return table


def pieces_around(log_smoothness: float) -> np.ndarray:
    """In six lanes, at a range of 1, which serves for any if distances are divided by it. The
    second lane is a `STEP` further in log range, and the fourth in log smoothness."""
    (step, share), pieces = divmod(log_smoothness / SMOOTHNESS_STEP, 1), aligned(KNOTS, 3)
    _mix((_kept(step), _kept(step + 1), _kept(step + 2)), share, _BEYOND, pieces)
    return pieces


@cache
def _kept(step: float) -> np.ndarray:
    return pieces_at(np.eye(6)[:, 1:2] * [STEP, 0, 0] + [0, 0, step * SMOOTHNESS_STEP])


def mixed_table(log_smoothness: float) -> np.ndarray:
    """A Matérn table between the two nearest that are kept."""
    step, share = divmod(float(log_smoothness) / SMOOTHNESS_STEP, 1)
    return (1 - share) * _table(step) + share * _table(step + 1)


@cache
def _table(step: float) -> np.ndarray:
    return matern_table(float(np.exp(step * SMOOTHNESS_STEP)))


@kernel
def _tabulate(matern: np.ndarray, reach: float, chosen: int, pieces: np.ndarray) -> None:
    """Fill `pieces`, (knots, 3, lanes), with parabolas through a `matern` table's semivariance, in
    the lanes whose bits are `chosen`. Straight lines would not keep the smoothest fields positive
    definite."""
    unit = 2.0 ** (FIRST_OCTAVE - 1) / (reach * reach)
    values = np.zeros(2 * len(pieces) + 1)
    for knot in range(len(pieces)):
        unit *= 1 + (knot % OCTAVE == 0)
        for half in range(1, 3 if knot else 1):  # the first piece is for repeated sites
            squared = unit * (1 + (knot % OCTAVE + half / 2) / OCTAVE)
            values[2 * knot + half] = 1 - correlation(matern, squared)
    for lane in range(pieces.shape[2]):
        for knot in range(len(pieces) if chosen >> lane & 1 else 0):
            start, middle, end = values[2 * knot], values[2 * knot + 1], values[2 * knot + 2]
            bend = 2 * (start + end - 2 * middle)
            pieces[knot, 0, lane], pieces[knot, 2, lane] = start, bend
            pieces[knot, 1, lane] = end - start - bend


@kernel
def _mix(
    tables: tuple[np.ndarray, ...], share: float, beyond: np.ndarray, pieces: np.ndarray
) -> None:
    """Fill `pieces` from three `tables` in a row, a `share` of a step after the first, and in each
    lane so much `beyond` that."""
    place = load(beyond, 0) + share
    first, last = maximum(1.0 - place, 0.0), maximum(place - 1.0, 0.0)
    for row in range(3 * KNOTS):
        middle = load(tables[1], row)
        before, after = load(tables[0], row) - middle, load(tables[2], row) - middle
        store(pieces, row, middle + (first * before + last * after))


@part
def locate(squared: float) -> tuple[np.uint32, np.float32]:
    """The knot before a `squared` distance, and its share of the way to the next."""
    bits = int(np.float32(squared).view(np.int32))
    place = min(max(bits - (127 + FIRST_OCTAVE << 23), 0), KNOTS - 2 << FRACTION)
    share = np.float32(np.int32(place & (1 << FRACTION) - 1)) * np.float32(2.0**-FRACTION)
    return np.uint32(place >> FRACTION), share
