"""What drills share. A drill is a pytest test in this folder that runs real commands."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import safetensors.numpy

from drills.processes import FIELDFIT, finished
from drills.services import RAY, cluster, mlflow_server

CHECKOUT = Path(__file__).parents[1]
# With `reuse: 1` a checkpoint holds all of a trainer's state, so a fault must change nothing.
RECIPE = """\
base: quickstart
name: drill
sites: {layouts: {uniform: 1}, n: [100, 200]}
network: {weight_width: 8, mapping_width: 16}
training:
  {epochs: 10, patience: 10, sets_per_epoch: 512, validation_sets: 128, batch_size: 32, reuse: 1}
assessment: {sets: 256}
"""


@pytest.fixture(scope="session", autouse=True)
def _offline():
    if Path("/proc/net/route").read_text().splitlines()[1:]:
        pytest.exit("drills run only where there is no route out: use `make drills`", 2)


@pytest.fixture(scope="session")
def recipe(tmp_path_factory):
    """A recipe that trains just long enough to be disturbed."""
    path = tmp_path_factory.mktemp("recipe") / "drill.yaml"
    path.write_text(RECIPE)
    return path


@pytest.fixture(scope="session")
def brief_recipe(tmp_path_factory):
    """A recipe for drills in which the training itself does not matter."""
    path = tmp_path_factory.mktemp("recipe") / "brief.yaml"
    path.write_text(
        RECIPE.replace("epochs: 10", "epochs: 2").replace("512", "64").replace("256", "32")
    )
    return path


@pytest.fixture(scope="session")
def undisturbed(recipe, tmp_path_factory):
    """The output folder of `recipe`, trained in peace."""
    folder = tmp_path_factory.mktemp("undisturbed")
    finished(*FIELDFIT, "train", recipe, "--out", "out", cwd=folder)
    return folder / "out"


@pytest.fixture(scope="session")
def as_undisturbed(undisturbed):
    """Asserts that a folder has the undisturbed run's epochs, weights and test figures."""

    def check(out):
        record, calm = (json.loads((at / "run.json").read_text()) for at in (out, undisturbed))
        assert record["finished"]
        assert [epoch["epoch"] for epoch in record["history"]] == list(range(1, 11))
        for ours, theirs in zip(record["history"], calm["history"], strict=True):
            # One batch lost or repeated would move an epoch's mean loss by about 1%.
            assert ours["train_loss"] == pytest.approx(theirs["train_loss"], rel=1e-4)
        weights, calm = (_weights(at) for at in (out, undisturbed))
        for name in calm:
            np.testing.assert_allclose(weights[name], calm[name], atol=1e-4, err_msg=name)
        figures, calm = (_figures(at) for at in (out, undisturbed))
        for name, theirs in calm.items():
            for key in ("rmse", "coverage", "interval_score"):
                assert abs(figures[name][key] - theirs[key]) <= theirs[f"{key}_error"]

    return check


@pytest.fixture(scope="session")
def observations(tmp_path_factory):
    """A file that takes a few seconds to map."""
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform([-180, -60], [180, 60], (150_000, 2)).T
    value = np.sin(lon / 3) * np.cos(lat / 2) + rng.normal(0, 0.3, len(lon))
    path = tmp_path_factory.mktemp("observations") / "globe.parquet"
    pd.DataFrame({"lon": lon, "lat": lat, "value": value}).to_parquet(path)
    return path


@pytest.fixture(scope="session")
def few_observations(observations):
    path = observations.with_name("patch.parquet")
    pd.read_parquet(observations).query("0 < lon < 20 and 0 < lat < 20").to_parquet(path)
    return path


@pytest.fixture(scope="module")
def tracking(tmp_path_factory):
    """A running `mlflow server`."""
    with mlflow_server(tmp_path_factory.mktemp("mlflow")) as server:
        yield server


@pytest.fixture(scope="module")
def wheel_cluster(tmp_path_factory):
    """A head that takes jobs and a worker node, with fieldfit installed from a built wheel."""
    folder = tmp_path_factory.mktemp("wheel")
    shutil.copytree(
        CHECKOUT, folder / "source", ignore=shutil.ignore_patterns(".*", "out", "build")
    )
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir=dist", "source"]
    finished(*build, cwd=folder)
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target=site"]
    finished(*install, *folder.glob("dist/*.whl"), cwd=folder)
    path = f"{folder}/site/bin:{RAY.parent}:/usr/bin:/bin"
    with cluster(jobs=True, env={"PYTHONPATH": str(folder / "site"), "PATH": path}) as running:
        running.add_node(cpus=2)
        running.site = folder / "site"
        yield running


@pytest.fixture(params=["checkout", "wheel"])
def submit(request, wheel_cluster):
    """Runs `ray job submit` of a fieldfit command as docs/cluster.md shows it, to its end."""
    ways = {
        "checkout": ["--working-dir", ".", "--", "python", "-m", "fieldfit"],
        "wheel": ["--", "fieldfit"],
    }

    def run(*arguments, status=0):
        env = wheel_cluster.env | {"RAY_ADDRESS": wheel_cluster.dashboard}
        command = [RAY, "job", "submit", *ways[request.param], *arguments]
        return finished(*command, cwd=CHECKOUT, env=env, status=status)

    return run


def _weights(out):
    return safetensors.numpy.load_file(out / "model" / "weights.safetensors")


def _figures(out):
    return json.loads((out / "assessment" / "assessment.json").read_text())["overall"]
