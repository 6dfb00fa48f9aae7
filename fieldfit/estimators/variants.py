"""Train and score one variant of an experiment, on one core."""

import itertools
import time
from collections.abc import Iterable, Iterator
from typing import Any

import torch

from fieldfit.estimators.batches import Example
from fieldfit.estimators.examples import Stream, make_example, score, simulate
from fieldfit.estimators.experiments import Variant
from fieldfit.estimators.training import Trainer
from fieldfit.recipes import Recipe, vary

PROBE_STEPS = 2


def run_variant(variant: Variant) -> list[dict[str, Any]]:
    """For each of its tests, the scored `rows`, and the sets and CPU seconds that training took.

    Simulating counts as training time. Compiling and validating do not.
    """
    torch.set_num_threads(1)
    recipe = variant.recipe
    validation = list(_examples(recipe, Stream.VALIDATION, range(recipe.training.validation_sets)))
    rate = _sets_per_second(recipe, validation)
    trainer, examples = Trainer(recipe, validation), _examples(recipe, Stream.TRAIN)
    sets, seconds = 0, 0.0
    for epochs_left in range(recipe.training.epochs, 0, -1):
        count = recipe.training.sets_per_epoch
        if variant.seconds is not None:
            count = max(1, round(rate * (variant.seconds - seconds) / epochs_left))
        sets, seconds = sets + count, seconds + _run_epoch(trainer, examples, count)
        rate = sets / seconds
    estimator = trainer.estimator()
    return [
        {
            "variant": variant.label,
            "case": case,
            "training_sets": sets,
            "training_seconds": seconds,
            "parameters": estimator.parameters,
            "rows": [
                score(estimator, simulation)
                for simulation in simulate(test, Stream.TEST, range(test.assessment.sets))
            ],
        }
        for case, test in variant.tests.items()
    ]


def _examples(
    recipe: Recipe, stream: Stream, indices: Iterable[int] | None = None
) -> Iterator[Example]:
    simulations = simulate(recipe, stream, itertools.count() if indices is None else indices)
    return (make_example(recipe, simulation) for simulation in simulations)


def _sets_per_second(recipe: Recipe, validation: list[Example]) -> float:
    """From a few steps of a trainer that is thrown away, after one that compiles its kernels."""
    trainer, examples = Trainer(recipe, validation[:8]), _examples(recipe, Stream.TRAIN)
    _run_epoch(trainer, examples, 1)
    count = max(1, PROBE_STEPS * recipe.training.batch_size // recipe.training.reuse)
    return count / _run_epoch(trainer, examples, count)


def _run_epoch(trainer: Trainer, examples: Iterator[Example], sets: int) -> float:
    """An epoch of this many sets. Returns the CPU seconds up to its last step."""
    trainer.recipe = vary(trainer.recipe, {"training.sets_per_epoch": sets})
    times = [time.thread_time()]
    trainer.run_epoch(examples, lambda _: times.append(time.thread_time()))
    return times[-1] - times[0]
