"""Rows that share a site: copies of one another, layers of several fields, or true repeats."""

import math
from collections.abc import Iterable

import numpy as np

LEAST_SITES = 10
# Fewer copies than both of these barely move the noise.
COPIES_SHARE, COPIES_COUNT = 0.005, 100
LAYERS_SHARE = 0.1
_EVIDENCE = math.log(1000)
_JUDGED = 5_000  # about this many repeats decide for the whole of a large file
_ODD, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)


def site_keys(coords: np.ndarray, geographic: bool, more: Iterable[np.ndarray] = ()) -> np.ndarray:
    """A number for each row, shared by rows that have the same place and the same `more`."""
    x, y = coords.T
    if geographic:  # 360 is 0, and a pole has no longitude
        x = np.rint((x - 360 * np.floor(x / 360 + 0.5)) * 1e8)
        x[np.abs(y) == 90] = 0
    return mixed(np.uint64(0), x, y, *more)


def mixed(keys: np.ndarray | np.uint64, *columns: np.ndarray) -> np.ndarray:
    """A hash of `keys` and the columns. Among a million rows, two clash once in 10^7 files."""
    for column in columns:
        bits = np.add(column, 0.0, dtype=np.float64).view(np.uint64)  # -0 becomes 0
        bits ^= keys
        bits ^= bits >> _HALF
        bits *= _ODD
        keys = bits
    return np.asarray(keys)


def count_repeats(keys: np.ndarray) -> int:
    """How many rows have the key of an earlier one."""
    ordered = np.sort(keys)
    return int(np.count_nonzero(ordered[1:] == ordered[:-1]))


def copies(sites: np.ndarray, values: np.ndarray, repeats: int) -> np.ndarray | None:
    """The rows that copy another, unless rounding explains as many equal values at a site."""
    least = min(COPIES_COUNT, COPIES_SHARE * len(sites))
    if repeats < least or (equal := count_repeats(mixed(sites, values))) < max(least, 1):
        return None
    sample = whole_sites(sites, equal, repeats)
    if len(sample) < len(sites) and not _surplus(sites[sample], values[sample]).any():
        return None
    return _surplus(sites, values)


def largest_at_each(sites: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that follow the first at their site, and for each row its site's largest value."""
    _, first, site = np.unique(sites, return_index=True, return_inverse=True)
    largest = np.full(len(first), -np.inf)
    np.maximum.at(largest, site, values)
    return first[site] != np.arange(len(site)), largest[site]


def are_layers(
    sites: np.ndarray, fields: np.ndarray, points: np.ndarray, values: np.ndarray
) -> bool:
    """Whether values differ more at a site than noise could make them, given their neighbours.

    With true repeats, the means of two sites differ at least by the noise that is left in them.
    With layers they differ less, since both sites have each layer's own level and pattern.
    Only sites with the same key in `fields` are compared.
    """
    from scipy.spatial import KDTree

    _, first, site, count = np.unique(sites, True, True, True)
    if np.count_nonzero(several := count > 1) < LEAST_SITES:
        return False
    values = (values - values[0]) / (np.ptp(values) or 1)
    mean = np.bincount(site, values) / count
    squares = np.bincount(site, (values - mean[site]) ** 2)[several]
    first, mean, count = first[several], mean[several], count[several]
    field = np.unique(fields[first], return_inverse=True)[1]
    places = (points[first] - points[0]) / (np.ptp(points) or 1)
    places = np.column_stack([places, 10 * field])
    nearest = KDTree(places).query(places, 2)[1][:, 1]
    paired = field == field[nearest]
    if np.count_nonzero(paired) < LEAST_SITES:
        return False
    noise = squares / (count - 1) / count
    seen = ((mean - mean[nearest]) ** 2)[paired].sum()
    least = (noise + noise[nearest])[paired].sum()
    error = math.sqrt(3 / (paired.sum() - 5) + 2 / (count - 1)[paired].sum())
    return bool(seen < least * math.exp(-4 * error))


def whole_sites(sites: np.ndarray, telling: int, repeats: int) -> np.ndarray:
    """The rows of a sample of the sites, which holds enough of the `telling` rows."""
    step = max(1, min(telling // _JUDGED, (len(sites) - repeats) // 200))
    return np.flatnonzero(sites <= np.uint64((2**64 - 1) // step))


def _surplus(sites: np.ndarray, values: np.ndarray) -> np.ndarray:
    order = np.lexsort((values, sites))
    sites, values = sites[order], values[order]
    again = np.append(False, sites[1:] == sites[:-1])
    gaps = np.diff(values, prepend=values[:1])
    starts = np.flatnonzero(~again | (gaps != 0))
    surplus = np.zeros(len(order), dtype=bool)
    if len(starts) >= LEAST_SITES:
        counts = np.diff(starts, append=len(order))
        kept = counts // np.gcd.reduce(counts)  # a whole file that was pasted keeps its own ties
        if _beyond_chance(values[starts], kept - 1, np.where(again, gaps, 0)[starts]):
            kept[:] = 1
        surplus[order] = np.arange(len(order)) >= np.repeat(starts + kept, counts)
    return surplus


def _beyond_chance(values: np.ndarray, ties: np.ndarray, gaps: np.ndarray) -> bool:
    """Whether the distinct rows have more `ties` than true repeats would.

    How often any two rows are equal says how coarse the values are. Repeats are equal more often,
    by the ratio of the values' spread to the `gaps` between repeats that differ.
    """
    if not ties.any():
        return False
    _, kind, uses = np.unique(values, return_inverse=True, return_counts=True)
    equal = (uses[kind] - 1) / len(values)
    equal = np.maximum(equal, equal.mean() + 1 / len(values) ** 2)
    differing = gaps[gaps > 0]
    ratio = values.std() / np.median(differing) if len(differing) else 0
    ratio = max(ratio, 8) if len(differing) < 3 else ratio
    ceiling = 1 if len(differing) else np.maximum(equal, 0.9)
    trials = ties + (gaps > 0)
    chance = np.average(np.minimum(4 * ratio * equal, ceiling), weights=trials)
    share = ties.sum() / trials.sum()
    if not share > chance > 0:
        return False
    # Chernoff's bound on the binomial tail.
    rest = (1 - share) * math.log((1 - share) / (1 - chance)) if share < 1 else 0
    return bool(trials.sum() * (share * math.log(share / chance) + rest) > _EVIDENCE)
