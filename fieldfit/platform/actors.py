"""Run tasks on a pool of Ray Data actors, and stream the results back."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import islice
from typing import Any, TypeVar

import pyarrow as pa
import ray.data
from threadpoolctl import threadpool_limits

from fieldfit.errors import InputError, TrainingError
from fieldfit.platform.budget import Pool

Task = TypeVar("Task")
Result = TypeVar("Result")

# Ray Data lists a pipeline's tasks before it starts, so a very long stream is cut into several.
TASKS_PER_PIPELINE = 4_096
BUFFER_BYTES_PER_ACTOR = 128 * 2**20


def run_on_actors(
    set_up: Callable[[], Callable[[Task], Result]],
    tasks: Iterable[Task],
    pool: Pool,
    ordered: bool = True,
) -> Iterator[Result]:
    """Yield one result for each task. Each actor calls `set_up` once, for the function to apply.

    Actors pause when the results that wait to be read fill a buffer of fixed size. The tasks of an
    actor that dies run again, so a task must have no effect but its result.
    """
    remaining = iter(tasks)
    while some := list(islice(remaining, TASKS_PER_PIPELINE)):
        results = task_dataset(some, pool, ordered).map_batches(
            _Actor,
            fn_constructor_args=(set_up,),
            compute=ray.data.ActorPoolStrategy(size=pool.size),
            num_cpus=pool.cpus,
            batch_size=None,
            batch_format="pyarrow",
        )
        for block in results.iter_batches(batch_size=None, batch_format="pyarrow"):
            yield from map(_unpack, block["result"])  # type: ignore[arg-type]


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
        results = [self._run(pickle.loads(task.as_py())) for task in block["task"]]
        return pa.table({"result": pa.array(map(pickle.dumps, results), pa.large_binary())})

    def _run(self, task: Any) -> Any:
        try:
            return self._work(task)
        except (InputError, TrainingError) as error:
            return error  # Ray would bury its one line in a traceback


def _unpack(cell: pa.Scalar) -> Any:
    result = pickle.loads(cell.as_buffer())
    if isinstance(result, InputError | TrainingError):
        raise result
    return result
