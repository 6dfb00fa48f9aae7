import numpy as np
import pytest
from scipy import stats

from fieldfit.simulators.brown_resnick import extremal_coefficient, simulate_brown_resnick


@pytest.mark.parametrize(("range_", "smoothness"), [(0.3, 1.0), (0.05, 0.2), (0.5, 2.0)])
def test_margins_and_pairs_match_their_closed_forms(range_, smoothness):
    rng, count = np.random.default_rng(3), 6_000
    coords = rng.random((25, 2))  # more than are screened, so that kriging completes the functions
    coords[1] = coords[0]
    fields = simulate_brown_resnick(coords, count, rng, range=range_, smoothness=smoothness)
    assert min(stats.kstest(1 / site, "expon").pvalue for site in fields.T) > 1e-4
    np.testing.assert_allclose(fields[:, 0], fields[:, 1], rtol=1e-2)
    i, j = np.triu_indices(25, 1)
    distance = np.linalg.norm(coords[i] - coords[j], axis=1)
    expected = 2 * stats.norm.cdf(np.sqrt(2 * (distance / range_) ** smoothness) / 2)
    np.testing.assert_allclose(extremal_coefficient(distance, range_, smoothness), expected)
    # 1 / max(Z₁, Z₂) is exponential with rate θ, so this has a relative error of 1 / √count.
    found = 1 / (1 / np.maximum(fields[:, i], fields[:, j])).mean(axis=0)
    np.testing.assert_allclose(found, expected, rtol=4 / np.sqrt(count))
