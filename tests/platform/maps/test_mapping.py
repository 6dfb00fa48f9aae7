import hashlib
import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pyogrio
import pytest
from typer.testing import CliRunner

from fieldfit import InputError
from fieldfit.cli import app
from fieldfit.loading import load_anywhere
from fieldfit.observations.options import ReadOptions
from fieldfit.observations.traits import Traits
from fieldfit.platform.maps.command import _fingerprint, map_survey
from fieldfit.platform.maps.folder import JOURNAL, Journal
from fieldfit.platform.maps.inference import OVERHEAD_IN_SITES, balance
from fieldfit.platform.maps.surveys import read_survey, simulate_survey
from fieldfit.platform.storage.outputs import Output


@pytest.fixture(scope="module")
def estimator(tiny_model):
    return load_anywhere(str(tiny_model))


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """A patch of noise across the date line, a patch of constants and a lone site."""
    rng = np.random.default_rng(0)
    noise = rng.uniform([170, -10, 0], [190, 10, 1], (2000, 3))
    constant = rng.uniform([0, 40, 1], [1, 41, 1], (50, 3))
    path = tmp_path_factory.mktemp("survey") / "data.csv"
    rows = np.vstack([noise, constant, [[60, -60, 0]]])
    pd.DataFrame(rows, columns=["lon", "lat", "value"]).to_csv(path, index=False)
    return read_survey([str(path)], ReadOptions(), 5, "none")


@pytest.fixture(scope="module")
def mapped(ray_cluster, survey, estimator, tmp_path_factory):
    folder = tmp_path_factory.mktemp("map")
    map_survey(survey, estimator, Output(folder))
    return folder


def test_every_cluster_has_the_librarys_estimate_once(mapped, survey, estimator):
    rows = pq.read_table(mapped / "cells.parquet").to_pylist()
    assert [row["cell"] for row in rows] == list(survey.clusters.table["cell"])
    for row in rows:
        fit = estimator.estimate_checked(survey.clusters.data(row["cell"])).to_dict()
        assert {name: row[name] for name in fit} == fit
    assert {"too_few_sites", "constant_values"} <= {flag for row in rows for flag in row["flags"]}
    assert not (mapped / JOURNAL).exists()


def test_a_map_records_the_weights_of_a_model_that_has_no_version(mapped, tiny_model):
    digest = hashlib.sha256((tiny_model / "weights.safetensors").read_bytes()).hexdigest()
    recorded = json.loads(pq.read_schema(mapped / "cells.parquet").metadata[b"fieldfit"])
    assert recorded["model"] == f"{tiny_model} (weights {digest[:12]})"


def test_the_cells_alone_go_to_a_named_file(mapped, tiny_model, tmp_path):
    rows = np.random.default_rng(0).uniform([179, 88, 0], [181, 90, 1], (100, 3))
    pd.DataFrame(rows, columns=["lon", "lat", "value"]).to_csv(data := tmp_path / "data.csv")
    flags = ["--value", "value", "--model", str(tiny_model), "--out", str(tmp_path / "pole.gpkg")]
    CliRunner().invoke(app, ["map", str(data), *flags], catch_exceptions=False)
    cells = pyogrio.read_dataframe(tmp_path / "pole.gpkg")
    assert cells["n_cell"].sum() == 100 and cells.is_valid.all()
    assert len(list(tmp_path.iterdir())) == 2


def test_a_map_is_not_overwritten_unasked(mapped, survey, estimator):
    with pytest.raises(InputError, match="--overwrite"):
        map_survey(survey, estimator, Output(mapped))


def test_an_interrupted_map_shows_nothing_and_resumes(
    mapped, survey, estimator, tmp_path, monkeypatch, capsys
):
    def add_then_stop(journal, rows, add=Journal.add):
        add(journal, rows)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Journal, "add", add_then_stop)
        map_survey(survey, estimator, Output(tmp_path))
    assert [path.name for path in tmp_path.iterdir()] == [JOURNAL]

    other = simulate_survey(0, 2, "none", sites=500)
    with pytest.raises(InputError, match="unfinished map of other data"):
        map_survey(other, estimator, Output(tmp_path))

    map_survey(survey, estimator, Output(tmp_path))
    assert "Resuming after" in capsys.readouterr().err
    assert pq.read_table(tmp_path / "cells.parquet") == pq.read_table(mapped / "cells.parquet")


@pytest.mark.parametrize(
    ("file", "usable"),
    [
        ("ghrsst_amsr2.nc", 32_609),
        ("ghrsst_modis_terra.nc", 314_120),
        ("viirs_brazil_malvinas.csv", 15_607),
    ],
)
def test_a_real_file_maps_with_every_observation_counted_once(
    ray_cluster, shared, estimator, tmp_path, file, usable
):
    survey = read_survey([str(shared / "data" / file)], ReadOptions(), 5, "latitude")
    map_survey(survey, estimator, Output(tmp_path))
    cells = pd.read_parquet(tmp_path / "cells.parquet")
    assert cells["n_cell"].sum() == usable
    assert cells["range"].notna().equals(cells["n"] >= 30)


def test_tasks_are_of_about_equal_cost_with_the_largest_clusters_first():
    sizes = np.random.default_rng(0).lognormal(7, 1, 500).astype(int)
    table = pd.DataFrame({"cell": range(500), "n": sizes})
    tasks = balance(table, workers=2)
    assert sorted(cell for task in tasks for cell in task) == list(range(500))
    assert tasks[0][0] == sizes.argmax()
    costs = np.array([(sizes[task] + OVERHEAD_IN_SITES).sum() for task in tasks])
    assert costs[:-1].min() > costs.max() / 2


@pytest.fixture(scope="module")
def sloped(tmp_path_factory):
    """Noise, a slope in latitude, and a covariate that changes with latitude too."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform([0, 0], [8, 8], (900, 2)), columns=["lon", "lat"])
    table["depth"] = table.lat + rng.normal(size=900)
    table["bed"] = np.where(table.lon < 0.5, "mud/sand", "gravel")
    table["value"] = np.exp(2 * table.depth + table.lat + rng.normal(0, 0.1, 900))
    table.to_csv(path := tmp_path_factory.mktemp("sloped") / "data.csv", index=False)
    options = ReadOptions(value="value", covariates=("depth", "bed"))
    return lambda *mean: read_survey([str(path)], options, 5, "latitude", *mean)


def test_a_transform_comes_first_and_detrending_spares_the_covariates(sloped):
    found = sloped("none", "log").observations
    assert np.std(found.values - 2 * found.covariates["depth"]) == pytest.approx(0.1, rel=0.1)
    assert sloped("linear", "log").detrend == "none"


def test_a_map_has_coefficients_and_resumes_only_the_same_mean(
    ray_cluster, sloped, estimator, tmp_path
):
    means = [("linear", "log"), ("quadratic", "log"), ("linear", "sqrt")]
    assert len({_fingerprint(sloped(*mean), estimator.recipe, "") for mean in means}) == 3
    map_survey(sloped("linear", "log"), estimator, Output(tmp_path))
    cells = pd.read_parquet(tmp_path / "cells.parquet").query("n >= 100")
    assert np.abs(cells["beta_depth"] - 2).max() < 0.05 and set(cells["transform"]) == {"log"}
    assert 0 < cells["beta_bed_mud/sand"].isna().sum() < len(cells)
    assert [path.name for path in tmp_path.glob("map_beta*")] == ["map_beta_depth.png"]


def test_counts_are_mapped_as_they_are_with_their_exposures(ray_cluster, rng, tmp_path):
    model, (lon, lat) = load_anywhere("poisson"), rng.uniform(10, 12, (2, 150))
    table = pd.DataFrame({"lon": lon, "lat": lat, "hours": rng.uniform(5, 50, 150)})
    table.assign(value=rng.poisson(3 * table.hours)).to_csv(path := tmp_path / "c.csv", index=False)
    with_hours, without = (
        read_survey([str(path)], options, 5, "latitude", traits=Traits.of(model.family))
        for options in (ReadOptions(exposure="hours"), ReadOptions())
    )
    assert with_hours.detrend == "none" and "removed from counts" in without.observations.notes[-1]
    assert _fingerprint(with_hours, model.recipe, "") != _fingerprint(without, model.recipe, "")
    (out := tmp_path / "map").mkdir()
    map_survey(with_hours, model, Output(out))
    cells = pd.read_parquet(out / "cells.parquet")
    assert cells.beta_intercept[cells.n.idxmax()] == pytest.approx(np.log(3), abs=0.15)
