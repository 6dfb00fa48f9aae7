"""`ray job submit`, from a checkout and from a built wheel."""

import json
import re

import pyarrow.parquet as pq
import pytest

from drills.conftest import CHECKOUT
from drills.processes import finished
from drills.services import RAY

WHERE = (
    "import ray; print('at', ray.get(ray.remote(lambda: __import__('fieldfit').__file__).remote()))"
)


def made_by(out):
    return json.loads(pq.read_schema(out / "cells.parquet").metadata[b"fieldfit"])["model"]


def registered(job):
    return re.search(r"Registered: (\S+)", job.stdout)[1]


def test_job_trains_and_another_maps_from_the_registry(
    submit, brief_recipe, few_observations, tmp_path
):
    uri = registered(submit("train", brief_recipe, "--out", tmp_path / "trained"))
    submit("map", few_observations, "--model", "models:/drill/latest", "--out", tmp_path / "map")
    assert made_by(tmp_path / "map") == uri


def test_job_runs_the_main_job(submit, brief_recipe, few_observations, tmp_path):
    job = submit("run", brief_recipe, "--data", few_observations, "--out", tmp_path.as_uri())
    assert made_by(tmp_path) == registered(job)


def test_job_with_bad_input_fails_and_says_why(submit, tmp_path):
    job = submit("train", "absent", "--out", tmp_path, status=1)
    assert "fieldfit: recipe 'absent' is neither a file" in job.stdout
    assert "exit code 2" in job.stdout


@pytest.mark.parametrize("way", ["checkout", "wheel"])
def test_job_workers_run_the_code_that_was_meant(way, wheel_cluster):
    options = ["--working-dir", "."] if way == "checkout" else []
    env = wheel_cluster.env | {"RAY_ADDRESS": wheel_cluster.dashboard}
    job = finished(
        RAY, "job", "submit", *options, "--", "python", "-c", WHERE, cwd=CHECKOUT, env=env
    )
    path = re.search(r"^at (\S+)", job.stdout, re.MULTILINE)[1]
    assert ("working_dir_files" if way == "checkout" else str(wheel_cluster.site)) in path
