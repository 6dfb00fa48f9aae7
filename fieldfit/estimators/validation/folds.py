"""Which sites are held out together: at random, or in square blocks (Roberts et al., 2017)."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fieldfit.errors import InputError
from fieldfit.estimators.preparation.prepared import spread_sample

BLOCKS = 25  # that are held out in all, unless their size is given
SHRINKING = 0.93
SITES_LOOKED_AT = 20_000
FINEST = 2.0**-30  # of the region's width: sites that differ by less are one


class Folds(NamedTuple):
    """Each site's `fold`, of so many in `total`, and its `group`, within which errors may be alike.
    Blocks have a `side`."""

    fold: np.ndarray
    total: int
    group: np.ndarray
    side: float | None = None


def random_folds(points: np.ndarray, count: int, rng: Generator) -> Folds:
    """All the repeats at one site are in one fold."""
    sites = distinct(points)
    return Folds(_dealt(sites, count, rng), count, _squares(points, side_for(points, BLOCKS)))


def block_folds(points: np.ndarray, count: int, side: float, rng: Generator) -> Folds:
    """Whole squares, or on the globe cubes, are dealt out. There may be fewer than `count`."""
    blocks, usual = _squares(points, side), _squares(points, side_for(points, BLOCKS))
    if np.bincount(blocks).max() > 0.9 * len(points):
        raise InputError(
            f"one block of side {side:g} holds nearly all the sites; pass a smaller --block-size, "
            "in the unit of the coordinates, or in km for longitude and latitude"
        )
    count = min(count, int(blocks.max()) + 1)
    return Folds(_dealt(blocks, count, rng), count, min(blocks, usual, key=np.max), side)


def side_for(points: np.ndarray, count: int) -> float:
    """The side at which `count` squares hold sites, and none holds more than half."""
    points = points[np.unique(distinct(points), return_index=True)[1]]
    side, points = _width(points), points[spread_sample(len(points), SITES_LOOKED_AT)]
    while True:
        sizes = np.bincount(_squares(points, side))
        if len(sizes) >= min(count, len(points)) and sizes.max() <= max(len(points) / 2, 1):
            return side
        side *= SHRINKING


def distinct(points: np.ndarray) -> np.ndarray:
    """A number for each place, from 0, which its repeats share."""
    return _numbered(np.rint((points - points.min(axis=0)) / (FINEST * _width(points))))


def _width(points: np.ndarray) -> float:
    return float(np.ptp(points, axis=0).max()) or 1.0


def _squares(points: np.ndarray, side: float) -> np.ndarray:
    return _numbered(np.floor((points - points.min(axis=0)) / side))


def _numbered(rows: np.ndarray) -> np.ndarray:
    """Equal rows get equal numbers, whatever the order of the rows."""
    order, numbers = np.lexsort(rows.T), np.zeros(len(rows), int)
    numbers[order[1:]] = np.diff(rows[order], axis=0).any(axis=1).cumsum()
    return numbers


def _dealt(parts: np.ndarray, count: int, rng: Generator) -> np.ndarray:
    """Each site's fold. Its part is dealt out with others of its size, so that folds are even."""
    sizes = np.bincount(parts)
    order = np.lexsort((rng.random(len(sizes)), -sizes))
    rounds = np.tile(np.arange(count), (-(-len(sizes) // count), 1))
    folds = np.empty(len(sizes), int)
    folds[order] = rng.permuted(rounds, axis=1).ravel()[: len(sizes)]
    return folds[parts]
