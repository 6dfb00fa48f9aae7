"""Sweeps: on two cores and on one, with processes killed, and as a job on a cluster."""

import json
import os
import re

import pandas as pd
import pytest
from mlflow import MlflowClient

from drills.processes import FIELDFIT, Command, finished, interrupted_and_then_killed, saying
from drills.services import mlflow_server

TRIAL_ACTOR = "ray::ResourceTrainable"
CORES = sorted(os.sched_getaffinity(0))
TWO_CORES, ONE_CORE = (("taskset", "-c", ",".join(map(str, CORES[:n]))) for n in (2, 1))
# Without ASHA no trial depends on when another ends, so a fault must change nothing.
TWELVE = """\
asha: false
vary:
  graph.neighbourhood: [nearest, maxmin, disc_subset]
  graph.k: [3, 10]
  training.learning_rate: [0.0003, 0.003]
"""
THREE = "{search: optuna, trials: 3, vary: {graph.k: {uniform: [2, 9]}}}"


@pytest.fixture(scope="module")
def tune(recipe, tmp_path_factory):
    """The arguments of a sweep over a space, given as text."""
    folder = tmp_path_factory.mktemp("sweep-files")
    (folder / "swept.yaml").write_text(recipe.read_text().replace("epochs: 10", "epochs: 3"))

    def arguments(space, out="out"):
        (path := folder / f"space-{len(space)}.yaml").write_text(space)
        return "tune", folder / "swept.yaml", "--space", path, "--out", out

    return arguments


@pytest.fixture(scope="module")
def calm(tune, tmp_path_factory):
    """The table of twelve trials run in peace, and the actors that ran them."""
    folder, actors = tmp_path_factory.mktemp("calm"), set()
    with Command(*TWO_CORES, *FIELDFIT, *tune(TWELVE), cwd=folder) as run:
        run.until(lambda: actors.update(run.alive(TRIAL_ACTOR)) or "Assessing" in run.stderr)
        assert run.wait() == 0
        assert run.alive() == []
    return table(folder / "out"), actors


def table(out):
    return pd.read_csv(out / "trials.csv", index_col="trial").sort_index()


def assert_as_calm(out, calm):
    # The same sets and seeds give the same weights, up to float32 sums.
    assert table(out)["risk"].to_dict() == pytest.approx(calm[0]["risk"].to_dict(), rel=1e-5)


def ended(out):
    trials = json.loads((out / "sweep.json").read_text())["trials"]
    return [trial for trial in trials if trial["status"] != "running"]


def nested_names(uri, out):
    parent, client = json.loads((out / "sweep.json").read_text())["mlflow_run"], MlflowClient(uri)
    experiment = client.get_run(parent).info.experiment_id
    runs = client.search_runs([experiment], f"tags.`mlflow.parentRunId` = '{parent}'")
    return sorted(run.info.run_name for run in runs)


def test_sweep_of_twelve_trials_on_two_cores(calm):
    trials, actors = calm
    assert trials["status"].tolist() == ["finished"] * 12
    assert trials["risk"].nunique() == 12
    assert 1 <= len(actors) <= 2


def test_sweep_driver_interrupted_and_then_killed(tune, calm, tmp_path):
    command, out = (*TWO_CORES, *FIELDFIT, *tune(TWELVE)), tmp_path / "out"
    interrupted_and_then_killed(
        *command, cwd=tmp_path, first=saying("2 of 12"), second=saying("finished after epoch")
    )
    kept = ended(out)
    assert 3 <= len(kept) < 12
    assert not (out / "trials.csv").exists()

    last = finished(*command, cwd=tmp_path)
    assert f"Resuming after {len(kept)} of 12 trials" in last.stderr
    assert last.stderr.count("finished after epoch") == 12 - len(kept)
    assert "models:/drill/1" in last.stdout
    assert_as_calm(out, calm)
    names = nested_names(f"sqlite:///{tmp_path}/.fieldfit/mlflow.db", out)
    assert names == sorted(f"trial {number}" for number in range(1, 13))


def test_sweep_trial_actor_killed(tune, calm, tmp_path):
    with Command(*TWO_CORES, *FIELDFIT, *tune(TWELVE), cwd=tmp_path) as run:
        run.until_said("2 of 12 trials")
        run.until(lambda: run.alive(f"{TRIAL_ACTOR}.train"))[0].kill()
        assert len(ended(tmp_path / "out")) < 11, "the kill came too late to matter"
        assert run.wait() == 0
    assert_as_calm(tmp_path / "out", calm)


def test_sweep_on_one_core_outlives_its_tracking_server(tune, tmp_path):
    command, out = (*ONE_CORE, *FIELDFIT, *tune(THREE)), tmp_path / "out"
    with mlflow_server(tmp_path) as server:
        env = {"MLFLOW_TRACKING_URI": server.uri}
        with Command(*command, cwd=tmp_path, env=env) as run:
            run.until_said("Simulating")
            server.kill_all()
            assert run.wait() == 1
    assert "the best model is saved in out/model" in run.stderr.splitlines()[-1]
    assert len(table(out)) == 3
    with mlflow_server(tmp_path, port=int(server.uri.rpartition(":")[2])):
        again = finished(*command, cwd=tmp_path, env=env)
        assert nested_names(server.uri, out) == ["trial 1", "trial 2", "trial 3"]
    assert "Simulating" not in again.stderr
    assert "models:/drill/1" in again.stdout


def test_sweep_as_a_job(submit, brief_recipe, tmp_path):
    job = submit("tune", brief_recipe, "--space", "learning-rate", "--out", tmp_path.as_uri())
    assert table(tmp_path)["status"].tolist() == ["finished"] * 5
    assert re.search(r"Registered: models:/drill/\d+", job.stdout)
    assert (tmp_path / "model" / "weights.safetensors").exists()
