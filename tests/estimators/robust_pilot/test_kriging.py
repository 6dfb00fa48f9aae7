"""The robust pilot's kernels, against dense formulas."""

import numpy as np
import pytest
from scipy.linalg import solve_triangular
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from fieldfit.estimators.robust_pilot.kriging import Covariances, order
from fieldfit.estimators.robust_pilot.likelihood import Likelihood, Slope
from fieldfit.estimators.robust_pilot.local_scale import local_scale, nested_cells
from fieldfit.estimators.robust_pilot.outliers import leave_out, link_components
from fieldfit.estimators.robust_pilot.readings import PLANE, Readings
from fieldfit.numerics.distances import as_points
from fieldfit.numerics.matern import matern

N = 40


def vector(anisotropy, angle):
    return np.log(anisotropy) * np.array([np.cos(2 * angle), np.sin(2 * angle)])


def covariance(points, logs, stretch):
    """By the definition: the long axis lies at the angle, clockwise from +y."""
    (range, ratio, smoothness), a = np.exp(logs), np.exp(np.hypot(*stretch))
    angle = np.arctan2(stretch[1], stretch[0]) / 2
    u = points[:, :2] @ [np.sin(angle), np.cos(angle)] / np.sqrt(a)
    v = points[:, :2] @ [np.cos(angle), -np.sin(angle)] * np.sqrt(a)
    moved = np.column_stack([u, v])
    return matern(cdist(moved, moved), range, smoothness) + ratio**2 * np.eye(len(points))


def exact(rng, logs, stretch, replicates=1):
    """Readings with a covariate, and a likelihood in which each block has every predecessor."""
    points = as_points(np.sort(rng.random((N, 2)).view("f8,f8"), axis=0).view("f8") * 0.7)
    root = np.linalg.cholesky(covariance(points, logs, stretch))
    values = (
        rng.standard_normal((replicates, N)) @ root.T + rng.normal(0, 3, (replicates, 1))
    ).ravel()
    covariate = rng.standard_normal(len(values))
    columns = np.column_stack([np.ones(len(values)), covariate, values + 2 * covariate])
    data = Readings(np.tile(points, (replicates, 1)), PLANE, columns, N * np.arange(replicates + 1))
    return Likelihood(data, order(data, np.ones(len(data), bool), stretch, 0, N), bend=100)


def dense_fit(data, logs, stretch):
    """The restricted log likelihood at its best sd, and the coefficients with their covariance."""
    replicates = len(data.starts) - 1
    root = np.kron(
        np.eye(replicates), np.linalg.cholesky(covariance(data.points[:N], logs, stretch))
    )
    design = np.column_stack([np.eye(replicates)[data.replicate], data.columns[:, 1]])
    x, y = (solve_triangular(root, z, lower=True) for z in (design, data.columns[:, 2]))
    found, (squares,), *_ = np.linalg.lstsq(x, y)
    freedom = len(y) - len(found)
    terms = freedom * np.log(squares / freedom) + np.linalg.slogdet(x.T @ x)[1]
    average = np.array([[*[1 / replicates] * replicates, 0], [*[0] * replicates, 1]])
    spread = average @ np.linalg.inv(x.T @ x) @ average.T
    return -terms / 2 - np.log(root.diagonal()).sum(), average @ found, spread


CASES = [
    ([0.2, 0.3, 0.5], vector(1, 0), 1),
    ([0.1, 0.05, 1.7], vector(4, 0.5), 1),
    ([0.6, 0.02, 3.0], vector(2, 2.0), 3),
]


@pytest.mark.parametrize(("truth", "stretch", "replicates"), CASES)
def test_the_likelihood_and_coefficients_are_those_of_dense_algebra(
    truth, stretch, replicates, rng
):
    likelihood = exact(rng, logs := np.log(truth), stretch, replicates)
    fit = likelihood.regress(Covariances.at(logs[None], stretch))
    height, coefficients, spread = dense_fit(likelihood.data, logs, stretch)
    assert likelihood.heights(fit)[0] == pytest.approx(height, abs=0.05)
    np.testing.assert_allclose(fit.coefficients[0], coefficients, atol=0.01)
    np.testing.assert_allclose(fit.covariance[0], spread, rtol=0.02, atol=1e-5)


def test_the_gradient_is_that_of_the_dense_likelihood(rng):
    logs, stretch = np.log([0.15, 0.2, 1.02]), vector(3, 0.4)
    likelihood = exact(rng, np.log([0.3, 0.1, 1.5]), vector(1.5, 1.2))
    length, (c, s) = np.hypot(*stretch), stretch / np.hypot(*stretch)
    turn = length / np.sinh(length) * np.array([-s, c])
    moves = 1e-4 * np.array([*np.eye(3, 5), [0, 0, 0, c, s], [0, 0, 0, *turn]])
    heights = [
        dense_fit(likelihood.data, logs + m[:3], stretch + m[3:])[0] for m in (*moves, np.zeros(5))
    ]
    expected = (np.array(heights[:5]) - heights[5]) / 1e-4
    found = Slope.at(likelihood, logs, stretch).gradient
    np.testing.assert_allclose(found, [*expected, 0], rtol=0.05, atol=0.15)
    assert np.abs(expected).min() > 0.3


def test_a_value_left_out_is_kriged_from_its_kept_neighbours(rng):
    data = exact(rng, logs := np.log([0.2, 0.1, 1.0]), stretch := vector(3, 1.0)).data
    values, kept, under = (
        data.columns[:, 2].copy(),
        np.arange(N) % 4 > 0,
        Covariances.at(logs[None], stretch),
    )
    leave_out(data, values, kept, np.arange(N), under, found := np.empty((2, N)))
    errors, sds = found
    matrix = covariance(data.points, logs, stretch) + 1e6
    for row, near in enumerate(data.neighbours):
        near = near[kept[near]]
        weights = np.linalg.solve(matrix[np.ix_(near, near)], matrix[near, row])
        assert sds[row] ** 2 == pytest.approx(
            matrix[row, row] - weights @ matrix[near, row], rel=0.01
        )
        assert errors[row] * sds[row] == pytest.approx(
            values[row] - weights @ values[near], abs=0.01
        )


def test_components_are_those_of_scipy(rng):
    near, linked = rng.integers(300, size=(300, 3)), rng.random((300, 3)) < 0.25
    link_components(near, linked, labels := np.arange(300))
    edges = np.nonzero(linked)[0], near[linked]
    expected = connected_components(coo_array((np.ones(linked.sum()), edges), (300, 300)), False)[1]
    np.testing.assert_array_equal(labels[:, None] == labels, expected[:, None] == expected)


def test_the_local_scale_follows_a_real_change_and_not_noise(rng):
    points, squares = as_points(rng.random((4_000, 2)) * 0.7), rng.standard_normal(4_000) ** 2
    true, cells, known = (
        np.exp(np.sin(7 * points[:, 0])),
        nested_cells(points),
        np.ones(4_000, bool),
    )
    assert np.log(local_scale(cells, squares, known).variance).std() < 0.1
    found = local_scale(cells, squares * true, known).variance
    assert np.log(found / true).std() < 0.45 * np.log(true).std()
