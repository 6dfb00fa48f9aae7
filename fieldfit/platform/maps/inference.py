"""Batch inference over cell clusters.

The observations go into Ray's object store once. A task is a list of cell names, and the worker
that gets it builds those clusters, so no process ever holds them all. Workers import this module,
so it loads nothing that they do not need.
"""

import gc
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import chain, repeat
from typing import TYPE_CHECKING

import ray
from threadpoolctl import threadpool_limits

from fieldfit.platform.cluster.budget import cluster_capacity
from fieldfit.platform.cluster.tasks import Tasks

if TYPE_CHECKING:
    import pandas as pd

    from fieldfit.estimators.estimator import Estimator
    from fieldfit.observations.clusters import Clusters
    from fieldfit.platform.maps.folder import Rows

TASKS_PER_WORKER = 8
MOST_SITES_PER_TASK = 250_000
OVERHEAD_IN_SITES = 100  # what a cluster costs however small it is


class Workers:
    """One on each core. They start to load the model at once, before the data are binned."""

    def __init__(self, model: "Estimator") -> None:
        from fieldfit.platform.storage.archives import pack

        self._model, self._tasks = ray.put(pack(model.save)), Tasks("MapWorker")
        first, rest = (partial(_get_ready, self._model, compiles) for compiles in (True, False))
        self._tasks.start(chain([first], repeat(rest)))

    def estimate(self, clusters: "Clusters", table: "pd.DataFrame") -> Iterator["Rows"]:
        """Yield rows (`cell` and a fit) for the clusters in `table`, in batches, in any order."""
        lists = balance(table, max(1, int(cluster_capacity().cpus)))  # nodes may yet come
        work = partial(_estimate, self._model, ray.put(clusters))
        yield from filter(None, self._tasks.results(partial(work, cells) for cells in lists))


def balance(table: "pd.DataFrame", workers: int) -> list[list[str]]:
    """Group cells into tasks of about equal cost. The largest clusters go first."""
    ranked = table.sort_values("n", ascending=False, kind="stable")
    costs = ranked["n"] + OVERHEAD_IN_SITES
    target = min(MOST_SITES_PER_TASK, costs.sum() / (workers * TASKS_PER_WORKER))
    tasks: list[list[str]] = []
    room = 0.0
    for cell, cost in zip(ranked["cell"], costs, strict=True):
        if cost > room:
            tasks.append([])
            room = target
        tasks[-1].append(cell)
        room -= cost
    return tasks


def _get_ready(model: "ray.ObjectRef[bytes]", compiles: bool) -> None:
    """No task waits for this one: workers that share a cache compile each kernel once."""
    recipe = _loaded(model).recipe
    if compiles:
        from fieldfit.estimators.training.simulations import compile_kernels

        compile_kernels(recipe)


@lru_cache(maxsize=1)
def _loaded(model: "ray.ObjectRef[bytes]") -> "Estimator":
    gc.set_threshold(50_000)  # the libraries' objects live to the end

    from fieldfit.platform.storage.archives import unpack_estimator

    estimator = unpack_estimator(ray.get(model))
    threadpool_limits(1)
    return estimator


@lru_cache(maxsize=1)
def _fetched(shared: "ray.ObjectRef[Clusters]") -> "Clusters":
    return ray.get(shared)


def _estimate(
    model: "ray.ObjectRef[bytes]", shared: "ray.ObjectRef[Clusters]", cells: list[str]
) -> "Rows":
    fit, clusters = _loaded(model).estimate_checked, _fetched(shared)
    return [{"cell": cell, **fit(clusters.data(cell)).to_dict()} for cell in cells]
