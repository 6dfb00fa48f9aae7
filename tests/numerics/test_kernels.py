import numpy as np
import pytest
from scipy.special import ndtr

from fieldfit.estimators.vecchia.coefficients import mixture_quantiles
from fieldfit.estimators.vecchia.order_statistics import order_statistics
from fieldfit.numerics.compiled import kernel
from fieldfit.numerics.lanes import WIDTH, exp2, load, log2, store


@kernel
def apply(x, logs, powers):
    for row in range(len(x) // WIDTH):
        store(logs, row, log2(load(x, row)))
        store(powers, row, exp2(load(logs, row)))


def test_vector_log2_and_exp2_are_as_exact_as_they_claim():
    x = np.geomspace(1e-20, 1e20, 256 * WIDTH, dtype="f4")
    logs, powers = np.empty((2, len(x)), "f4")
    apply(x, logs, powers)
    np.testing.assert_allclose(logs, np.log2(x.astype(float)), rtol=2e-7, atol=2e-7)
    np.testing.assert_allclose(powers, 2.0 ** logs.astype(float), rtol=4e-6)


def test_order_statistics_are_those_of_a_sort(rng):
    rows = np.array([rng.normal(size=500), rng.integers(3, size=500), np.ones(500)], "f4")
    rows = np.vstack([rows, np.where(np.arange(500) == 7, np.nan, rows[0])])
    ranks, found = np.array([0, 12, 13, 250, 499]), np.empty((4, 5))
    order_statistics(rows, ranks, found)
    assert np.array_equal(found[:3], np.sort(rows[:3])[:, ranks]) and np.isnan(found[3]).all()


@kernel
def inlined(x, y, n):
    return min(x, y), max(x, y), max(n, x), np.zeros((n, 2), np.int32), np.zeros(n, float)


def test_what_is_written_out_in_place_does_as_python_does():
    for x, y in [(1.5, 2.5), (2.5, 1.5), (np.nan, 1.0), (1.0, np.nan)]:
        for found, right in zip(inlined(x, y, 2), inlined.py_func(x, y, 2), strict=True):
            np.testing.assert_array_equal(found, right, strict=np.ndim(right) > 0)
    with pytest.raises(ValueError, match="negative"):
        inlined(1.0, 2.0, -1)


def test_a_mixtures_quantiles_have_their_share_below_them(rng):
    means, sds = 5 + rng.normal(size=(40, 6)), rng.lognormal(0, 0.7, (40, 6))
    weights, levels = rng.dirichlet(np.ones(40)), np.array([0.001, 0.025, 0.5, 0.975])
    means[:, 0] = np.nan
    found = mixture_quantiles(means, sds, weights, levels)
    below = weights @ ndtr((found[:, None] - means) / sds)
    np.testing.assert_allclose(below[:, 1:].T, np.tile(levels, (5, 1)), rtol=1e-6)
    assert np.isnan(found[:, 0]).all()
