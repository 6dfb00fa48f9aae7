"""The posterior of the mean plus the field at any site, from draws of it at the data's sites."""

import numpy as np
from scipy.spatial import KDTree

from fieldfit.estimators.latent.graph import condition, gaps_among
from fieldfit.estimators.latent.propagation import POINTS, Counts, Propagation
from fieldfit.estimators.latent.smoother import combine
from fieldfit.numerics.compiled import kernel
from fieldfit.numerics.lanes import WIDTH, load, repeat, store

DRAWS = 16  # for each set of parameters
NEIGHBOURS = 32  # with fewer, a map has seams in its gaps


class HiddenField:
    """Under `POINTS` equally likely sets of `parameters`. `points` are the nodes' own."""

    def __init__(
        self, data: Counts, points: np.ndarray, parameters: np.ndarray, seed: int = 0
    ) -> None:
        likelihood = Propagation(data, *np.log(np.sort(parameters[:, 0])[[0, -1]]))
        (nodes, p), rng = data.design.shape, np.random.default_rng(seed)
        normals = rng.standard_normal((POINTS, p, DRAWS))
        white = rng.standard_normal((POINTS, nodes + 1, DRAWS), np.float32)
        self._groups, self._points = [], points
        for lanes in np.split(np.arange(POINTS), POINTS // WIDTH):
            likelihood(parameters[lanes])
            likelihood.solve()
            gram, columns = np.moveaxis(likelihood.gram, -1, 0), likelihood.columns
            errors = np.linalg.inv(gram[:, :p, :p].astype(float)).mT @ normals[lanes]
            drawn = np.ascontiguousarray(np.moveaxis(white[lanes], 0, -1))
            drawn[:nodes] /= np.sqrt(likelihood.variances[:nodes, None])
            combine(data.graph.parents, likelihood.links, likelihood.variances, drawn, drawn)
            # Along one axis of each: the posterior mean, and then the draws' departures from it.
            own = np.dstack([gram[:, p, :p], errors]).astype(np.float32)
            field = np.hstack([columns[:, p, None], drawn])
            field -= np.einsum("npl,lpk->nkl", columns[:, :p], own, optimize=True)
            self._groups.append((likelihood.parameters.copy(), field, np.ascontiguousarray(own.T)))

    def draws(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each set of parameters, with its DRAWS of the field at the nodes and of the coefficients
        as columns."""
        return [
            (one, field[:, :1] + field[:, 1:], own[:, :1] + own[:, 1:])
            for parameters, fields, owns in self._groups
            for one, field, own in zip(parameters.T, fields.transpose(2, 0, 1), owns.T, strict=True)
        ]

    def moments(
        self, targets: np.ndarray, design: np.ndarray, nodes: np.ndarray, tree: KDTree
    ) -> tuple[np.ndarray, np.ndarray]:
        """Means and variances, (POINTS, targets), for these rows of the `design`, kriged from among
        the `nodes`, whose points are in the `tree`."""
        nearest = np.append(nodes, len(self._points))[tree.query(targets, NEIGHBOURS)[1]]
        parents, design = nearest.astype(np.uint32), np.ascontiguousarray(design, np.float32)
        gaps, means, variances = gaps_among(self._points, parents, targets), [], []
        weights = np.empty((len(targets), NEIGHBOURS, WIDTH), np.float32)
        for (ranges, sds, _), field, coefficients in self._groups:
            mean, variance = np.empty((2, len(targets), WIDTH), np.float32)
            condition(gaps, ranges, sds, weights, variance)
            _krige(parents, weights, field, design, coefficients, mean, variance)
            means.append(mean)
            variances.append(variance)
        return np.hstack(means, dtype=float).T, np.hstack(variances, dtype=float).T


@kernel
def _krige(
    parents: np.ndarray,
    weights: np.ndarray,
    field: np.ndarray,
    design: np.ndarray,
    coefficients: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Fill the `means`, and add the spread of the draws to the `variances`."""
    p = design.shape[1]
    for target in range(len(parents)):
        for k in range(1 + DRAWS):
            value = repeat(0)
            for a in range(NEIGHBOURS):
                known = load(field, np.int64(parents[target, a]) * (1 + DRAWS) + k)
                value += load(weights, target * NEIGHBOURS + a) * known
            for a in range(p):
                value += load(coefficients, k * p + a) * design[target, a]
            if k:
                store(variances, target, load(variances, target) + value * value * (1 / DRAWS))
            else:
                store(means, target, value)
