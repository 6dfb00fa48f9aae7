"""Conditional simulations, against dense formulas and the predictions that they go with."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import fieldfit
from fieldfit.estimators.prediction import field
from fieldfit.estimators.prediction.kriging import Local, weighted
from fieldfit.estimators.prediction.paths import Path
from fieldfit.numerics.distances import as_points
from fieldfit.numerics.matern import matern

AT = np.mgrid[:12, :12].reshape(2, -1).T / 9  # some lie beyond the data


def simulate(n, noise=0.2, seed=0):
    rng = np.random.default_rng(seed)
    coords = rng.uniform(size=(n, 2))
    root = np.linalg.cholesky(matern(cdist(coords, coords), 0.12, 1) + noise**2 * np.eye(n))
    return coords, root @ rng.normal(size=n)


def dense(coords, values, at, found, design, design_at, smoothness=1):
    """The mean and covariance of new observations, with flat priors on the coefficients."""

    def among(first, second):
        return found["sd"] ** 2 * matern(cdist(first, second), found["range"], smoothness)

    noise, p = found["noise_sd"] ** 2, design.shape[1]
    seen = among(coords, coords) + noise * np.eye(len(coords))
    right = np.vstack([among(coords, at), design_at.T])
    weights = np.linalg.solve(np.block([[seen, design], [design.T, np.zeros((p, p))]]), right)
    return values @ weights[:-p], among(at, at) + noise * np.eye(len(at)) - right.T @ weights


def correlations(covariance):
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def assert_consistent(found, leeway):
    """`leeway` is for the sd, to which the parameters' uncertainty adds."""
    errors = (found.draws.mean(axis=0) - found.mean) / found.sd
    assert np.abs(errors).max() < 0.1 + 4 / np.sqrt(len(found.draws))
    assert 0.95 < np.median(found.draws.std(axis=0) / found.sd) < 1 + leeway


def test_a_path_through_few_targets_is_exactly_the_dense_conditional_normal():
    (coords, values), at = simulate(20), np.random.default_rng(1).uniform(size=(24, 2))
    path, turns = Path(as_points(coords), as_points(at)), slice(0, 24)
    at, rows = at[path.order], np.tile(np.arange(20), (24, 1))
    local = Local.of(np.tile([*np.log([0.3, 2, 0.5, 1]), 0, 0], (24, 1)), as_points(at), False)
    step = path.step(turns, path.neighbours(turns, rows), local)
    fields = np.hstack([weighted(step.of_data, rows, values[:, None]), np.diag(step.sd)])
    path.follow(turns, step, fields)
    joint = 4 * matern(cdist(*[np.vstack([coords, at])] * 2), 0.3, 1)
    weights = np.linalg.solve(joint[:20, :20] + 0.25 * np.eye(20), joint[:20, 20:])
    root, expected = fields[:, 1:], joint[20:, 20:] - joint[20:, :20] @ weights
    # Earlier targets keep a ten-thousandth of the noise.
    np.testing.assert_allclose(fields[:, 0], values @ weights, atol=2e-3)
    np.testing.assert_allclose(root @ root.T, expected, atol=2e-3)


@pytest.mark.parametrize(("n", "noise"), [(300, 0.1), (300, 0.7), (1200, 0.2)])
def test_mean_and_covariance_are_the_dense_ones_across_batches_and_windows(n, noise, monkeypatch):
    monkeypatch.setattr(field, "TARGETS_AT_ONCE", 50)
    (coords, values), model = simulate(n, noise), fieldfit.load("gp")
    height, far = np.random.default_rng(1).normal(size=n), np.where(AT[:, 0] < 0.3, 30.0, 0)
    mean = {"covariates": {"h": height}}
    fit = model.estimate(coords, values := values + 2 * height, **mean).estimates
    found = model.predict(coords, values, AT, at_covariates={"h": far}, draws=4000, **mean)
    designs = (np.column_stack([np.ones(len(h)), h]) for h in (height, far))
    centre, covariance = dense(coords, values, AT, fit, *designs)
    sd = np.sqrt(covariance.diagonal())
    assert_consistent(found, 0.05)
    assert np.sqrt(np.mean(((found.draws.mean(axis=0) - centre) / sd) ** 2)) < 0.2
    assert np.std(np.log(found.draws.std(axis=0) / sd)) < 0.08
    # Chance alone gives 0.016, and independent draws about 0.1.
    assert np.std(np.corrcoef(found.draws.T) - correlations(covariance)) < 0.025
    for part in far > 0, far == 0:  # in the first, the slope's error is most of the variance
        expected = np.sqrt(covariance[np.ix_(part, part)].mean())
        assert found.draws[:, part].mean(axis=1).std() == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("noise", [0.1, 0.7])
def test_draws_without_noise_are_of_the_field_itself(noise):
    (coords, values), model = simulate(300, noise), fieldfit.load("gp")
    at, fit = np.vstack([AT, AT[40] + 1e-4]), model.estimate(coords, values).estimates
    found = model.predict(coords, values, at, draws=2000, noise=False, exceed=0.3)
    centre, covariance = dense(coords, values, at, fit, np.ones((300, 1)), np.ones((len(at), 1)))
    covariance -= fit["noise_sd"] ** 2 * np.eye(len(at))
    sd = np.sqrt(covariance.diagonal())
    assert np.sqrt(np.mean(((found.draws.mean(axis=0) - centre) / sd) ** 2)) < 0.2
    assert np.sqrt(np.mean(np.log(found.draws.std(axis=0) / sd) ** 2)) < 0.1
    assert np.std(np.corrcoef(found.draws.T) - correlations(covariance)) < 0.035
    assert np.std(found.draws[:, 40] - found.draws[:, -1]) < 0.1 * noise
    assert np.std((found.draws > 0.3).mean(axis=0) - found.exceed) < 0.02
    with pytest.raises(fieldfit.InputError, match="needs draws"):
        model.predict(coords, values, at, noise=False)


def test_draws_pass_through_precise_data():
    coords, values = simulate(200, 0.005)
    draws = fieldfit.load("gp").predict(coords, values, [*coords, *AT], draws=20).draws
    assert np.std(draws[:, :200] - values) < 0.2 * draws[:, 200:].std(axis=0).mean()


def test_an_unsure_noise_does_not_widen_the_draws_far_beyond_the_sd():
    coords, values = simulate(200, 0.005)
    found = fieldfit.load("robust").predict(coords, values, coords, draws=600)
    assert 0.95 < np.sqrt(np.mean(((found.draws - found.mean) / found.sd) ** 2)) < 1.15


def test_few_data_leave_the_draws_unsure_of_their_own_roughness():
    line = np.column_stack([np.linspace(2, 4, 300), np.zeros(300)])
    spreads = []
    for n in 35, 700:
        draws = fieldfit.load("gp").predict(*simulate(n), line, draws=60).draws
        spreads.append(np.std(np.log(np.diff(draws).std(axis=1))))
    # With known parameters, chance alone would give 0.05.
    assert spreads[0] > 0.2 and spreads[1] < 0.12


@pytest.mark.parametrize("name", ["matern", "robust", "gp-study"])
def test_each_model_draws_what_it_predicts(name):
    coords, values = simulate(250)
    values[:3] += 20 * (name == "robust")
    model = fieldfit.load(name)
    found = model.predict(coords, values, AT, draws=1000)
    assert_consistent(found, 0.1)
    np.testing.assert_equal(found[:], model.predict(coords, values, AT)[:])


def test_a_transform_a_trend_and_replicates_on_the_sphere():
    coords, values = simulate(150)
    other = np.where(coords[:, 0] < 0.7, 1 - values, np.nan)
    fields, at = np.exp([values / 3, other / 3, np.nan * values]), [*AT[::5], [np.nan, 0]]
    found = fieldfit.load("gp").predict(
        coords, fields, at, True, transform="log", trend="linear", draws=2000, screen=False
    )
    assert found.draws.shape == (2000, 3, len(at)) and "draw_2000" in found.columns
    np.testing.assert_array_equal(np.isnan(found.draws[0]), np.isnan(found.mean))
    inside = ((found.lower < found.draws) & (found.draws < found.upper))[:, :2, :-1]
    assert inside.mean() == pytest.approx(0.95, abs=0.015)
    assert abs(np.corrcoef(found.draws[:, :2, 0].T)[0, 1]) < 0.1


def test_detection_limits():
    coords, values = simulate(100)
    limit = np.quantile(values, 0.3)
    given = coords, np.maximum(values, limit), AT[::4]
    found = fieldfit.load("robust").predict(*given, below=values < limit, draws=600)
    assert_consistent(found, 0.15)
    assert (found.draws < limit).mean() > 0.15
    given = *given[:2], [[0.5, 0.5], [0.5, 0.50001]]
    twins = fieldfit.load("robust").predict(*given, below=values < limit, draws=20, noise=False)
    assert np.diff(twins.draws).std() < 0.1 * twins.draws.std()


@pytest.mark.parametrize(("name", "size"), [("poisson", "exposure"), ("binomial", "trials")])
def test_counts_are_whole_and_near_sites_move_together(name, size):
    (coords, eta), rng = simulate(150, 0.05), np.random.default_rng(1)
    counts = rng.binomial(200, 1 / (1 + np.exp(2 - eta / 2)))
    at = np.vstack([AT[::3], [[1.5, 1.5], [1.51, 1.5], [-1, -1]]])
    sizes = {size: 200, f"at_{size}": 5000}
    found = fieldfit.load(name).predict(coords, counts, at, draws=1000, **sizes)
    assert_consistent(found, 0.1)
    np.testing.assert_allclose(5000 * found.draws, np.rint(5000 * found.draws), atol=1e-6)
    near, far = np.corrcoef(np.log(found.draws[:, -3:].T + 1e-4))[0, 1:]
    assert near > 0.8 and far < 0.5
    found = fieldfit.load(name).predict(coords, counts, at, draws=300, noise=False, **{size: 200})
    inside = (found.underlying_lower < found.draws) & (found.draws < found.underlying_upper)
    assert inside.mean() == pytest.approx(0.95, abs=0.02)


def test_the_seed_fixes_the_draws():
    model, given = fieldfit.load("gp"), (*simulate(60), AT[:1])
    first, same, other = (model.predict(*given, draws=1, seed=s).draws for s in (1, 1, 2))
    assert first.shape == (1, 1) and first == same != other


@pytest.mark.parametrize(
    "wrong", [{"draws": 2.5}, {"draws": True}, {"draws": 10**6}, {"seed": "a"}]
)
def test_a_bad_request_is_refused(wrong):
    with pytest.raises(fieldfit.InputError, match="must be a whole number"):
        fieldfit.load("gp").predict(*simulate(40), AT, **wrong)
