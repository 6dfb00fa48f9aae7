"""The shipped models of counts, as users call them."""

import numpy as np
import pytest

import fieldfit
from benchmarks.accuracy.surveys import SIZES, survey
from fieldfit.observations.options import ReadOptions
from fieldfit.observations.reading import read_observations
from fieldfit.observations.traits import Traits

LAPLACE = {
    "rongelap.RData": ("poisson", "data", "units.m", (153, 0.517, 0.188, 1.819)),
    "loaloa.rdata": ("binomial", "NO_INF", "NO_EXAM", (83, 1.58, 0.195, -2.30)),
}


def covers(estimates, name, true):
    return estimates[f"{name}_lower"] <= true <= estimates[f"{name}_upper"]


def with_covariates(name):
    sets = (survey(name, (150, 150), index, held=20) for index in range(20))
    return next(one for one in sets if one.covariates and one.counts.mean() > 2)


@pytest.mark.parametrize("file", LAPLACE)
def test_laplaces_estimates_of_real_data_lie_in_the_intervals(file, shared):
    name, value, size, figures = LAPLACE[file]
    model, options = fieldfit.load(name), ReadOptions(value=value, **{SIZES[name]: size})
    data = read_observations([shared / "data" / file], options, Traits.of(model.family)).data()
    estimates = model.estimate_checked(data).estimates
    for parameter, figure in zip([*model.parameters, "beta_intercept"], figures, strict=True):
        assert covers(estimates, parameter, figure), parameter


@pytest.mark.parametrize("name", SIZES)
def test_intervals_cover_the_truths_of_an_independent_simulator(name):
    model, covered = fieldfit.load(name), {}
    for one in (survey(name, (30, 200), index) for index in range(300)):
        if not (fit := model.estimate(**one.given)).empty:
            for parameter, true in one.truth.items():
                covered.setdefault(parameter, []).append(covers(fit.estimates, parameter, true))
    assert len(covered) == 6
    for parameter, each in covered.items():
        error = np.sqrt(0.95 * 0.05 / len(each))
        assert np.mean(each) == pytest.approx(0.95, abs=3 * error), parameter


@pytest.mark.parametrize("name", SIZES)
def test_order_rotation_and_the_unit_of_length_change_nothing(name, rng):
    model, given = fieldfit.load(name), with_covariates(name).given | {"covariates": None}
    given["coords"][:20] = given["coords"][20:40]
    order = rng.permutation(150)
    moved = {key: rows[order] for key, rows in given.items() if rows is not None}
    moved["coords"] = moved["coords"] @ [[60, 80], [80, -60]] + 7
    found = model.estimate(**moved, screen=False).estimates
    for column, value in model.estimate(**given, screen=False).estimates.items():
        factor = 100 if column.startswith("range") else 1
        assert found[column] == pytest.approx(value * factor, rel=1e-3), column


def test_the_unit_of_exposure_moves_the_intercept_and_the_rate_alone():
    model, given = fieldfit.load("poisson"), with_covariates("poisson").given
    hours = model.estimate(**given).estimates
    seconds = model.estimate(**given | {"exposure": 3_600 * given["exposure"]}).estimates
    for name, value in hours.items():
        shift = np.log(3_600) if name.startswith("beta_intercept") else 0
        factor = 3_600 if name.startswith("rate") else 1
        assert seconds[name] * factor + shift == pytest.approx(value, rel=0.01, abs=0.002), name


def test_the_prevalence_is_that_at_the_covariates_mean(rng):
    coords, height = rng.random((300, 2)), rng.normal(50, 2, 300)
    ill = rng.binomial(100, 1 / (1 + 4 * np.exp(-0.3 * (height - height.mean()))))
    found = fieldfit.load("binomial").estimate(coords, ill, trials=100, covariates=height).estimates
    assert 0.15 < found["prevalence_lower"] < 0.2 < found["prevalence_upper"] < 0.25


def test_each_replicate_has_its_own_level(rng):
    coords, levels = rng.random((80, 2)), np.array([[0.0], [2], [7]])
    counts = rng.poisson(np.exp(levels + 0.3 * rng.normal(size=(3, 80)))).astype(float)
    counts[0, :30] = np.nan
    model = fieldfit.load("poisson")
    found = (fit := model.estimate(coords, counts)).estimates
    assert fit.sample(500, seed=0)["beta_intercept"].median() == pytest.approx(3, abs=0.3)
    assert found["sd"] < 0.5 and found["beta_intercept"] == pytest.approx(3, abs=0.3)
    medians = model.predict(coords, counts, at=[[0.5, 0.5]]).median
    np.testing.assert_allclose(np.log(medians), levels, atol=0.5)


@pytest.mark.parametrize(("name", "value"), [("poisson", 0), ("binomial", 0), ("binomial", 1)])
def test_data_with_no_events_get_a_flag_and_no_prediction(name, value, rng):
    model, coords, values = fieldfit.load(name), rng.random((60, 2)), np.full(60, value)
    fit = model.estimate(coords, values)
    assert fit.flags == ("too_few_events",) and set(fit.estimates.values()) == {None}
    with pytest.raises(fieldfit.InputError, match="above zero"):
        model.predict(coords, values, at=coords)


def test_a_category_of_zeros_gets_a_finite_and_negative_coefficient(rng):
    coords, barren = rng.random((200, 2)), np.arange(200) < 40
    counts = rng.poisson(5, 200) * ~barren
    found = fieldfit.load("poisson").estimate(coords, counts, covariates=1.0 * barren).estimates
    assert -50 < found["beta_x0"] < -3 and found["sd"] < 0.5


@pytest.mark.parametrize("name", SIZES)
def test_draws_and_the_bootstrap_have_the_coefficients(name):
    model, given = fieldfit.load(name), with_covariates(name).given
    fit = model.estimate(**given)
    bounds = [fit.estimates[f"beta_kind{end}"] for end in ("_lower", "", "_upper")]
    drawn = fit.sample(4_000, seed=0)["beta_kind"].quantile([0.025, 0.5, 0.975])
    np.testing.assert_allclose(drawn, bounds, atol=0.06 * np.ptp(bounds))
    again = model.bootstrap(**given, draws=20)["beta_kind"]
    assert np.median(again) == pytest.approx(bounds[1], abs=0.3 * np.ptp(bounds))


@pytest.mark.parametrize("name", SIZES)
def test_predictions_cover_new_counts_and_exceedance_is_reliable(name):
    model, inside, chances, above = fieldfit.load(name), [], [], []
    for one in (survey(name, (60, 150), index, held=40) for index in range(60)):
        held, level = slice(one.n, None), one.counts[: one.n].sum() / one.sizes[: one.n].sum()
        if np.count_nonzero(one.counts[: one.n]) < 5:
            continue
        at = {"at": one.coords[held], f"at_{SIZES[name]}": one.sizes[held], "exceed": level}
        known = {key: values[held] for key, values in one.covariates.items()} or None
        found, new = model.predict(**one.given, **at, at_covariates=known), one.counts / one.sizes
        inside += list((found.lower <= new[held]) & (new[held] <= found.upper))
        chances, above = [*chances, *found.exceed], [*above, *(one.underlying[held] > level)]
    assert 0.93 < np.mean(inside) < 0.995
    thirds, misses = np.minimum(np.multiply(chances, 3).astype(int), 2), np.subtract(chances, above)
    assert np.abs(np.bincount(thirds, misses) / np.bincount(thirds)).max() < 0.08


def test_what_counts_cannot_take_is_refused_by_name():
    model, given = fieldfit.load("binomial"), with_covariates("binomial").given
    with pytest.raises(fieldfit.InputError, match="transform"):
        model.estimate(**given, transform="sqrt")
    plain = given | {"covariates": None, "at": [[0, 0]]}
    with pytest.raises(fieldfit.InputError, match="prevalence, from 0 to 1"):
        model.predict(**plain, exceed=20)
    with pytest.raises(fieldfit.InputError, match="trials must be a whole number"):
        model.predict(**plain, at_trials=0.5)
    with pytest.raises(fieldfit.InputError, match="takes no exposure"):
        model.predict(**plain, at_exposure=2)


@pytest.mark.parametrize("spread", [3, 4])
def test_exposures_that_explain_nothing_become_noise(spread, rng):
    counts, exposure = rng.poisson(2, 300), np.exp(rng.normal(0, spread, 300))
    fit = fieldfit.load("poisson").estimate(rng.random((300, 2)), counts, exposure=exposure)
    assert np.hypot(fit.estimates["sd"], fit.estimates["noise_sd"]) > 0.8 * spread - 0.5
    assert "prior_edge" in fit.flags
