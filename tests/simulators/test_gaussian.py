import numpy as np
import pytest
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import k0, k1
from scipy.stats import kstest

from fieldfit.numerics.blocks import make_blocks
from fieldfit.numerics.distances import as_points
from fieldfit.numerics.matern import matern
from fieldfit.numerics.sphere import to_cartesian
from fieldfit.simulators.gaussian import EXACT_SITES, colour_by_blocks, simulate_gaussian
from fieldfit.simulators.globe import globe_parameters, simulate_globe
from fieldfit.simulators.layouts import LAYOUTS


def whittle(sites, range):
    """The Matérn correlation of smoothness 1."""
    scaled = np.maximum(cdist(sites, sites) / range, 1e-30)
    return scaled * k1(scaled)


def whitened(covariance, fields):
    return solve_triangular(np.linalg.cholesky(covariance), fields.T, lower=True)


def assert_white(noise):
    # A mean of m squared normals has standard error √(2/m); chance exceeds 4 once in 16,000.
    assert abs(np.mean(noise**2) - 1) < 4 * np.sqrt(2 / noise.size)
    assert kstest(noise.ravel(), "norm").pvalue > 1e-4


def test_fields_have_the_matern_covariance_and_noise():
    rng, draws = np.random.default_rng(0), 200_000
    sites = rng.random((6, 2))[[0, 1, 2, 3, 4, 5, 5]]
    fields = simulate_gaussian(sites, draws, rng, range=0.3, smoothness=1, sd=2, noise_sd=0.7)
    covariance = 4 * whittle(sites, 0.3) + 0.49 * np.eye(7)
    errors = np.sqrt((4.49**2 + covariance**2) / draws)
    assert (np.abs(fields.T @ fields / draws - covariance) < 4.5 * errors).all()  # 28 entries


@pytest.mark.parametrize("n", [EXACT_SITES, EXACT_SITES + 1, 1_500])
def test_the_exact_covariance_whitens_fields_of_either_method(n):
    rng = np.random.default_rng(n)
    sites = rng.random((n, 2))
    fields = simulate_gaussian(sites, 20, rng, range=0.1, smoothness=1, sd=3, noise_sd=0.03)
    assert_white(whitened(9 * whittle(sites, 0.1) + 0.0009 * np.eye(n), fields))


def likelihood_bias(sites, range, drawn, noise_sd):
    """How far fields of correlation `drawn` move the exact likelihood's peak, in posterior sds.

    With the expected score s and the information I in log range, sd and noise_sd, it is √(s'I⁻¹s).
    """
    scaled, exact = np.maximum(cdist(sites, sites) / range, 1e-30), whittle(sites, range)
    nugget = noise_sd**2 * np.eye(len(sites))
    inverse = np.linalg.inv(exact + nugget)
    slopes = [inverse @ slope for slope in (scaled**2 * k0(scaled), 2 * exact, 2 * nugget)]
    excess = inverse @ (drawn - exact)
    score = np.array([np.sum(slope.T * excess) / 2 for slope in slopes])
    information = [[np.sum(one.T * other) / 2 for one in slopes] for other in slopes]
    return np.sqrt(score @ np.linalg.solve(information, score))


@pytest.mark.parametrize(
    ("layout", "range"),
    [("cluster", 0.01), ("patches", 0.1), ("grid", 0.1), ("tracks", 0.3), ("cap", 1)],
)
def test_the_large_n_method_has_nearly_the_exact_covariance(layout, range):
    """Colouring the identity gives the method's own covariance, with no Monte Carlo error."""
    sites = LAYOUTS[layout](700, np.random.default_rng(1))
    root = colour_by_blocks(sites, np.eye(len(sites)), range, 1)
    drawn = root.T @ root
    # One field gives its correlations to about 0.1 at best, so 0.01 on average is never seen.
    assert np.sqrt(np.mean((drawn - whittle(sites, range)) ** 2)) < 0.01
    # It grows as √n, to 0.2 sd at 16,384 sites, where a 95% interval would cover 94.5%.
    for noise_sd in (0.01, 1):
        assert likelihood_bias(sites, range, drawn, noise_sd) < 0.04


def test_that_measure_of_bias_catches_a_range_five_percent_off():
    sites = np.random.default_rng(1).random((700, 2))
    assert likelihood_bias(sites, 0.1, whittle(sites, 0.105), 0.01) > 1


@pytest.mark.parametrize("n", [EXACT_SITES, 3_000])
def test_a_rough_field_at_nearly_repeated_sites_has_its_variogram(n):
    rng = np.random.default_rng(0)
    along = np.sort(rng.random(n)) * 1e-7 * n
    fields = simulate_gaussian(np.outer(along, [1, 0]), 8, rng, range=1, smoothness=0.3, noise_sd=0)
    scaled = np.diff(fields) ** 2 / (2 * (1 - matern(np.diff(along), 1, 0.3)))
    assert scaled.mean() == pytest.approx(1, abs=0.1)  # four standard errors at the smaller n


def test_repeated_sites_share_their_field_at_large_n():
    rng = np.random.default_rng(2)
    sites = np.repeat(rng.random((300, 2)), 4, axis=0)
    field = simulate_gaussian(sites, 1, rng, range=0.5, smoothness=2.5, noise_sd=0)
    assert np.ptp(field.reshape(300, 4), axis=1).max() < 1e-3  # the jitter's sd is 3e-5


@pytest.mark.parametrize("n", [1, 16, 17, 333])
def test_blocks_hold_each_site_once_with_its_nearest_predecessors(n):
    points = as_points(np.random.default_rng(n).random((n, 2)))
    earlier = []
    for members, given, size in zip(*make_blocks(points, 16, 48), strict=True):
        own = members[given:size]
        gaps = cdist(points[earlier], points[own]).min(axis=1)
        assert set(members[:given]) == {earlier[i] for i in np.argsort(gaps)[:48]}
        earlier += list(own)
    assert sorted(earlier) == list(range(n))


@pytest.mark.parametrize("block", [1, 8])
def test_predecessors_come_nearest_first_among_ties_repeats_and_clusters(block, rng):
    lattice, heap = rng.integers(15, size=(300, 2)), np.full((400, 2), 7)
    points = as_points(rng.permutation(np.vstack([lattice, heap, 99 + lattice / 1024])))
    earlier = []
    for members, given, size in zip(*make_blocks(points, block, 12), strict=True):
        gaps = cdist(points, points[members[given:size]]).min(axis=1)
        assert len(set(members[:given]) & set(earlier)) == given
        assert gaps[members[:given]] == pytest.approx(np.sort(gaps[earlier])[:12])
        earlier += list(members[given:size])


def test_points_on_the_sphere_have_chordal_distances():
    points = to_cartesian(np.array([[179.0, 0], [-121, 0], [12, 90], [372, -90]]))
    assert cdist(points, points)[[0, 0, 2], [1, 2, 3]] == pytest.approx(
        6371 * np.array([1, np.sqrt(2), 2])
    )


def test_the_globe_has_the_parameters_that_it_states():
    lonlat, values = simulate_globe(20_000, seed=3)
    assert kstest(np.sin(np.radians(lonlat[:, 1])), "uniform", (-1, 2)).pvalue > 1e-4
    for band in (np.abs(lonlat[:, 1]) < 30, lonlat[:, 1] > 30):
        chosen = band & (np.abs(lonlat[:, 0]) < 30)
        truth = globe_parameters(lonlat[chosen])
        correlation = whittle(to_cartesian(lonlat[chosen]), truth["range"][0])
        signal = np.outer(truth["sd"], truth["sd"]) * correlation
        assert_white(whitened(signal + np.diag(truth["noise_sd"] ** 2), values[chosen]))
