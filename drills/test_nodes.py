"""A head and worker nodes from `ray start`, with a real MLflow server and no shared disk."""

import json
import sys
from contextlib import suppress

import pandas as pd
import psutil
import pytest
import yaml

from drills.processes import (
    FIELDFIT,
    INFERENCE_ACTOR,
    SIMULATOR,
    TRAINING_WORKER,
    Command,
    finished,
    hard_at_work,
)
from drills.services import cluster


@pytest.fixture
def nodes(tracking):
    with cluster(env={"MLFLOW_TRACKING_URI": tracking.uri}) as running:
        yield running


def changed(recipe, folder, **sections):
    content = yaml.safe_load(recipe.read_text())
    for name, keys in sections.items():
        content[name] = content.get(name, {}) | keys
    (folder / "changed.yaml").write_text(yaml.safe_dump(content))
    return folder / "changed.yaml"


def test_simulating_node_and_then_training_node_killed(nodes, recipe, as_undisturbed):
    workers = [nodes.add_node(), nodes.add_node()]
    with Command(*FIELDFIT, "train", recipe, "--out", "out", cwd=nodes.disk, env=nodes.env) as run:
        run.until(lambda: any(node.alive(TRAINING_WORKER) for node in workers))
        simulating, training = sorted(workers, key=lambda node: len(node.alive(TRAINING_WORKER)))
        run.until(lambda: any(map(hard_at_work, simulating.alive(SIMULATOR))))
        simulating.kill_all()
        run.until_said("epoch 6,")
        training.kill_all()
        assert "epoch 10," not in run.stderr, "the kill came too late to matter"
        nodes.add_node()
        assert run.wait() == 0
    as_undisturbed(nodes.disk / "out")


def test_two_workers_with_uneven_shards_train_and_map_across_nodes(
    nodes, brief_recipe, few_observations
):
    workers = [nodes.add_node(), nodes.add_node()]
    uneven = {"sets_per_epoch": 67, "validation_sets": 65, "reuse": 3}
    recipe = changed(brief_recipe, nodes.disk, training=uneven, resources={"workers": 2})
    arguments = ["run", recipe, "--data", few_observations, "--out", "out"]
    with Command(*FIELDFIT, *arguments, cwd=nodes.disk, env=nodes.env) as run:
        run.until(lambda: sum(len(node.alive(TRAINING_WORKER)) for node in workers) == 2)
        assert run.wait() == 0
    assert len(json.loads((nodes.disk / "out" / "run.json").read_text())["history"]) == 2
    cells = pd.read_parquet(nodes.disk / "out" / "cells.parquet")
    assert cells["n_cell"].sum() == len(pd.read_parquet(few_observations))
    assert not (nodes.disk / ".fieldfit").exists()


def test_gpus_are_taken_when_there_and_refused_when_not(nodes, brief_recipe):
    """The node only claims to have a GPU, so `auto` must fall back and `true` must fail."""

    def train(gpu):
        recipe = changed(brief_recipe, nodes.disk, resources={"gpu": gpu})
        arguments = ["train", recipe, "--out", "out"]
        return Command(*FIELDFIT, *arguments, cwd=nodes.disk, env=nodes.env)

    plain = nodes.add_node(cpus=2)
    with train(gpu=True) as run:
        assert run.wait() == 2
        assert "Ray can get only 0" in run.stderr
    claiming = nodes.add_node(gpus=1)
    with train(gpu=True) as run:
        assert run.wait() == 2
        assert "torch cannot use a GPU" in run.stderr
    with train(gpu="auto") as run:
        run.until(lambda: claiming.alive(TRAINING_WORKER))
        assert not plain.alive(TRAINING_WORKER)
        assert run.wait() == 0


def test_a_map_that_starts_before_its_nodes_spreads_to_them(nodes, observations):
    command = (*FIELDFIT, "map", observations, "--model", "matern", "--out", "out")
    with Command(*command, cwd=nodes.disk, env=nodes.env) as run:
        run.until_said("Waiting for a node")
        first = nodes.add_node()
        (actor,) = run.until(lambda: first.alive(INFERENCE_ACTOR))
        actor.suspend()  # or it might finish before the next node is up
        later = nodes.add_node()
        run.until(lambda: later.alive(INFERENCE_ACTOR))
        with suppress(psutil.NoSuchProcess):
            actor.kill()
        assert run.wait() == 0
    cells = pd.read_parquet(nodes.disk / "out" / "cells.parquet")
    assert cells["n_cell"].sum() == len(pd.read_parquet(observations))


def test_a_head_of_another_version_and_nodes_that_never_come_are_named(nodes, brief_recipe):
    def last_line(change, status):
        script = f"import fieldfit.cli, fieldfit.platform.cluster.budget as budget, ray; {change}"
        command = [sys.executable, "-c", f"{script}; fieldfit.cli.main()", "simulate", brief_recipe]
        run = finished(*command, "--out", "out", cwd=nodes.disk, env=nodes.env, status=status)
        assert "Traceback" not in run.stderr
        return run.stderr.splitlines()[-1]

    assert "Version mismatch" in last_line("ray.__version__ = '2.0.0'", 2)
    assert "lacked the nodes" in last_line("budget.SECONDS_FOR_NODES_TO_COME = 3", 1)
