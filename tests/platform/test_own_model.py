"""The modeller's guide, with its example model, at a small budget."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import fieldfit
from fieldfit.cli import app
from fieldfit.recipes.storage import read_yaml

EXAMPLES = Path(__file__).parents[2] / "examples"
BRIEF = {"training": {"epochs": 1, "sets_per_epoch": 64, "validation_sets": 32}}


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.fixture
def recipe(tmp_path):
    shutil.copy(EXAMPLES / "counts.py", tmp_path)
    content = read_yaml(EXAMPLES / "counts.yaml") | BRIEF | {"assessment": {"sets": 16}}
    (tmp_path / "counts.yaml").write_text(str(content))
    return tmp_path / "counts.yaml"


def test_it_is_tuned_registered_assessed_and_mapped(recipe, tmp_path, ray_cluster, store):
    (space := tmp_path / "space.yaml").write_text("vary: {graph.k: [4, 8]}\n")
    command("tune", recipe, "--space", space, "--out", tmp_path / "sweep", "--parallel", 1)
    (tmp_path / "counts.py").unlink()  # its text has travelled with the estimator
    model, survey = "models:/counts/1", tmp_path / "survey.csv"
    assert "log_mean" in command("assess", model, "--out", tmp_path / "assessed")
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(0, 6, (2, 300))
    pd.DataFrame({"lon": lon, "lat": lat, "birds": rng.poisson(3, 300)}).to_csv(survey, index=False)
    assert "spread" in command("estimate", survey, "--model", model, "--plot", tmp_path / "fit.png")
    command("map", survey, "--model", model, "--detrend", "none", "--out", tmp_path / "map")
    cells = pd.read_parquet(tmp_path / "map" / "cells.parquet").dropna(subset="log_mean")
    assert len(cells) >= 3 and cells["log_mean"].between(-1, 3).all()


def test_a_fault_on_an_actor_is_reported_in_its_own_words(recipe, tmp_path, ray_cluster, store):
    source = tmp_path / "counts.py"
    source.write_text(source.read_text().replace("return rng.poisson(", "return np.nan * ("))
    with pytest.raises(fieldfit.InputError, match=r"^your model's simulate\(\).*NaN.*log_mean="):
        command("train", recipe, "--out", tmp_path / "out")
