"""Correlations of pairs of sites, looked up in a table that has a range in each lane."""

from functools import lru_cache

import numpy as np

from fieldfit.numerics import matern
from fieldfit.numerics.compiled import kernel, part
from fieldfit.numerics.lanes import WIDTH, load, store
from fieldfit.numerics.matern import LARGEST, SMALLEST, correlation, float_bits, matern_table

RANGES = 8
# Correlations are interpolated in d², on 32 knots for each octave from 2^-42 up, which is
# below the step that sites are rounded to.
FIRST_OCTAVE, KNOT_BITS = -42, 5
FINE_BITS = 7
NEGLIGIBLE = 1e-9  # smaller correlations would give denormal products, which are slow


@lru_cache(maxsize=256)
def fine_table(smoothness: float) -> np.ndarray:
    """The correlation at 128 knots for each octave of (d/range)², from which tables are made."""
    table = np.empty(((matern.LAST_OCTAVE - matern.FIRST_OCTAVE) << FINE_BITS) + 2)
    _fill_fine(matern_table(smoothness), table)
    return table


@kernel
def _fill_fine(pieces: np.ndarray, table: np.ndarray) -> None:
    for knot in range(len(table)):
        octave, step = divmod(knot, 1 << FINE_BITS)
        squared = SMALLEST * 2.0**octave * (1 + step / (1 << FINE_BITS))
        table[knot] = max(correlation(pieces, squared), NEGLIGIBLE)


@kernel
def tabulate(
    fine: np.ndarray, ranges: np.ndarray, first: int, last: int, table: np.ndarray
) -> None:
    """Fill rows 0, 1 and `first` to `last` of `table`, (knots, lanes), with the correlations."""
    origin, shift, steps = float_bits(SMALLEST), 52 - FINE_BITS, 1 << KNOT_BITS
    scales, unit = 1 / (ranges * ranges), 0.0
    table[:2] = 1.0
    for knot in range(first, last + 1):
        if knot == first or knot % steps == 0:
            unit = 2.0 ** (FIRST_OCTAVE + knot // steps) / steps
        squared = unit * (steps + knot % steps)
        for lane in range(RANGES):
            bits = float_bits(min(max(squared * scales[lane], SMALLEST), LARGEST)) - origin
            below, share = np.uint64(bits >> shift), (bits & ((1 << shift) - 1)) / (1 << shift)
            value = fine[below] + (fine[below + np.uint64(1)] - fine[below]) * share
            for copy in range(0, WIDTH, RANGES):
                table[np.uint64(knot), lane + copy] = value


@kernel
def locate_pairs(
    points: np.ndarray, members: np.ndarray, size: np.ndarray, places: np.ndarray
) -> tuple[int, int]:
    """Where each block's pairs of sites fall among the knots, in units of 2^-16 of a knot.

    Fills `places`, (blocks, pairs + lanes), and returns the first and last knot that they need.
    Repeated sites get place 0, where the correlation is 1.
    """
    origin = (1023 + FIRST_OCTAVE) << (KNOT_BITS + 16)
    least, greatest = 1 << 30, 0
    xs, ys, zs = np.zeros((3, members.shape[1] + WIDTH))
    for block in range(len(members)):
        pair = 0
        for i in range(size[block]):
            site, row = members[block, i], places[block, pair:]
            x, y, z = points[site, 0], points[site, 1], points[site, 2]
            xs[i], ys[i], zs[i] = x, y, z
            for j in range(i + -i % WIDTH):  # whole vectors; the next row overwrites the excess
                bits = float_bits((xs[j] - x) ** 2 + (ys[j] - y) ** 2 + (zs[j] - z) ** 2)
                row[j] = max((bits >> (36 - KNOT_BITS)) - origin, 0)
            pair += i
        row = places[block]
        for j in range(pair):
            least, greatest = min(least, row[j] if row[j] else 1 << 30), max(greatest, row[j])
    return min(least, greatest) >> 16, (greatest >> 16) + 1


@part
def correlate(places: np.ndarray, count: int, table: np.ndarray, pairs: np.ndarray) -> None:
    """Fill `pairs` from the first `count` of a block's `places`."""
    for pair in range(count):
        place = places[pair]
        below, above = load(table, place >> 16), load(table, (place >> 16) + 1)
        share = np.float32(place & 65535) * np.float32(1 / 65536)
        store(pairs, pair, below + (above - below) * share)
