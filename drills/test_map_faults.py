"""A map, with a process killed in mid-run."""

import pyarrow.parquet as pq
import pytest

import fieldfit
from drills.processes import (
    FIELDFIT,
    INFERENCE_ACTOR,
    Command,
    finished,
    interrupted_and_then_killed,
)
from fieldfit.observations.options import ReadOptions
from fieldfit.platform.maps.folder import JOURNAL
from fieldfit.platform.maps.surveys import read_survey


@pytest.fixture(scope="module")
def command(observations, model):
    return (*FIELDFIT, "map", observations, "--model", model, "--out", "out")


@pytest.fixture(scope="module")
def calm(observations, model):
    """Each cell with its estimates, made in this process."""
    clusters = read_survey([str(observations)], ReadOptions(), 5, "latitude").clusters
    cells = list(clusters.table["cell"])
    fits = fieldfit.load(model).estimate_many(map(clusters.data, cells), geographic=True)
    assert len(cells) > 2000
    return [{"cell": cell, **fit.to_dict()} for cell, fit in zip(cells, fits, strict=True)]


def mapped(folder):
    cells = pq.read_table(folder / "out" / "cells.parquet")
    return cells.drop_columns(["lon", "lat", "n_cell", "geometry"]).to_pylist()


def batches(folder):
    journal = folder / "out" / JOURNAL
    return journal.read_bytes().count(b"\n") - 1 if journal.exists() else 0


def test_inference_actor_killed(command, calm, tmp_path):
    with Command(*command, cwd=tmp_path) as run:
        run.until(lambda: batches(tmp_path) > 0)
        before = run.alive(INFERENCE_ACTOR)
        for actor in before:
            actor.kill()
        run.until(lambda: set(run.alive(INFERENCE_ACTOR)) - set(before))
        assert run.wait() == 0
    assert "raylet" not in run.stdout + run.stderr
    assert mapped(tmp_path) == calm


def test_map_interrupted_and_then_killed(command, calm, tmp_path):
    done = []

    def gone_further(_):
        done.append(batches(tmp_path))
        return done[-1] > done[0]

    interrupted_and_then_killed(
        *command, cwd=tmp_path, first=lambda _: batches(tmp_path) > 0, second=gone_further
    )
    assert [path.name for path in (tmp_path / "out").iterdir()] == [JOURNAL]
    assert "Resuming after" in finished(*command, cwd=tmp_path).stderr
    assert mapped(tmp_path) == calm
