"""What holds for every family, under the first recipe that uses it."""

import sys
from pathlib import Path

import numpy as np
import pytest

import fieldfit
from fieldfit.estimators import families
from fieldfit.estimators.training.simulations import Stream, simulate
from fieldfit.recipes import load_recipe, shipped_recipes, vary
from fieldfit.recipes.plugins import family_names

EXAMPLES = sorted((Path(__file__).parents[3] / "examples").glob("*.yaml"))
BRIEF = {
    "sites": {"layouts": {"uniform": 1}, "n": (60, 60)},
    "training": {"epochs": 1, "sets_per_epoch": 8, "validation_sets": 8, "batch_size": 8},
}
NEW_FILE = """
from fieldfit.estimators.families.family import Family, Parameter


class Waves(Family):
    parameters = {"period": Parameter("from crest to crest", "length")}

    def simulate(self, coords, replicates, rng, parameters):
        phase = coords[:, 0] / parameters["period"] + rng.random((replicates, 1))
        return phase % 1


FAMILY = Waves
"""


def check_contract(recipe, train, folder):
    trainer = train(recipe := vary(recipe, BRIEF))
    assert np.isfinite(trainer.history[-1]["validation_loss"])
    trainer.estimator().save(folder)
    model, (one,) = fieldfit.load(folder), simulate(recipe, Stream.TEST, [0])
    family, (fit,) = model.family, model.estimate_many([one.data])
    assert [fit] == trainer.estimator().estimate_many([one.data])
    assert list(fit.estimates) == family.columns(one.data)
    assert set(fit.flags) <= set(families.known_flags())

    stretch = 7.0 if family.preparation.scaled else 1.0
    covariates = {name: covariate.values[0] for name, covariate in one.data.covariates.items()}
    known = {"covariates": covariates or None, **one.data.extras}
    moved = model.estimate(1_000 * one.coords + 5, stretch * one.values, **known).estimates
    for name in model.parameters:
        lower, median, upper = (fit.estimates[name + end] for end in ("_lower", "", "_upper"))
        assert lower < median < upper
        assert moved[name] == pytest.approx(median * family.sizes(1_000, stretch)[name], rel=1e-3)

    draws = fit.sample(4_000, seed=1)
    coefficients = [f"beta_{name}" for name in ("intercept", *covariates) if family.counted]
    assert list(draws) == [*model.parameters, *coefficients] and np.isfinite(draws).all(axis=None)
    for name in set(model.parameters) - set(family.angles):
        for end, level in {"_lower": 0.025, "": 0.5, "_upper": 0.975}.items():
            bound = fit.estimates[name + end]
            assert (
                (draws[name] < bound).mean() - 0.04 < level < (draws[name] <= bound).mean() + 0.04
            )

    data = family.prepare(one.data)
    np.testing.assert_array_equal(data.observed.coords, one.coords[data.observed.index])
    offsets = (data.observed.points - data.observed.points[0]) @ data.axes[:, :2].T
    np.testing.assert_allclose(offsets / data.length, data.points - data.points[0], atol=1e-5)


@pytest.mark.parametrize("name", family_names())
def test_a_family_trains_saves_estimates_and_follows_the_units(name, train, tmp_path):
    recipes = map(load_recipe, [*shipped_recipes(), *EXAMPLES])
    recipe = next(r for r in recipes if r.model.family == name and r.model.units == "free")
    check_contract(recipe, train, tmp_path)


def test_one_new_file_is_a_new_model(train, tmp_path, monkeypatch):
    model = {"family": "plane-waves", "prior": {"period": {"uniform": (0.2, 1)}}}
    with pytest.raises(fieldfit.InputError, match=r"model.family: .*'gaussian'"):
        vary(load_recipe("quickstart"), {"model": model})
    (tmp_path / "plane_waves.py").write_text(NEW_FILE)
    monkeypatch.setattr(families, "__path__", [*families.__path__, str(tmp_path)])
    check_contract(vary(load_recipe("quickstart"), {"model": model}), train, tmp_path / "saved")
    del sys.modules[f"{families.__name__}.plane_waves"]
