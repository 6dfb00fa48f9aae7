"""The *pilot*: a first posterior for Gaussian data, from Vecchia's likelihood on a grid. The
network starts from its quantiles, and learns what its approximations got wrong.

An unknown smoothness is handled from outside: the posterior of the other parameters is found at a
few values of it, and polynomials give that posterior, and the evidence, in between.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from scipy.special import ndtri

from fieldfit.estimators.preparation.prepared import Prepared
from fieldfit.estimators.preparation.targets import Targets
from fieldfit.estimators.vecchia.order_statistics import order_statistics
from fieldfit.estimators.vecchia.prior import GaussianPrior
from fieldfit.estimators.vecchia.quadrature import SD
from fieldfit.estimators.vecchia.residuals import Vecchia
from fieldfit.estimators.vecchia.surface import Surface, fit_surface, pass_strides
from fieldfit.estimators.vecchia.tables import RANGES

NAMES = ("range", "sd", "noise_sd", "noise_ratio", "smoothness")
FEW_SITES = 400  # up to which two thirds of the neighbours do nearly as well
DRAWS = 2048
# Evenly spread points stand in for random ones, so that there is no Monte Carlo noise.
_SPREAD = (0.5 + np.arange(DRAWS) * np.array([[0.7548776662], [0.5698402910], [0.4142135624]])) % 1
EVEN = np.stack([(np.arange(DRAWS) + 0.5) / DRAWS, *_SPREAD[:2], ndtri(_SPREAD[2])])
FEWER = np.vstack([EVEN[0, 4::8], EVEN[1:, : DRAWS // 8]])
_RISING, _RANKS = np.sort(EVEN[1]), EVEN[1].argsort().argsort()  # sorted, they interpolate sooner
STEPS = 128  # of log smoothness across its prior. Only these are tried, so their tables are reused.
NODES = 7  # noise trades against roughness, and the evidence bends sharply where the noise runs out
UNLIKELY = 6.0  # below the greatest log evidence


@dataclass(frozen=True)
class Pilot:
    """`logs` are evenly spread draws of the logarithm of each of `NAMES`, (names, draws).

    `surface` has the likeliest anchor, and `shares` has the surface at each smoothness tried, with
    its part of the posterior.
    """

    logs: np.ndarray
    surface: Surface
    shares: list[tuple[Surface, float]]
    data: Vecchia

    @cached_property
    def kriging(self) -> Vecchia:
        """The sites' blocks, and the values less any fitted terms of the mean."""
        mean = self.surface.residuals.mean
        if mean and len(mean.gram) > 1:
            return self.data.less(mean.normals()[0][self.surface.best, 1:])
        return self.data

    @property
    def checks(self) -> np.ndarray:
        """Of the residuals that the mean leaves, at the likeliest anchor."""
        residuals, best = self.surface.residuals, self.surface.best
        if self.kriging is not self.data:
            range, ratio, smoothness = self.surface.at
            anchors = np.full(RANGES, range), np.full(16, ratio)
            residuals, best = self.kriging.residuals(*anchors, smoothness), 0
        return self.kriging.checks(residuals, best, self.surface.prior[SD])

    def quantiles(self, names: tuple[str, ...], levels: np.ndarray) -> np.ndarray:
        """(names, levels)."""
        found = np.empty((len(self.logs), len(levels)))
        order_statistics(self.logs, (levels * DRAWS).astype(int), found)
        return np.exp(found.take([NAMES.index(name) for name in names], axis=0))

    def positions(self, targets: Targets) -> np.ndarray:
        """The quantiles that a network starts from."""
        return targets.position(self.quantiles(targets.names, targets.levels))

    def summaries(self, targets: Targets, positions: np.ndarray) -> list[np.ndarray]:
        """Its `positions` as a network's inputs: medians, log gaps, and the log determinant."""
        free = targets.free(positions)
        gaps = np.log(np.maximum(free[:, 1:] - free[:, :-1], 1e-6))
        fit = np.array([self.surface.determinant / self.data.count])
        return [free[:, targets.median], gaps.ravel(), fit]

    def representatives(self, count: int) -> dict[str, np.ndarray]:
        """So many equally likely joint draws, at even steps through the ranks of noise_ratio."""
        size = FEWER.shape[1]
        parts = [np.vstack([np.exp(s.draw(FEWER)), np.full(size, s.at[2])]) for s, _ in self.shares]
        order = (drawn := np.hstack(parts))[NAMES.index("noise_ratio")].argsort()
        ranks = np.repeat([share / size for _, share in self.shares], size)[order].cumsum()
        chosen = order[np.searchsorted(ranks, (np.arange(count) + 0.5) / count)]
        return dict(zip(NAMES, drawn[:, chosen], strict=True))

    def normals(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean's coefficients, as the means, roots and weights of a mixture of normals."""
        parts = [surface.normals(surface.draw(FEWER)) for surface, _ in self.shares]
        weights = np.repeat([share for _, share in self.shares], FEWER.shape[1]) / FEWER.shape[1]
        means, roots = map(np.concatenate, zip(*parts, strict=True))
        return means, roots, weights


def fit_pilot(model: GaussianPrior, data: Prepared, neighbours: int, nodes: int = NODES) -> Pilot:
    """The approximate posterior. An unknown smoothness is tried at so many `nodes` in a round."""
    if len(data.points) <= FEW_SITES:
        neighbours -= neighbours // 3
    kriging = Vecchia(data, neighbours)
    if not model.smoothness.fixed:
        logs, surface, shares = _over_smoothness(model, kriging, nodes)
    else:
        surface = fit_surface(model, kriging, model.smoothness.low, pass_strides(kriging.blocks))
        logs, shares = surface.draw(EVEN), [(surface, 1.0)]
    return Pilot(logs, surface, shares, kriging)


def _over_smoothness(
    model: GaussianPrior, data: Vecchia, count: int
) -> tuple[np.ndarray, Surface, list[tuple[Surface, float]]]:
    """Close in on the smoothness, with more of the data in each round."""
    prior = model.smoothness
    strides, steps = pass_strides(data.blocks), _steps(*prior.bounds)

    @cache
    def surface(node: int, passes: int) -> Surface:
        return fit_surface(model, data, float(np.exp(steps[node])), strides[:passes])

    span, spread = (0, STEPS), (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    for passes in [*range(2, strides.index(1) + 1), *[len(strides)] * 4]:
        nodes = np.array(sorted({round(node) for node in np.interp(spread, (0, 1), span).tolist()}))
        surfaces = [surface(int(node), passes) for node in nodes]
        evidence = np.array([found.log_evidence() for found in surfaces])
        evidence += steps[nodes] * prior.tilted
        places = np.linspace(*span, 200)
        density = evidence @ _lagrange(nodes, places)
        span, settled = _closer(places, density - density.max())
        if settled and passes == len(strides):
            break
    weights = np.exp(density - density.max())
    cumulative = np.append(0, np.cumsum(weights[1:] + weights[:-1]))
    drawn = np.interp(_RISING * cumulative[-1], cumulative, places)[_RANKS]
    # The draws are paired by rank, which keeps every margin right and is all that quantiles need.
    logs = np.zeros((len(NAMES), DRAWS), np.float32)
    for found, weight in zip(surfaces, _lagrange(nodes, drawn).astype(np.float32), strict=True):
        (margins := found.draw(EVEN)).sort()
        logs[:-1] += margins * weight
    logs[-1] = steps[0] + drawn * (steps[-1] - steps[0]) / STEPS
    nearest = np.bincount(np.searchsorted((nodes[1:] + nodes[:-1]) / 2, drawn)) / DRAWS
    shares = [pair for pair in zip(surfaces, nearest, strict=False) if pair[1]]
    return logs, surfaces[np.argmax(evidence)], shares


@lru_cache(maxsize=16)
def _steps(low: float, high: float) -> np.ndarray:
    return np.log(np.geomspace(low, high, STEPS + 1))


def _closer(places: np.ndarray, density: np.ndarray) -> tuple[tuple[int, int], bool]:
    """The steps around the likely `places`, and whether those already suit the posterior."""
    likely, (low, high) = places[density > -UNLIKELY], places[[0, -1]]
    below, above = low > 0 and density[0] > -3, high < STEPS and density[-1] > -3
    start = max(0, int(likely[0] - 1 - below * (high - low) / 2))
    stop = min(STEPS, int(likely[-1] + 2 + above * (high - low) / 2))
    return (start, stop), not (below or above) and stop - start > (high - low) / 3


def _lagrange(nodes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The weights, (nodes, places), that interpolate values at `nodes` with a polynomial."""
    gaps = nodes[:, None] - nodes + np.eye(len(nodes))
    offsets = places - nodes[:, None]
    offsets[offsets == 0] = 1e-30
    return np.asarray(offsets.prod(axis=0) / offsets / gaps.prod(axis=1)[:, None])
