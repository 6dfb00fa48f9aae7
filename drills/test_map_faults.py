"""A map, with a process killed in mid-run."""

import pyarrow.parquet as pq
import pytest

from drills.processes import FIELDFIT, INFERENCE_ACTOR, Command, eventually, finished
from fieldfit.platform.journal import JOURNAL


@pytest.fixture(scope="module")
def command(observations, undisturbed):
    return (*FIELDFIT, "map", observations, "--model", undisturbed / "model", "--out", "out")


@pytest.fixture(scope="module")
def calm(command, tmp_path_factory):
    """The cells of an undisturbed map."""
    folder = tmp_path_factory.mktemp("calm")
    finished(*command, cwd=folder)
    cells = pq.read_table(folder / "out" / "cells.parquet")
    assert len(set(cells["cell"].to_pylist())) == len(cells) > 2000
    return cells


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
    assert pq.read_table(tmp_path / "out" / "cells.parquet") == calm


def test_map_interrupted_and_then_killed(command, calm, tmp_path):
    with Command(*command, cwd=tmp_path) as run:
        run.until(lambda: batches(tmp_path) > 0)
        run.press_ctrl_c()
        assert run.wait() == 130
        assert "Traceback" not in run.stderr
        assert run.alive() == []
    done = batches(tmp_path)
    with Command(*command, cwd=tmp_path) as run:
        run.until(lambda: batches(tmp_path) > done)
        run.process.kill()
        eventually(lambda: not run.alive(), seconds=120)
    assert [path.name for path in (tmp_path / "out").iterdir()] == [JOURNAL]
    assert "Resuming after" in finished(*command, cwd=tmp_path).stderr
    assert pq.read_table(tmp_path / "out" / "cells.parquet") == calm
