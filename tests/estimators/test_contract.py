"""What holds for every shipped model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import fieldfit
from fieldfit.estimators.assessment.summary import calibration_check
from fieldfit.estimators.training.simulations import Stream, simulate
from fieldfit.loading import PRETRAINED, shipped_models
from fieldfit.numerics.sphere import to_cartesian
from fieldfit.recipes import load_recipe, vary

UNIT_FREE = ["brown-resnick", "extremal-t", "gp", "matern", "robust", "schlather"]
SHIPPED = [*UNIT_FREE, "gp-study", "schlather-study", "paper", "sst-paper"]
COUNTED = ["binomial", "poisson"]  # `families/test_counts.py` moves their data


def field(name, layout="uniform", n=200, index=0):
    recipe = vary(load_recipe(name), {"sites.layouts": {layout: 1}, "sites.n": (n, n)})
    one = next(simulate(recipe, Stream.TEST, [index]))
    return fieldfit.load(name), one.coords, one.values


def assert_same(found, expected, length=1.0, spread=1.0):
    """The tolerance is for float32 sums, which an input's last bits can reorder.

    The angle and the mean move with the data, as `families/test_robust.py` checks.
    """
    factors = {"range": length, "sd": spread, "noise_sd": spread}
    for name, value in expected.estimates.items():
        if name.startswith(("angle", "beta_")):
            continue
        factor = factors.get(name.removesuffix("_lower").removesuffix("_upper"), 1.0)
        assert found.estimates[name] == pytest.approx(value * factor, rel=1e-3), name
    assert (found.n, found.n_used, found.flags) == (expected.n, expected.n_used, expected.flags)


def test_each_shipped_model_is_small_and_has_its_recipe_and_a_passed_assessment():
    assert shipped_models() == sorted(SHIPPED + COUNTED)
    for name in shipped_models():
        model, own = fieldfit.load(name), PRETRAINED / name / "recipe.yaml"
        assert model.recipe == load_recipe(own if own.exists() else name)
        assert calibration_check(model.assessment), name
        assert sum(file.stat().st_size for file in (PRETRAINED / name).iterdir()) < 2e6


@pytest.mark.parametrize("layout", ["cluster", "grid", "patches", "transect"])
@pytest.mark.parametrize("name", SHIPPED)
def test_order_rotation_reflection_and_shift_change_nothing(name, layout, rng):
    for index in range(3):
        model, coords, values = field(name, layout, index=index)
        order, angle = rng.permutation(len(coords)), rng.uniform(0, 2 * np.pi)
        turn = np.array([[np.cos(angle), np.sin(angle)], [np.sin(angle), -np.cos(angle)]])
        moved = model.estimate(coords[order] @ turn + 40, rng.permutation(values[:, order]))
        assert_same(moved, model.estimate(coords, values))


@pytest.mark.parametrize(("length", "spread"), [(5e3, 1.8), (1e-6, 1e-9), (1e9, 1e12)])
@pytest.mark.parametrize("name", UNIT_FREE)
def test_estimates_are_in_the_datas_own_units(name, length, spread):
    model, coords, values = field(name, "grid")
    utm = length * (coords + np.array([100, 1_300]))
    scaled = model.estimate(utm, spread * (values + 273))
    assert_same(scaled, model.estimate(coords, values), length, spread)


@pytest.mark.parametrize("centre", [(180, 0), (0, 90), (365, -89), (-540, 40)])
@pytest.mark.parametrize("name", [name for name in UNIT_FREE if name != "robust"])  # north turns
def test_the_same_points_give_the_same_result_anywhere_on_the_globe(name, centre):
    model, coords, values = field(name)
    home = 8 * (coords - 0.5)
    turn = Rotation.from_euler("yz", [-centre[1], centre[0]], degrees=True)
    x, y, z = turn.apply(to_cartesian(home)).T
    lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    away = np.column_stack([(lon - centre[0] + 180) % 360 - 180 + centre[0], lat])
    fits = [model.estimate(lonlat, values, geographic=True) for lonlat in (away, home)]
    assert_same(*fits)
    flat = model.estimate(111.19 * home, values).estimates  # km in a degree
    assert flat["range_lower"] < fits[1].estimates["range"] < flat["range_upper"]


@pytest.mark.parametrize("name", SHIPPED)
def test_saving_pickling_and_threads_change_nothing(name, tmp_path):
    model, coords, values = field(name)
    model.save(tmp_path)
    pairs = [(coords[:n], values[:, :n]) for n in (200, 12, 150)]
    expected = [model.estimate(*pair) for pair in pairs]
    assert fieldfit.load(tmp_path).estimate_many(pairs, threads=2) == expected
    assert pickle.loads(pickle.dumps(expected)) == expected
    assert expected[1].flags == ("too_few_sites",) and expected[1].estimates["range"] is None


def test_lists_pandas_and_masked_arrays_are_taken():
    model, coords, (values, *_) = field("gp")
    expected, lost = model.estimate(coords[5:], values[5:]), np.arange(200) < 5
    for given in (
        np.where(lost, np.inf, values),
        np.ma.masked_array(np.where(lost, -9999, values), lost),
        pd.Series(values, dtype="Float64").mask(lost),
        [None] * 5 + list(values[5:]),
    ):
        assert model.estimate(pd.DataFrame(coords), given) == expected
    assert model.estimate(coords[5:].tolist(), values[5:]) == expected


@pytest.mark.parametrize(
    ("coords", "values", "cause"),
    [
        (np.zeros((40, 3)), np.zeros(40), "shape"),
        (np.zeros((40, 2)), np.zeros(39), "shape"),
        (np.zeros((40, 2)), ["warm"] * 40, "real numbers"),
        (np.full((40, 2), 91.0), np.zeros(40), "latitudes"),
    ],
)
def test_bad_arrays_are_refused_by_name(coords, values, cause):
    with pytest.raises(fieldfit.InputError, match=cause):
        fieldfit.load("gp").estimate(coords, values, geographic=True)
