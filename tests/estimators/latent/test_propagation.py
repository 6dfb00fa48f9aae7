"""The compiled likelihood of counts, against dense formulas and plain quadrature.

The tolerances are for kriging from ten neighbours, which shows most where counts are large.
"""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from fieldfit.dataset import Dataset
from fieldfit.estimators.latent.field import HiddenField
from fieldfit.estimators.latent.graph import JITTER, KRIGED, Graph
from fieldfit.estimators.latent.links import LOG, LOGIT, counts_of
from fieldfit.estimators.latent.pilot import CountPilot
from fieldfit.estimators.latent.propagation import POINTS, Propagation
from fieldfit.estimators.latent.terms import COEFFICIENT_SD
from fieldfit.estimators.latent.weights import Weights
from fieldfit.estimators.prediction.count_bounds import count_quantiles
from fieldfit.numerics.distances import as_points
from fieldfit.numerics.lanes import WIDTH, aligned

BOX = np.log([(0.005, 1), (0.1, 3), (0.02, 1.5)])
CASES = {
    "mostly zeros": (LOG, 1, -3, (0.05, 2.5, 0.2)),
    "small counts": (LOG, 2, 0, (0.1, 1, 0.2)),
    "large counts": (LOG, 1, 10, (0.3, 1, 0.05)),
    "binary": (LOGIT, 1, 0, (0.2, 2, 0.3)),
    "rare among many": (LOGIT, 100_000, -10, (0.1, 1.5, 0.2)),
    "nearly all": (LOGIT, 50, 3, (0.1, 1.5, 0.2)),
}


def covariance(points, others, reach, sd):
    return sd**2 * np.exp(-cdist(points, others) / reach)


def observed(case, rng, n=120):
    """With a covariate, and ten repeated sites."""
    link, size, level, (reach, sd, noise) = CASES[case]
    coords, x, sizes = rng.random((n, 2)), rng.normal(size=n), np.full((1, n), float(size))
    coords[:10] = coords[10:20]
    root = np.linalg.cholesky(covariance(coords, coords, reach, sd) + noise**2 * np.eye(n))
    values = link.draw(level + 0.3 * x + root @ rng.normal(size=n), sizes, rng)
    data = Dataset.of(coords, values, covariates=x, **{link.size: sizes})
    counts = counts_of(data, as_points(coords), link)[0]
    return counts, as_points(coords)[counts.graph.order]


def dense(counts, points, parameters):
    """Expectation propagation as in Rasmussen and Williams (2006), section 3.6: the log likelihood,
    and the vector and matrix that prediction takes."""
    reach, sd, noise = parameters
    design, eye, grid = counts.design.astype(float), np.eye(len(points)), np.linspace(-8, 8, 161)
    prior = covariance(points, points, reach, sd) + noise**2 * eye
    prior += COEFFICIENT_SD**2 * design @ design.T
    precision, pull = counts.terms.astype(float).T
    y, trials = counts.counts[:, None], (counts.counts + counts.failures)[:, None]
    for _ in range(14):
        root = np.sqrt(precision)
        inverse = np.linalg.inv(whole := eye + root[:, None] * prior * root)
        slope, share = root * (inverse @ (pull / root)), np.diag(inverse)
        mean, variance = prior @ slope, (1 - share) / precision
        cavity = variance / share
        centre, nodes = mean - slope * cavity, mean[:, None] + np.sqrt(variance)[:, None] * grid
        eta = nodes + counts.offsets[:, None]
        logs = y * eta - (np.exp(eta) if counts.failures[0] < 0 else trials * np.logaddexp(0, eta))
        logs -= (nodes - centre[:, None]) ** 2 / 2 / cavity[:, None]
        weights = np.exp(logs - (total := logsumexp(logs, axis=1))[:, None])
        first = (weights * nodes).sum(axis=1)
        second = (weights * (nodes - first[:, None]) ** 2).sum(axis=1)
        precision = np.maximum(1 / second - 1 / cavity, 1e-9)
        pull = first / second - centre / cavity
    height = total.sum() + (slope**2 @ cavity - slope @ mean - np.linalg.slogdet(whole)[1]) / 2
    return height, slope, root[:, None] * inverse * root


@pytest.mark.parametrize("ranges", [(0.005, 1), (1e-4, 10), (0.2, 0.2)])
def test_interpolated_weights_are_those_of_kriging(ranges, rng):
    graph = Graph.of([points := as_points(rng.random((500, 2)))])
    parameters, weights, left = aligned(2), aligned(500, KRIGED), aligned(500)
    parameters[0], parameters[1] = np.geomspace(*ranges, WIDTH), 2
    Weights(graph.gaps, *np.log(ranges)).fill(parameters, weights, left)
    for node, lane in zip(rng.integers(KRIGED, 500, WIDTH), range(WIDTH), strict=True):
        sites = points[graph.order[[*graph.parents[node, :KRIGED], node]]]
        matrix = covariance(sites, sites, parameters[0, lane], 2) + 4 * JITTER * np.eye(len(sites))
        inverse = np.linalg.inv(matrix)[-1]
        np.testing.assert_allclose(weights[node, :, lane], -inverse[:-1] / inverse[-1], atol=2e-3)
        assert left[node, lane] == pytest.approx(1 / inverse[-1], rel=2e-3)


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_is_that_of_dense_propagation(case, rng):
    counts, points = observed(case, rng)
    parameters = CASES[case][-1] * np.exp(0.3 * rng.normal(size=(POINTS, 3)))
    found = Propagation(counts, *BOX[0])(parameters).heights[::4]
    expected = np.array([dense(counts, points, one)[0] for one in parameters[::4]])
    assert np.ptp(expected) > 0.5
    np.testing.assert_allclose(found - found.mean(), expected - expected.mean(), atol=0.4)


@pytest.mark.parametrize("case", ["small counts", "large counts", "binary"])
def test_the_field_at_new_sites_is_that_of_dense_kriging(case, rng):
    (counts, points), parameters = observed(case, rng), CASES[case][-1]
    targets, design = as_points(rng.random((50, 2))), np.c_[np.ones(50), rng.normal(size=50)]
    field = HiddenField(counts, points, np.tile(parameters, (POINTS, 1)))
    found = field.moments(targets, design, np.arange(len(points)), KDTree(points))
    mean, variance = np.mean(found, axis=1)
    _, slope, inverse = dense(counts, points, parameters)
    cross = covariance(targets, points, *parameters[:2])
    cross += COEFFICIENT_SD**2 * design @ counts.design.T
    prior = parameters[1] ** 2 + COEFFICIENT_SD**2 * (design**2).sum(axis=1)
    sd = np.sqrt(prior - np.vecdot(cross @ inverse, cross))
    assert np.abs((mean - cross @ slope) / sd).max() < 0.15
    np.testing.assert_allclose(np.sqrt(variance), sd, rtol=0.12)


@pytest.mark.parametrize("case", ["small counts", "large counts"])
def test_the_pilot_finds_the_posterior_of_a_full_grid(case, rng):
    counts, box = observed(case, rng)[0], BOX
    cells, levels = (np.arange(16) + 0.5) / 16, np.array([0.025, 0.5, 0.975])
    grid, likelihood = (
        np.stack(np.meshgrid(*[cells] * 3, indexing="ij"), -1),
        Propagation(counts, *BOX[0]),
    )
    rows = np.exp(box[:, 0] + np.diff(box)[:, 0] * grid.reshape(-1, POINTS, 3))
    heights = np.reshape([likelihood(row).heights for row in rows], grid.shape[:3])
    mass, found = np.exp(heights - logsumexp(heights)), CountPilot.of(counts, box).positions(levels)
    for axis, own in enumerate(found):
        running = np.append(0, np.moveaxis(mass, axis, 0).sum(axis=(1, 2)).cumsum())
        expected = np.interp(levels, running, np.linspace(0, 1, 17))
        np.testing.assert_allclose(own, expected, atol=0.3 * np.ptp(expected))


@pytest.mark.parametrize("size", [1.0, 30.0, 5_000.0])
@pytest.mark.parametrize("link", [LOG, LOGIT])
def test_a_new_counts_bounds_are_its_quantiles(link, size, rng):
    means, sds = rng.uniform(-5, 3, 200), rng.uniform(0.02, 2, 200)
    rates = link.inverse(means + sds * stats.norm.ppf((np.arange(400)[:, None] + 0.5) / 400))
    law = stats.binom(int(size), rates) if link.bounded else stats.poisson(size * rates)
    for level in (0.025, 0.975):
        z = stats.norm.ppf(level)
        found = count_quantiles(means, sds**2, np.full(200, size), link.bounded, z)
        assert (law.cdf(found).mean(axis=0) > level - 0.006).all()
        assert (law.cdf(found - 1).mean(axis=0) < level + 0.006).all()
