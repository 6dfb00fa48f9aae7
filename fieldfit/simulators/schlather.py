"""Schlather's max-stable process on unit Fréchet margins, simulated exactly.

The method is that of extremal functions (Dombry, Engelke and Oesting, 2016). At site j the
spectral function is max(0, G / G_j), where G is the Matérn field given a Rayleigh-distributed
G_j. A function is kept only if it stays below the maxima at all earlier sites. Most fail at a near
neighbour, so G is first drawn at a few of those, and elsewhere, conditionally, only if it passes.
"""

import numpy as np

from fieldfit.simulators.compiled import kernel
from fieldfit.simulators.gaussian import cholesky
from fieldfit.simulators.matern import (
    as_points,
    correlation_matrix,
    factorise_sites,
    matern,
    matern_table,
)

SCREEN = 8


def extremal_coefficient(distance: np.ndarray, range: float, smoothness: float) -> np.ndarray:
    """θ(d) = 1 + √((1 - c(d)) / 2), for which P(Z₁ ≤ z, Z₂ ≤ z) = exp(-θ / z)."""
    return 1 + np.sqrt(np.maximum(1 - matern(distance, range, smoothness), 0) / 2)


def simulate_schlather(
    coords: np.ndarray,
    replicates: int,
    rng: np.random.Generator,
    *,
    range: float,
    smoothness: float,
) -> np.ndarray:
    """Independent fields, (replicates, sites)."""
    order = rng.permutation(len(coords))  # a scattered order keeps fewer functions
    matrix = correlation_matrix(coords[order], range, smoothness)
    root = cholesky(matrix)
    maxima = np.zeros((replicates, len(coords)))
    _draw(as_points(coords[order]) / range, matern_table(smoothness), matrix, root, maxima, rng)
    return maxima[:, np.argsort(order)]


@kernel
def _nearest_earlier(row: np.ndarray, site: int, near: np.ndarray) -> int:
    """Fill `near` with `site` and the earlier sites best correlated with it; return how many."""
    near[0], found = site, 1
    for other in range(site):
        if found < len(near) or row[other] > row[near[found - 1]]:
            found = min(found + 1, len(near))
            place = found - 1
            while place > 1 and row[near[place - 1]] < row[other]:
                near[place] = near[place - 1]
                place -= 1
            near[place] = other
    return found


@kernel
def _complete(
    matrix: np.ndarray,
    root: np.ndarray,
    near: np.ndarray,
    factor: np.ndarray,
    white: np.ndarray,
    field: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw `field` given that it is `factor @ white` at `near`: a free draw, mended by kriging."""
    for i in range(len(field)):
        field[i] = rng.standard_normal()
    for i in range(len(field) - 1, -1, -1):
        total = 0.0
        for j in range(i + 1):
            total += root[i, j] * field[j]
        field[i] = total
    weights = np.empty(len(near))
    for i in range(len(near)):
        total = field[near[i]]
        for j in range(i):
            total -= factor[i, j] * weights[j]
        weights[i] = total / factor[i, i]
    for i in range(len(near) - 1, -1, -1):
        total = white[i] - weights[i]
        for j in range(i + 1, len(near)):
            total -= factor[j, i] * weights[j]
        weights[i] = total / factor[i, i]
        row, weight = matrix[near[i]], weights[i]
        for j in range(len(field)):
            field[j] += weight * row[j]


@kernel
def _draw(
    points: np.ndarray,
    table: np.ndarray,
    matrix: np.ndarray,
    root: np.ndarray,
    maxima: np.ndarray,
    rng: np.random.Generator,
) -> None:
    sites = len(matrix)
    screen, white = np.empty(SCREEN + 1, np.int32), np.empty(SCREEN + 1)
    factor, field = np.empty((SCREEN + 1, SCREEN + 1)), np.empty(sites)
    for site in range(sites):
        row = matrix[site]
        near = screen[: _nearest_earlier(row, site, screen)]
        factorise_sites(points, near, table, row[site] - 1.0, factor)
        for highest in maxima:
            arrival = rng.standard_exponential()
            while arrival * highest[site] < 1.0:
                white[0] = np.sqrt(2.0 * rng.standard_exponential())
                scale = 1.0 / (arrival * white[0] * factor[0, 0])
                kept = True
                for i in range(1, len(near)):
                    white[i], value = rng.standard_normal(), 0.0
                    for j in range(i + 1):
                        value += factor[i, j] * white[j]
                    if scale * value >= highest[near[i]]:
                        kept = False
                        break
                if kept:
                    _complete(matrix, root, near, factor, white, field, rng)
                    for i in range(site):
                        kept &= scale * field[i] < highest[i]
                if kept:
                    for i in range(site, sites):
                        highest[i] = max(highest[i], scale * field[i])
                arrival += rng.standard_exponential()
