"""The robust pilot's steps that need no model, against plain NumPy."""

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fieldfit.estimators.robust_pilot import checks, outliers
from fieldfit.estimators.robust_pilot.readings import PLANE, Readings
from fieldfit.estimators.robust_pilot.regression import reweigh
from fieldfit.numerics.distances import as_points

N = 400


@pytest.fixture
def data(rng):
    """A wave, with a covariate, lone outliers and a patch."""
    coords = rng.uniform(-0.35, 0.35, (N, 2))
    coords, covariate = coords[coords[:, 0].argsort()], rng.normal(size=N)
    values = np.sin(coords @ [9, 20]) + rng.normal(0, 0.2, N) + 6.0 * (np.arange(N) % 50 == 0)
    values[np.hypot(*coords.T).argsort()[:12]] -= 3.5
    columns = np.column_stack([np.ones(N), covariate, values])
    return Readings(as_points(coords), PLANE, columns, np.array([0, N]))


def test_reweighing_is_weighted_least_squares(data, rng):
    residuals, levels = rng.normal(size=N), np.eye(2)[1 * (np.arange(N) >= 150)]
    roots, values = 1 / np.maximum(np.abs(residuals) / 0.7, 1), data.columns[:, 2]
    design = np.column_stack([levels, data.columns[:, 1]])
    expected = np.linalg.lstsq(design * roots[:, None], values * roots)[0]
    reweigh(data.columns, np.array([0, 150, N]), 0.7, residuals, found := np.empty(2))
    np.testing.assert_allclose(found, [expected[:2].mean(), expected[2]])
    np.testing.assert_allclose(residuals, values - design @ expected)


def test_the_screen_finds_the_small_components_behind_a_jump(data):
    values, near = data.columns[:, 2].copy(), data.neighbours[:, : outliers.LINKS]
    steps = np.abs(values[near] - values[:, None])
    linked = steps < max(4 * outliers.spread(steps), outliers.LARGE)
    edges = coo_array((np.ones(linked.sum()), (np.nonzero(linked)[0], near[linked])), (N, N))
    sizes = np.bincount(labels := connected_components(edges, False)[1])[labels]
    found = outliers.screen(data, values)
    np.testing.assert_array_equal(found.patches, (sizes > 2) & (sizes < N / 2))
    assert found.patches.sum() >= 10
    assert not found.kept[sizes < N / 2].any()
    assert found.jumps == pytest.approx(np.mean(~linked[found.kept[near] & found.kept[:, None]]))


def test_local_steps_are_those_of_the_definition(data):
    values, usable = data.columns[:, 2].copy(), np.arange(N) % 50 > 0
    near = data.neighbours[:, : checks.LINKS]
    near = np.where(usable[near], near, np.arange(N)[:, None])
    steps = np.sort(np.abs(values[near] - values[:, None]), axis=1)
    lesser = steps[:, :4].mean(axis=1) + 0.1 * steps[usable].mean()
    ratios = np.minimum((values[near] - values[:, None]) / (lesser[near] + lesser[:, None]), 12)
    levels = np.linspace(*np.quantile(values[usable], [0.1, 0.9]), 11)[1:-1]
    crossing = [ratios[(usable & (values <= at))[:, None] & (values[near] > at)] for at in levels]
    sharpness = max((own.sum() + 12) / (len(own) + 12) for own in crossing)
    flattest, usual = np.quantile(steps[usable].mean(axis=1), [0.05, 0.75])
    expected = np.log([sharpness, usual / (flattest + 0.003 * usual)])
    np.testing.assert_allclose(checks.local_steps(data, values, usable), expected, rtol=1e-6)


def test_short_waves_are_periodic_and_long_ones_are_not(data):
    short, long = (np.sin(data.points[:, :2] @ wave) for wave in ([-31, 20], [3, 5]))
    assert checks.periodicity(data.points, short) > 0.7
    assert checks.periodicity(data.points, long) < 0
