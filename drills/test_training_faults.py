"""Training on one machine, with a process killed in mid-run."""

import json

from mlflow import MlflowClient

from drills.processes import (
    FIELDFIT,
    SIMULATOR,
    TRAINING_WORKER,
    Command,
    finished,
    hard_at_work,
    interrupted_and_then_killed,
    saying,
)
from drills.services import mlflow_server


def test_simulation_actor_and_then_training_worker_killed(recipe, as_undisturbed, tmp_path):
    with Command(*FIELDFIT, "train", recipe, "--out", "out", cwd=tmp_path) as run:

        def kill_and_see_replaced(victim, title):
            before = set(run.alive(title))
            victim.kill()
            run.until(lambda: set(run.alive(title)) - before)
            assert "epoch 10," not in run.stderr, "the kill came too late to matter"

        busy = run.until(lambda: list(filter(hard_at_work, run.alive(SIMULATOR))))
        kill_and_see_replaced(busy[0], SIMULATOR)
        run.until_said("epoch 3,")
        kill_and_see_replaced(run.alive(TRAINING_WORKER)[0], TRAINING_WORKER)
        assert run.wait() == 0
        assert run.alive() == []
    as_undisturbed(tmp_path / "out")


def test_driver_interrupted_and_then_killed(recipe, as_undisturbed, tmp_path):
    train = (*FIELDFIT, "train", recipe, "--out", "out")
    interrupted_and_then_killed(
        *train, cwd=tmp_path, first=saying("epoch 1,"), second=saying("validation loss")
    )
    assert not (tmp_path / "out" / "model").exists()
    last = finished(*train, cwd=tmp_path)
    assert "Resuming after epoch" in last.stderr
    assert "models:/drill/1" in last.stdout
    as_undisturbed(tmp_path / "out")

    run_id = json.loads((tmp_path / "out" / "run.json").read_text())["mlflow_run"]
    client = MlflowClient(f"sqlite:///{tmp_path}/.fieldfit/mlflow.db")
    steps = {point.step for point in client.get_metric_history(run_id, "validation_loss")}
    assert steps == set(range(1, 11))


def test_tracking_server_lost(recipe, as_undisturbed, tmp_path):
    train = (*FIELDFIT, "train", recipe, "--out", "out")
    with mlflow_server(tmp_path) as server:
        env = {"MLFLOW_TRACKING_URI": server.uri}
        with Command(*train, cwd=tmp_path, env=env) as run:
            run.until_said("epoch 1,")
            server.kill_all()
            assert run.wait() == 1
    assert "the model is saved in out/model" in run.stderr.splitlines()[-1]
    with mlflow_server(tmp_path, port=int(server.uri.rpartition(":")[2])):
        again = finished(*train, cwd=tmp_path, env=env)
    assert "Training" not in again.stderr
    assert "models:/drill/1" in again.stdout
    as_undisturbed(tmp_path / "out")
