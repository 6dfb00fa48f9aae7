"""Training: the fused step, throughput through Ray, and memory."""

import json
import multiprocessing
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import torch
from threadpoolctl import threadpool_limits

from benchmarks.commands import CORES, scratch, watch
from benchmarks.effort import share_of
from benchmarks.results import Result, take_turns
from fieldfit.estimators.assessment.variant_training import train_here
from fieldfit.estimators.features.neighbourhoods import knot_distances
from fieldfit.estimators.networks.tensor_backend import TensorBackend
from fieldfit.estimators.training.simulations import Stream, simulate_examples
from fieldfit.estimators.training.trainer import Trainer
from fieldfit.recipes import Recipe, dump_recipe, load_recipe, vary

# Training must keep these ratios, which it has had, within what they vary between runs.
PLAIN, SCATTER, THROUGH_RAY, LEEWAY = 30, 24, 0.94, 0.9
ORIENTED = Path(__file__).parents[1] / "examples" / "current.yaml"
SHORT = {"training.validation_sets": 64, "assessment.sets": 8, "training.patience": 100}


def steps() -> Iterator[Result]:
    recipe = vary(load_recipe("paper"), {"training.fields_per_parameter": 1})
    knots = knot_distances(recipe.graph)
    twins = {"the plain twin": (TensorBackend(knots, scatter=False), LEEWAY * PLAIN)}
    if (scattering := TensorBackend(knots)).scatter:
        twins["torch_scatter"] = scattering, LEEWAY * SCATTER
    else:
        print("  torch_scatter is not installed, so its row is left out; `make scatter` builds it")
    for name, (backend, target) in twins.items():
        fused, plain = take_turns(_stepping(recipe), _stepping(recipe, backend), rounds=3)
        what = f"a step of `paper` at n = 250, times faster than {name}"
        yield Result(what, plain / fused, _step_times(fused, plain), at_least=target)


def oriented() -> Iterator[Result]:
    """With default settings, on the example's sets."""
    recipe = load_recipe(ORIENTED)
    twin = TensorBackend(knot_distances(recipe.graph), scatter=False)
    without = vary(recipe, {"model.oriented": False})
    ours, usual, plain = take_turns(_stepping(recipe), _stepping(without), _stepping(recipe, twin))
    what = "a step with oriented layers"
    yield Result(f"{what}, times as long as without", ours / usual, _step_times(ours, usual))
    yield Result(f"{what}, times faster than its twin", plain / ours, _step_times(ours, plain))


def _stepping(recipe: Recipe, backend: TensorBackend | None = None) -> Callable[[], float]:
    """Every side takes whole steps of the same trainer, which flushes denormals."""
    batch = list(simulate_examples(recipe, Stream.TRAIN, range(recipe.training.batch_size)))
    trainer = Trainer(recipe, batch)
    trainer.backend = backend or trainer.backend
    return partial(trainer.step, batch, 1e-4)


def _step_times(ours: float, other: float) -> str:
    return f"{1e3 * ours:,.0f} ms against {1e3 * other:,.0f} ms"


def through_ray() -> Iterator[Result]:
    """Each bare process simulates and trains alone, so that none ever waits for another."""
    sets = share_of(2_000)
    plan = {"training.epochs": 10, "training.sets_per_epoch": sets}
    for label, name in {"`quickstart`": "quickstart", "oriented layers": ORIENTED}.items():
        recipe = vary(load_recipe(name), SHORT | plan)
        with scratch() as folder:
            _train(recipe, folder)
            ours = _rate(json.loads((folder / "out" / "run.json").read_text())["history"], sets)
        shares = [
            vary(recipe, {"training.sets_per_epoch": sets // CORES, "seed": seed})
            for seed in range(CORES)
        ]
        with multiprocessing.get_context("spawn").Pool(CORES) as pool:
            bare = sum(pool.map(_bare_rate, shares))
        what = f"throughput through Ray over bare processes, {label}"
        detail = f"{ours:.0f} against {bare:.0f} sets a second, over all epochs"
        yield Result(what, ours / bare, detail, at_least=LEEWAY * THROUGH_RAY)


def memory() -> Iterator[Result]:
    peaks, small = [], {"sites.n": (250, 250), "training.buffer_mb": 20, "training.reuse": 2}
    for sets in (10_000, 50_000):
        plan = {"training.epochs": 1, "training.sets_per_epoch": sets}
        with scratch() as folder:
            peaks.append(_train(vary(load_recipe("quickstart"), SHORT | small | plan), folder))
    detail = f"{peaks[1]:.2f} GB against {peaks[0]:.2f} GB, in all processes"
    what = "memory for training on 50,000 sets over 10,000"
    yield Result(what, peaks[1] / peaks[0], detail, at_most=1.1)


def _train(recipe: Recipe, folder: Path) -> float:
    (folder / "recipe.yaml").write_text(dump_recipe(recipe))
    return watch(["train", "recipe.yaml", "--out", "out"], folder)[1]


def _bare_rate(recipe: Recipe) -> float:
    torch.set_num_threads(1)
    with threadpool_limits(1):
        return _rate(train_here(recipe).history, recipe.training.sets_per_epoch)


def _rate(history: list[dict[str, float]], sets: int) -> float:
    return sets * len(history) / sum(epoch["seconds"] for epoch in history)
