"""The main job as a user runs it: a process of its own, with no settings."""

import json
import re

import numpy as np
import pandas as pd
import psutil
import pyarrow.parquet as pq
import pytest
import safetensors.numpy

from drills.processes import FIELDFIT, Command, finished
from fieldfit.platform.tracking.stores import Store
from fieldfit.recipes import load_recipe


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    for name in ("home", "tmp"):
        (folder / name).mkdir()
    return folder


@pytest.fixture(scope="module")
def job(folder, tiny_recipe, tiny_model):
    """The finished command, with what it `listened` on and what it `left` running."""
    from fieldfit.numerics.cache import cache_folder

    rows = np.random.default_rng(0).uniform(0, 20, (3000, 3))
    pd.DataFrame(rows, columns=["lon", "lat", "value"]).to_csv(folder / "data.csv", index=False)
    env = {"HOME": str(folder / "home"), "TMPDIR": str(folder / "tmp")}
    env["FIELDFIT_CACHE"] = str(cache_folder())
    arguments = ["run", tiny_recipe, "--data", "data.csv", "--out", "out"]
    with Command(*FIELDFIT, *arguments, cwd=folder, env=env) as command:
        command.until_said("Assessing")
        own = {process.pid for process in command.alive()}
        command.listened = {
            connection.laddr.ip
            for connection in psutil.net_connections()
            if connection.pid in own and connection.status == psutil.CONN_LISTEN
        }
        assert command.wait() == 0, command.stderr
        command.left = command.alive()
    return command


def test_it_listens_on_loopback_alone_and_leaves_nothing_behind(job, folder):
    assert {address.removeprefix("::ffff:") for address in job.listened} == {"127.0.0.1"}
    assert job.left == []
    assert not (folder / "home" / ".ray").exists()
    assert not list((folder / "tmp").glob("fieldfit*"))


def test_stderr_has_progress_and_none_of_rays_logs(job):
    ours = r"(Training|Assessing|Mapping): \d|Writing the map|Values are|fieldfit: compiling"
    ours += r"|On \d+ sets, the joint draws"
    rest, tables = re.subn(r"(?s)The network beside its pilot.*?The gain is .*?\n", "", job.stderr)
    assert [line for line in rest.splitlines() if not re.match(ours, line)] == []
    assert tables == 1
    assert "epoch 2, validation loss" in job.stderr


def test_stdout_says_where_the_results_are(job, folder):
    places = dict(re.split(r": +", line) for line in job.stdout.splitlines())
    assert places.pop("Registered") == "models:/tiny/1"
    assert places.pop("MLflow").endswith(".fieldfit/mlflow.db")
    assert set(places) == {"Report", "Cells", "GeoJSON", "Model", "Assessment"}
    assert all((folder / place).exists() for place in places.values())


def test_the_map_is_made_by_the_registered_version(job, folder):
    cells = pq.read_table(folder / "out" / "cells.parquet")
    assert json.loads(cells.schema.metadata[b"fieldfit"])["model"] == "models:/tiny/1"
    assert sum(cells["n_cell"].to_pylist()) == 3000


def test_ray_trains_the_model_that_one_process_does(job, folder, tiny_model):
    ours, plain = (
        safetensors.numpy.load_file(model / "weights.safetensors")
        for model in (folder / "out" / "model", tiny_model)
    )
    for name in plain:
        # Node features cross between processes at half precision.
        np.testing.assert_allclose(ours[name], plain[name], rtol=2e-3, atol=2e-3, err_msg=name)


def test_mlflow_has_the_recipe_the_curves_and_the_assessment(job, folder, tiny_recipe):
    uri = f"sqlite:///{folder}/.fieldfit/mlflow.db"
    client, record = Store(uri, uri).client(), json.loads((folder / "out/run.json").read_text())
    run = client.get_run(client.get_model_version("tiny", "1").run_id)
    assert run.info.status == "FINISHED"
    recipe = client.download_artifacts(run.info.run_id, "recipe.yaml", str(folder))
    assert load_recipe(recipe) == load_recipe(tiny_recipe)
    curve = client.get_metric_history(run.info.run_id, "validation_loss")
    assert [point.value for point in curve] == [e["validation_loss"] for e in record["history"]]
    summary = json.loads((folder / "out/assessment/assessment.json").read_text())
    for name, figures in {"test": summary, "pilot": summary["pilot"]}.items():
        assert run.data.metrics[f"{name}.range.width"] == figures["overall"]["range"]["width"]
    gain = summary["gain"]["pooled"]["log_interval_score"]
    assert run.data.metrics["gain.pooled.log_interval_score"] == gain


def test_a_finished_result_is_not_overwritten_unasked(job, folder, tiny_recipe):
    again = finished(*FIELDFIT, "train", tiny_recipe, "--out", "out", cwd=folder, status=2)
    assert "--overwrite" in again.stderr
