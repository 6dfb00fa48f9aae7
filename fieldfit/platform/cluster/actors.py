"""Run tasks on a pool of Ray Data actors, and stream the results back."""

import pickle
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice
from typing import Any, TypeVar

import pyarrow as pa
import ray.data
from ray.exceptions import ObjectLostError, OutOfMemoryError, RayActorError
from threadpoolctl import threadpool_limits

from fieldfit.errors import TrainingError
from fieldfit.platform.cluster.budget import Pool, Shortage, cluster_capacity
from fieldfit.platform.cluster.internals import step_callback
from fieldfit.platform.cluster.tasks import (
    KEEP_DYING,
    SECONDS_BETWEEN_LOOKS,
    TASK_RETRIES,
    attempt,
    delivered,
)

Task = TypeVar("Task")
Result = TypeVar("Result")

# Ray Data lists a pipeline's tasks before it starts, so a very long stream is cut into several.
TASKS_PER_PIPELINE = 4_096
BUFFER_BYTES_PER_ACTOR = 128 * 2**20
SECONDS_BETWEEN_STEPS = 0.04
SECONDS_TO_MISS_A_NODE = 75.0  # Ray gives one up after five health checks of up to 13 s each


def run_on_actors(
    set_up: Callable[[], Callable[[Task], Result]],
    tasks: Iterable[Task],
    pool: Pool,
    ordered: bool = True,
) -> Iterator[Result]:
    """Yield one result for each task. Each actor calls `set_up` once, for the function to apply.

    Actors pause when the results that wait to be read fill a buffer of fixed size. The tasks of an
    actor or a node that dies run again, so a task must have no effect but its result.
    """
    remaining, watch = enumerate(tasks), _Watch(pool)
    while left := dict(islice(remaining, TASKS_PER_PIPELINE)):
        while left:
            with suppress(_ClusterChanged):
                watch.check(watch.pool)
                for number, result in _pipeline(set_up, list(left.items()), watch, ordered):
                    del left[number]
                    yield result


def _pipeline(
    set_up: Callable[[], Callable[[Task], Result]],
    numbered: list[tuple[int, Task]],
    watch: "_Watch",
    ordered: bool,
) -> Iterator[tuple[int, Result]]:
    pool = watch.pool
    dataset = task_dataset(numbered, pool, ordered)
    dataset.context.custom_execution_callback_classes = [
        step_callback(partial(watch.between_steps, pool))
    ]
    # Of a few tasks, the first actor to start would queue those that another could be running.
    queue = 1 if len(numbered) <= 4 * pool.size else None
    with warnings.catch_warnings():
        # `max_task_retries` is deprecated, but nothing else bounds the retries of a fatal task.
        warnings.filterwarnings("ignore", "`ray_remote_args` is deprecated")
        results = dataset.map_batches(
            _Actor,
            fn_constructor_args=(set_up,),
            compute=ray.data.ActorPoolStrategy(size=pool.size, max_tasks_in_flight_per_actor=queue),
            num_cpus=pool.cpus,
            max_task_retries=TASK_RETRIES,
            batch_size=None,
            batch_format="pyarrow",
        )
    lost_before = _lost_nodes()
    try:
        for bundle in results.iter_internal_ref_bundles():
            for reference in bundle.block_refs:
                while not ray.wait([reference], timeout=SECONDS_BETWEEN_LOOKS)[0]:
                    watch.check(pool)
                yield from map(_unpack, ray.get(reference)["result"])
    except (RayActorError, ObjectLostError, OutOfMemoryError) as error:
        watch.check(pool)
        _await_loss(lost_before)
        raise TrainingError(KEEP_DYING) from error


class _ClusterChanged(Exception):
    """The pipeline must start again. A lost node's actors would wait for ever to restart."""


def _lost_nodes() -> set[str]:
    return {node["NodeID"] for node in ray.nodes() if not node["Alive"]}


def _await_loss(lost_before: set[str]) -> None:
    """A dead node's tasks use up their retries before Ray knows that the node is to blame."""
    deadline = time.monotonic() + SECONDS_TO_MISS_A_NODE
    while len(ray.nodes()) > 1 and time.monotonic() < deadline:
        if _lost_nodes() - lost_before:
            raise _ClusterChanged
        time.sleep(SECONDS_BETWEEN_LOOKS)


class _Watch:
    """Keeps `pool` fitted to the cluster."""

    def __init__(self, pool: Pool) -> None:
        self.pool, self._shortage = pool, Shortage(pool.step_cpus)
        self._looked_at = self._stepped_at = 0.0

    def check(self, running: Pool) -> None:
        """Raise if a pipeline on `running` no longer fits. Ray Data's own thread asks too."""
        capacity = cluster_capacity()
        if (pool := self.pool.refitted(capacity, self._shortage.lasted(capacity))) is not self.pool:
            self.pool, self._shortage = pool, Shortage(pool.step_cpus)
        if self.pool is not running:
            raise _ClusterChanged

    def between_steps(self, running: Pool) -> None:
        """While the buffer is full, Ray Data's scheduling loop has nothing to wait on. It would
        spin, and take a third of the time of the training that it shares a process with."""
        time.sleep(max(0.0, self._stepped_at + SECONDS_BETWEEN_STEPS - time.monotonic()))
        self._stepped_at = time.monotonic()
        if self._stepped_at - self._looked_at >= SECONDS_BETWEEN_LOOKS:
            self._looked_at = self._stepped_at
            self.check(running)


def task_dataset(tasks: list[Task], pool: Pool, ordered: bool = True) -> ray.data.Dataset:
    """A block for each task, pickled in the column `task`. No read task competes for a CPU."""
    dataset = ray.data.from_blocks([pa.table({"task": [pickle.dumps(task)]}) for task in tasks])
    context = dataset.context
    context.enable_progress_bars = False
    context.print_on_execution_start = False
    context.issue_detectors_config.detectors = []  # they ask a dashboard that may not exist
    context.execution_options.preserve_order = ordered
    context.execution_options.resource_limits = ray.data.ExecutionResources.for_limits(
        object_store_memory=BUFFER_BYTES_PER_ACTOR * (pool.size + 1)
    )
    return dataset


class _Actor:
    def __init__(self, set_up: Callable[[], Callable[[Any], Any]]) -> None:
        self._set_up = set_up

    @cached_property
    def _work(self) -> Callable[[Any], Any]:
        work = self._set_up()
        threadpool_limits(1)
        return work

    def __call__(self, block: pa.Table) -> pa.Table:
        numbered = [pickle.loads(cell.as_py()) for cell in block["task"]]
        results = [(number, attempt(partial(self._run, task))) for number, task in numbered]
        return pa.table({"result": pa.array(map(pickle.dumps, results), pa.large_binary())})

    def _run(self, task: Any) -> Any:
        return self._work(task)


def _unpack(cell: pa.Scalar) -> tuple[int, Any]:
    number, result = pickle.loads(cell.as_buffer())
    return number, delivered(result)
