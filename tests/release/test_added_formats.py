"""What has been added to the stored formats since release 0.1.0 opens in every later one.

The estimators are tiny and barely trained. Their last layers are random, so that their inputs
matter, and `answers.json` has what each gave when it was written.
"""

import itertools
import json
import shutil
import sys
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fieldfit
from fieldfit.dataset import Covariate, Dataset
from fieldfit.estimators.training.simulations import Simulation, Stream, simulate_examples
from fieldfit.estimators.training.trainer import Trainer
from fieldfit.platform.simulate.stored_sets import StoredSimulations
from fieldfit.platform.storage.archives import unpacked
from fieldfit.platform.storage.outputs import Output
from fieldfit.platform.train.folder import Record, Workspace

FIXTURES = Path(__file__).parents[1] / "fixtures" / "added-formats"
KINDS = {kind: f"estimators/{kind}" for kind in ("binomial", "extremal-t", "oriented", "robust")}
KINDS["poisson"] = "registry-entry/artifacts/estimator"
# In shares of an interval's width. The pilots search, so rounding moves them on another CPU:
# noise of 1e-6 in its data moves that of `robust` by up to 0.04.
TOLERANCE = dict.fromkeys(KINDS, 0.05) | {"robust": 0.1}


def answer(name):
    return json.loads((FIXTURES / "answers.json").read_text())[name]


def survey(kind):
    """Made without fieldfit and without random numbers, so that it never changes."""
    k = np.arange(1, 121)
    coords = np.column_stack([k**2 * 0.7548776662 % 1, k**3 * 0.5698402910 % 1])
    waves = np.array([np.sin(coords @ [7 + r, 11 - 2 * r]) for r in range(12)])
    waves += 0.3 * np.sin(np.outer(np.arange(1, 13), k**2))
    values, extras = {
        "binomial": (np.rint(20 / (1 + np.exp(-waves[0]))), {"trials": 20}),
        "poisson": (np.rint((1 + k % 3) * np.exp(2 + waves[0])), {"exposure": 1.0 + k % 3}),
        "extremal-t": (np.exp(waves), {}),
        "oriented": (np.exp(waves[0]), {}),
        "robust": (waves[:8].sum(axis=0), {}),
    }[kind]
    return coords, values, extras


def estimates(model, kind):
    coords, values, extras = survey(kind)
    return model.estimate(coords, values, **extras).estimates


def assert_as_it_was(found, kind):
    then = answer(kind)
    for name in [key.removesuffix("_lower") for key in then if key.endswith("_lower")]:
        width = then[f"{name}_upper"] - then[f"{name}_lower"]
        for key in (f"{name}_lower", name, f"{name}_upper"):
            assert found[key] == pytest.approx(then[key], abs=TOLERANCE[kind] * width), key


@pytest.mark.parametrize("kind", KINDS)
def test_an_estimator_of_each_new_kind_gives_the_estimates_that_it_gave(kind):
    model, (coords, values, extras) = fieldfit.load(FIXTURES / KINDS[kind]), survey(kind)
    fit = model.estimate(coords, values, **extras)
    assert_as_it_was(fit.estimates, kind)
    assert set(model.parameters) <= set(fit.sample(5, seed=1).dropna(axis=1))


def test_a_registry_entry_with_exposures_loads_and_serves(tmp_path, monkeypatch):
    import mlflow.pyfunc

    monkeypatch.setattr(sys, "path", list(sys.path))  # MLflow puts the entry's code first
    served = mlflow.pyfunc.load_model(str(FIXTURES / "registry-entry"))
    coords, values, extras = survey("poisson")
    table = pd.DataFrame(coords, columns=["x", "y"]).assign(value=values, **extras)
    assert_as_it_was(served.predict(table, params={"screen": False}).iloc[0], "poisson")
    assessment = served.unwrap_python_model().estimator.assessment
    assert {"overall", "pilot", "gain", "joint"} <= set(assessment)


def one_more_epoch(folder):
    recipe = Record.model_validate_json((folder / "run.json").read_text()).recipe
    trainer = Trainer(recipe, list(simulate_examples(recipe, Stream.VALIDATION, range(32))))
    with unpacked(Workspace(Output(folder), recipe).load_checkpoint().state) as state:
        trainer.restore(state)
    trainer.run_epoch(simulate_examples(recipe, Stream.TRAIN, itertools.count(32)))
    return [epoch["validation_loss"] for epoch in trainer.history]


def test_a_checkpoint_of_oriented_layers_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "training", tmp_path / "training")
    assert one_more_epoch(folder) == pytest.approx(answer("resumed_loss"), rel=1e-3)


def test_a_run_that_adds_a_density_head_resumes_for_its_own_estimator_alone(tmp_path):
    folder = shutil.copytree(FIXTURES / "adding-density", tmp_path / "run")
    recipe = Record.model_validate_json((folder / "run.json").read_text()).recipe
    assert Workspace(Output(folder), recipe, frozen="0123456789ab").resuming
    assert not Workspace(Output(folder), recipe).resuming


def stored_sets():
    """Between them, they use every column of version 2."""
    counts = np.array([[0, 1, np.nan], [2, 0, 3]])
    plain = Dataset(np.arange(6.0).reshape(3, 2), counts)
    known = {"height": Covariate(counts[1:] / 4), "rain": Covariate(np.nan_to_num(counts) + 9)}
    sets = [
        replace(plain, trials=np.full((2, 3), 5.0), covariates=known),
        replace(plain, exposure=np.full((2, 3), 0.5), trend="linear"),
        replace(plain, below=counts == 0),
        plain,
    ]
    truth = {"noise_sd": 0.1, "range": 2.0, "sd": 1.5}
    return [Simulation(data, truth, "uniform", batch) for batch, data in enumerate(sets)]


def test_simulations_of_version_2_are_read_whole():
    stored = StoredSimulations.open(str(FIXTURES / "simulations"))
    found = stored(stored.manifest.recipe, Stream.TEST, range(4))
    assert stored.manifest.format_version == 2
    np.testing.assert_equal(list(map(asdict, found)), list(map(asdict, stored_sets())))
