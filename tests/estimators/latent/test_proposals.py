"""The compiled steps of importance sampling, against what they must recover."""

import numpy as np
import pytest
from scipy.stats import qmc

from fieldfit.estimators.latent.proposals import Proposals
from fieldfit.estimators.latent.quadratic import HEAT, fit_quadratic

BOX = np.log([(0.005, 1), (0.1, 3), (0.02, 1.5)])
CURVATURE = np.array([[4.0, -5, 0.5], [-5, 12, 1], [0.5, 1, 2]])


def height(points, mode):
    return -np.vecdot((points - mode) @ CURVATURE, points - mode) / 2


def test_a_quadratic_is_recovered(rng):
    points = rng.multivariate_normal(mode := [-2, 0.3, 1], 6 * np.linalg.inv(CURVATURE), 48)
    points = points[np.argsort(-height(points, mode))]
    fit_quadratic(points, height(points, mode) - height(points[0], mode), found := np.empty((4, 3)))
    np.testing.assert_allclose(found, [*CURVATURE / HEAT, mode], atol=1e-3)


@pytest.mark.parametrize("sd", [0.0, 2.0, -3.5])
def test_draws_over_their_density_give_a_grids_integral(sd, rng):
    """The last two modes lie outside the prior."""

    def posterior(points):
        straight = np.column_stack([points[:, :2], np.log(np.exp(2 * points[:, 2]) + 0.1)])
        return height(straight, [-2, sd, -1])

    even, widths = qmc.Sobol(3, seed=0).random(2**16), np.diff(BOX)[:, 0]
    grid, proposals = BOX[:, 0] + widths * even, Proposals(BOX, 1)
    proposals.add(grid[:96], posterior(grid[:96]), 0.1)
    proposals.draw(even, points := np.empty((4_096, 3)))
    proposals.add_densities(points, 0, densities := np.zeros(len(points)))
    weights, exact = np.exp(posterior(points)) / densities, np.exp(posterior(grid)) * widths.prod()
    assert ((BOX[:, 0] <= points) & (points <= BOX[:, 1])).all()
    assert weights.mean() == pytest.approx(exact.mean(), rel=0.03)
    assert weights.mean() ** 2 / np.mean(weights**2) > 0.3
