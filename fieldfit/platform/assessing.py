"""Score an estimator on test simulations, on every core."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from fieldfit.estimators.examples import Stream, score, simulate
from fieldfit.platform.actors import run_on_actors
from fieldfit.platform.budget import batch_pool, cluster_capacity
from fieldfit.platform.shipping import Shipment
from fieldfit.platform.streams import SETS_PER_TASK, Source, Span, cut
from fieldfit.progress import progress
from fieldfit.recipes import Recipe


def score_simulations(
    model: Shipment, recipe: Recipe, source: Source = simulate, scorer: Callable[..., Any] = score
) -> pd.DataFrame:
    """A row from `scorer(estimator, simulation)` for each of the recipe's test sets, in order."""
    sets = recipe.assessment.sets
    pool = batch_pool(cluster_capacity(), math.ceil(sets / SETS_PER_TASK))
    set_up = partial(_set_up, model, recipe, source, scorer)
    rows: list[dict[str, Any]] = []
    with progress("Assessing", sets, "data sets") as advance:
        for scored in run_on_actors(set_up, cut([(Stream.TEST, range(sets))]), pool):
            rows += scored
            advance(len(rows))
    return pd.DataFrame(rows)


def _set_up(
    model: Shipment, recipe: Recipe, source: Source, scorer: Callable[..., Any]
) -> Callable[[Span], list[dict[str, Any]]]:
    estimator = model()
    return lambda span: [scorer(estimator, simulation) for simulation in source(recipe, *span)]
