import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

import fieldfit
from fieldfit.estimators.departures import innovations as kernel
from fieldfit.estimators.flags import FLAGS
from fieldfit.estimators.training.simulations import Stream, score, simulate
from fieldfit.estimators.vecchia.tables import fine_table
from fieldfit.numerics.blocks import make_blocks
from fieldfit.numerics.matern import matern
from fieldfit.numerics.sphere import to_cartesian
from fieldfit.recipes import vary
from fieldfit.simulators.gaussian import simulate_gaussian

N = 1_500
DIRT = [
    ("trend", lambda xy, z, rng: z + 12 * xy[:, 0]),
    ("anisotropy", lambda xy, z, rng: field(xy * [0.6, 1.8], rng)),
    ("outliers", lambda xy, z, rng: z + 8 * (rng.random(N) < 0.01)),
    ("outliers", lambda xy, z, rng: z + 0.6 * rng.standard_t(4, N)),
    ("skew", lambda xy, z, rng: np.exp(0.7 * z)),
    ("uneven_variance", lambda xy, z, rng: z * np.exp(0.6 * np.sin(6 * xy[:, 0]))),
    ("covariate", lambda xy, z, rng: z + 3 * (rng.random(N) < 0.5)),
    ("detection_limit", lambda xy, z, rng: np.maximum(z, np.quantile(z, 0.3))),
]
CAUSES = {name for name, _ in DIRT}


@pytest.fixture(scope="module")
def gp():
    return fieldfit.load("gp")


def field(coords, rng, range=0.04):
    return simulate_gaussian(coords, 1, rng, range=range, smoothness=1, noise_sd=0.3)[0]


def dirty(spoil, rng):
    coords = rng.random((N, 2))
    return coords, spoil(coords, field(coords, rng), rng)


def named(fit):
    return CAUSES.intersection(fit.flags)


@pytest.mark.parametrize(("cause", "spoil"), DIRT)
def test_a_departure_raises_its_own_flag_and_no_other(cause, spoil, gp, rng):
    assert sum(named(gp.estimate(*dirty(spoil, rng))) == {cause} for _ in range(10)) >= 8
    assert cause in FLAGS


@pytest.mark.parametrize(("cause", "spoil"), DIRT)
def test_units_order_and_rotation_do_not_matter(cause, spoil, gp, rng):
    (coords, values), order = dirty(spoil, rng), rng.permutation(N)
    moved = 1e4 * coords[order] @ [[0.6, 0.8], [-0.8, 0.6]] + 5e6
    assert gp.estimate(moved, 1e-6 * values[order]).flags == gp.estimate(coords, values).flags


def test_clean_fields_seldom_raise_any(gp):
    recipe = vary(gp.recipe, {"sites.n": (30, 1_000), "model.replicates": (2, 8), "seed": 78})
    rows = [score(gp, one) for one in simulate(recipe, Stream.TEST, range(500))]
    assert np.mean([bool(CAUSES.intersection(row["flags"])) for row in rows]) < 0.025


def test_a_cure_that_was_tried_is_not_advised(gp, rng):
    coords, z = dirty(lambda xy, z, rng: z, rng)
    bent, steep = z + 12 * coords[:, 0] + 4 * coords[:, 0] ** 2, np.exp(np.exp(0.7 * z))
    assert "trend" in named(gp.estimate(coords, bent))
    assert "trend" not in named(gp.estimate(coords, bent, trend="linear"))
    assert named(gp.estimate(coords, steep, transform="log")) == {"uneven_variance"}
    assert not named(gp.estimate(coords, np.exp(z), transform="log"))


def test_rounding_is_no_detection_limit(gp, rng):
    assert not named(gp.estimate(*dirty(lambda xy, z, rng: np.round(2 * z), rng)))


def test_replicates_with_gaps_share_their_evidence(gp, rng):
    coords = rng.random((200, 2))
    values = np.array([field(coords * [0.6, 1.8], rng, 0.1) + 9 * k for k in range(8)])
    values[rng.random(values.shape) < 0.2] = np.nan
    assert named(gp.estimate(coords, values)) == {"anisotropy"}


def test_over_the_globe_anisotropy_is_from_local_north(gp, rng):
    lonlat = np.column_stack([rng.uniform(-180, 180, N), rng.uniform(-50, 50, N)])
    zonal = field(to_cartesian(lonlat) * [1, 1, 3], rng, 1_500)
    assert "anisotropy" in gp.estimate(lonlat, zonal, True).flags


def test_the_kernel_agrees_with_the_dense_likelihood(rng):
    points, values = np.pad(rng.random((21, 2)), [(0, 0), (0, 1)]), rng.normal(size=21)

    def covariance(log_stretch):
        moved = points * np.exp([log_stretch / 2, -log_stretch / 2, 0])
        return matern(cdist(moved, moved), 0.2, 1.0) + 0.09 * np.eye(21)

    table = np.zeros((1, 21, kernel.COLUMNS), np.float32)
    given = *make_blocks(points, 8, 16), values[None].astype(np.float32), fine_table(1.0)
    kernel.innovations(points, np.eye(3)[None] / 0.2, *given, 0.09, 16, table)
    columns, precision = table[0].T, np.linalg.inv(covariance(0))
    left_out = precision @ values / np.sqrt(np.diag(precision))
    assert columns[kernel.LEFT_OUT] == pytest.approx(left_out, abs=2e-3)
    e, shift, widen = columns[[kernel.INNOVATION, kernel.SHIFT, kernel.WIDEN]]
    low, high = (multivariate_normal(cov=covariance(x)).logpdf(values) for x in (-1e-4, 1e-4))
    assert e @ shift + (e * e - 1) @ widen / 2 == pytest.approx((high - low) / 2e-4, 0.02, 0.05)
