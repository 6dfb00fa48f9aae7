"""Train on each simulator with oriented layers, with none, and with moments written by hand."""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from benchmarks.layers.moments import by_hand
from benchmarks.results import Result
from fieldfit.estimators.families import family_of
from fieldfit.estimators.networks.batches import Example, join
from fieldfit.estimators.training.simulations import Stream, make_example, simulate
from fieldfit.estimators.training.trainer import Trainer
from fieldfit.recipes import Recipe, load_recipe, vary

HERE = Path(__file__).resolve().parent
EXAMPLE = HERE.parents[1] / "examples" / "current.yaml"
TEST_SETS = 1_000
# Each simulator's file, and the best of the sets of moments that were tried on it.
MODELS = {
    "current": (
        EXAMPLE.with_suffix(".py"),
        "roots by_level stretch slant steep_side residuals slopes",
    ),
    "mosaic": (HERE / "mosaic.py", "roots variograms flat_share by_extremity stretch residuals"),
    "skewed": (HERE / "skewed.py", "roots by_level residual_skew"),
}


def compare(name: str) -> Iterator[Result]:
    """All three networks see the same sets, and have the usual summaries of a user's model."""
    file, moments = MODELS[name]
    with tempfile.TemporaryDirectory() as folder:
        text = EXAMPLE.read_text().replace("current.py", str(file))
        (path := Path(folder, f"{name}.yaml")).write_text(text)
        recipe = vary(load_recipe(path), {"training.epochs": 5, "training.validation_sets": 1_000})
    plan, bare = recipe.training, vary(recipe, {"network.layers": 0})
    counts = plan.epochs * plan.sets_per_epoch, plan.validation_sets, TEST_SETS
    sets = [list(_examples(recipe, *one, moments)) for one in zip(Stream, counts, strict=True)]
    usual, helped = ([[pair[side] for pair in some] for some in sets] for side in (0, 1))
    ours, none, hand = _error(recipe, *usual), _error(bare, *usual), _error(bare, *helped)
    yield Result(f"{name}: error with oriented layers", *ours)
    yield Result(f"{name}: over that with no layers", ours[0] / none[0], none[1])
    yield Result(f"{name}: over that of moments by hand", ours[0] / hand[0], hand[1], at_most=1)


def _examples(
    recipe: Recipe, stream: Stream, count: int, moments: str
) -> Iterator[tuple[Example, Example]]:
    for one in simulate(recipe, stream, range(count)):
        example, length = (
            make_example(recipe, one),
            family_of(recipe).preparation.length(one.coords),
        )
        more = by_hand(one.coords / length, one.values[0], moments)
        yield example, example._replace(summaries=np.hstack([example.summaries, more[None]]))


def _error(
    recipe: Recipe, training: list[Example], validation: list[Example], test: list[Example]
) -> tuple[float, str]:
    """The medians' RMSE on the prior's scale, as a share of that of knowing nothing."""
    trainer, examples, started = Trainer(recipe, validation), iter(training), time.process_time()
    while not trainer.finished:
        trainer.run_epoch(examples)
    network, seconds = trainer.best_network(), time.process_time() - started
    lower, median, upper = np.concatenate([network.quantiles(one) for one in test]).T
    truth = join(test).truth.T
    squares = 12 * np.mean((median - truth) ** 2, axis=1)
    each = [f"{n} {s**0.5:.3f}" for n, s in zip(network.targets.names, squares, strict=True)]
    error, covered = np.sqrt(squares.mean()), np.mean((lower <= truth) & (truth <= upper))
    return error, f"{error:.3f}: {', '.join(each)}; covers {covered:.1%}; {seconds:.0f} CPU s"


if __name__ == "__main__":
    torch.set_num_threads(1)
    with threadpool_limits(1):
        for model in sys.argv[1:] or MODELS:
            for result in compare(model):
                print(result, flush=True)
