"""Kriging from neighbours, against dense kriging and against fields whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

import fieldfit
from fieldfit.dataset import Covariate, Dataset
from fieldfit.estimators.prediction import patches, predictor
from fieldfit.estimators.prediction.kriging import Local, krige
from fieldfit.estimators.prediction.neighbours import Neighbours
from fieldfit.estimators.prediction.predictor import Predictor
from fieldfit.numerics.distances import as_points
from fieldfit.simulators.gaussian import simulate_gaussian

TRUTH = {"range": 0.1, "sd": 2.0, "noise_sd": 0.4, "smoothness": 1.0}


@pytest.fixture(scope="module")
def model(tiny_model):
    return fieldfit.load(tiny_model)


def simulate(n, seed=0, replicates=1, **changes):
    rng = np.random.default_rng(seed)
    coords = rng.uniform(size=(n, 2))
    return coords, 10 + simulate_gaussian(coords, replicates, rng, **TRUTH | changes).squeeze()


def dense(coords, values, at, range, sd, noise_sd, smoothness):
    """Ordinary kriging from every site, by its Lagrange system."""

    def covariance(first, second):
        d = cdist(first, second) / range + 1e-30
        return sd**2 * 2 ** (1 - smoothness) / gamma(smoothness) * d**smoothness * kv(smoothness, d)

    n = len(coords)
    system = np.pad(covariance(coords, coords) + noise_sd**2 * np.eye(n), (0, 1), constant_values=1)
    system[n, n] = 0
    right = np.vstack([covariance(coords, at), np.ones(len(at))])
    weights = np.linalg.solve(system, right)
    return values @ weights[:n], np.sqrt(sd**2 + noise_sd**2 - (weights * right).sum(axis=0))


def test_with_few_sites_the_kernel_is_dense_kriging_at_each_targets_parameters():
    rng = np.random.default_rng(0)
    points, values = rng.uniform(size=(28, 3)), 300 + rng.normal(size=28)
    points[1] = points[0]
    targets = np.vstack([points[0], rng.uniform(size=(2, 3)), [9, 9, 9]])
    parameters = np.array([[0.3, 2, 0.5, 1], [1, 1, 0.05, 0.5], [0.1, 3, 2, 2.5], [0.3, 2, 1, 1]])
    local = Local.of(np.pad(np.log(parameters), ((0, 0), (0, 2))), targets, geographic=False)
    rows = Neighbours(points).nearest(targets)
    weights, variance, *_ = krige(points, values, targets, rows, local, np.zeros(4))
    mean = np.vecdot(weights, values[rows])
    exact = [dense(points, values, [t], *p) for t, p in zip(targets, parameters, strict=True)]
    # The correlation is tabulated to 1e-11, and 1e-10 is added to the diagonal.
    np.testing.assert_allclose(np.column_stack([mean, variance**0.5]), np.squeeze(exact), rtol=1e-6)


def test_a_value_that_is_left_out_is_never_a_neighbour():
    sites = Neighbours(points := np.random.default_rng(0).uniform(size=(900, 3)).round(1))
    own, maps = np.arange(900), np.tile(np.eye(3), (900, 1, 1))
    assert (sites.nearest(points) == own[:, None]).any(axis=1).all()
    assert not (sites.nearest(points, own) == own[:, None]).any()
    assert not (sites.around(points, maps, own) == own[:, None]).any()
    for holes in sites.holes(points):
        rows = sites.around(points, maps, own, holes)
        distances = np.linalg.norm(points[rows] - points[:, None], axis=2)
        assert np.where(rows < 0, np.inf, distances).min(axis=1) == pytest.approx(holes, rel=0.5)
        assert (distances >= holes[:, None])[rows >= 0].all()


def test_roughness_and_scatter_average_one_under_the_model():
    coords, values = simulate(600, replicates=30)
    points, targets = as_points(coords), as_points(simulate(60, seed=1)[0] * 1.3)
    logs = np.tile([*np.log(list(TRUTH.values())), 0, 0], (60, 1))
    rest = (
        targets,
        Neighbours(points).nearest(targets),
        Local.of(logs, targets, False),
        np.zeros(60),
    )
    found = [krige(points, field, *rest)[2:] for field in values]
    assert np.mean(found, axis=(0, 2)) == pytest.approx([1, 1], abs=0.1)


def test_estimated_parameters_and_neighbours_lose_little_against_the_best_prediction(model):
    coords, values = simulate(1500)
    held = (np.arange(1500) < 250) | (np.hypot(*(coords - 0.5).T) < 0.15)  # scatter, and a gap
    best_mean, best_sd = dense(coords[~held], values[~held], coords[held], **TRUTH)
    mean, sd = model.predict(coords[~held], values[~held], coords[held])
    # Departing from the best mean by 0.2 sd adds 2% to the root mean square error.
    assert np.sqrt(np.mean(((mean - best_mean) / best_sd) ** 2)) < 0.2
    # A window's 400 values give an sd to about 5% at short distances, and less well across the gap.
    assert np.sqrt(np.mean(np.log(sd / best_sd) ** 2)) < 0.1


def test_intervals_hold_in_both_a_calm_and_a_rough_region(model):
    coords, values = simulate(7000, seed=1)
    rough = coords[:, 0] > 0.5
    values = np.where(rough, 5, 1) * (values - 10)
    mean, sd = model.predict(coords[2000:], values[2000:], coords[:2000])
    covered = np.abs(values[:2000] - mean) < 1.645 * sd
    for side in (coords[:2000, 0] < 0.35, coords[:2000, 0] > 0.65):
        assert covered[side].mean() == pytest.approx(0.9, abs=0.04)  # 3.5 binomial errors


@pytest.mark.parametrize("geographic", [False, True])
def test_patches_predict_as_well_as_single_targets_and_tend_to_them(geographic, model, monkeypatch):
    coords, values = simulate(4000)
    height = np.cos(40 * coords[:, 0])
    values = (values - 10) * np.exp(np.sin(25 * coords).sum(axis=1) / 3) + 3 * height
    held = (np.arange(4000) < 3200) | (np.hypot(*(coords - 0.5).T) < 0.15)
    data = Dataset.of(coords[~held], values[~held], geographic, {"h": height[~held]})
    at = np.vstack([coords[held], np.tile(coords[0], (200, 1)), [np.nan, 0]])
    asked = at, {"h": Covariate(np.cos(40 * at[None, :, 0]))}
    single = (kriging := Predictor(model, data)).predict(*asked)
    monkeypatch.setattr(predictor, "MANY", 0)
    shared = kriging.predict(*asked)
    errors = [np.std(one["mean"][: held.sum()] - values[held]) for one in (single, shared)]
    assert errors[1] < 1.005 * errors[0] and np.isnan(shared["mean"][-1])
    assert 0 < np.nanstd((shared["mean"] - single["mean"]) / single["sd"]) < 0.06
    assert np.nanstd(np.log(shared["sd"] / single["sd"])) < 0.03
    in_gap = np.hypot(*(at - 0.5).T) < 0.1
    np.testing.assert_allclose(shared["mean"][in_gap], single["mean"][in_gap])
    for name, value in ("MOST_TARGETS", 1), ("OF_MEAN", 0):  # tiny patches, and none that agree
        with monkeypatch.context() as changed:
            changed.setattr(patches, name, value)
            found = kriging.predict(*asked)
        np.testing.assert_allclose([*found.values()], [*single.values()], atol=1e-6)


def test_row_order_and_units_change_nothing(model):
    coords, values = simulate(1000)
    at, order = simulate(40, seed=1)[0], np.random.default_rng(0).permutation(1000)
    mean, sd = model.predict(coords, values, at)
    moved = model.predict(1e3 * coords[order] + 5e6, 1e-3 * values[order] - 7, 1e3 * at + 5e6)
    np.testing.assert_allclose(1e3 * (moved[0] + 7), mean, atol=1e-3)  # estimates are float32
    np.testing.assert_allclose(1e3 * moved[1], sd, rtol=1e-3)


@pytest.mark.parametrize("names", [("x", "y"), ("easting", "northing"), ("lon", "lat")])
def test_a_wide_table_of_sites_is_read_by_its_names(model, names):
    (coords, values), at = simulate(100), simulate(5, seed=1)[0]
    table = pd.DataFrame({names[1]: at[:, 1], "depth": 3.0, names[0]: at[:, 0]})
    expected = model.predict(coords, values, at)
    np.testing.assert_array_equal(model.predict(coords, values, table), expected)


def test_the_date_line_is_no_edge(model):
    coords, values = simulate(300)
    at, across = simulate(40, seed=1)[0], np.array([179.5, 0])
    wrapped = (coords + across + 180) % 360 - 180
    expected = model.predict(coords, values, at, geographic=True)
    found = model.predict(wrapped, values, at + across, geographic=True)
    np.testing.assert_allclose(found, expected, rtol=1e-3)  # estimates are float32


def test_each_replicate_is_predicted_from_its_own_values(model):
    coords, values = simulate(200, replicates=3, noise_sd=0.05)
    values[1, 100:] = values[2] = np.nan
    mean, sd = model.predict(coords, values, [*coords[:100], [np.nan, 0]])
    assert mean.shape == sd.shape == (3, 101)
    assert np.abs(mean[:2, :100] - values[:2, :100]).max() < 0.3  # fields differ by about 3
    assert np.isnan(mean[2]).all() and np.isnan(sd[:, 100]).all()


def test_a_region_of_equal_values_does_not_stop_the_rest(model):
    coords, values = simulate(3000)
    values[coords[:, 0] < 0.6] = 7.0
    (ice, _), (calm, open_water) = model.predict(coords, values, [[0.1, 0.5], [0.9, 0.5]])
    assert ice == pytest.approx(7, abs=0.05)
    assert 0 < calm < open_water


def test_the_variance_adapts_only_where_the_field_is_uneven(model):
    coords, values = simulate(3000, seed=2)
    patchy = (values - 10) * np.exp(np.sin(25 * coords).sum(axis=1) / 2)
    even, uneven = (Predictor(model, Dataset.of(coords, v)).calibration for v in (values, patchy))
    assert even.settings[0].to_roughness <= 0.2
    assert uneven.settings[0].to_roughness >= 0.6


def test_data_that_allow_no_prediction(model):
    coords, values = simulate(50)
    with pytest.raises(fieldfit.InputError, match="fewer than 30 sites"):
        model.predict(coords[:9], values[:9], coords)
    with pytest.raises(fieldfit.InputError, match="All values are equal"):
        model.predict(coords, np.ones(50), coords)
    with pytest.raises(fieldfit.InputError, match="sites to predict at: coords must have shape"):
        model.predict(coords, values, coords[0])
