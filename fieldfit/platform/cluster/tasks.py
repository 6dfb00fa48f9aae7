"""Run plain Ray tasks, one on each core at a time.

They start seconds sooner than a pipeline of Ray Data, which loads itself in several processes.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

import ray
from ray.exceptions import NodeDiedError, ObjectLostError, OutOfMemoryError, WorkerCrashedError

from fieldfit.errors import InputError, TrainingError
from fieldfit.platform.cluster.budget import Shortage, cluster_capacity, no_nodes

TASK_RETRIES = 5
SECONDS_BETWEEN_LOOKS = 2.0
KEEP_DYING = "Ray's actors keep dying, perhaps for want of memory (--verbose shows Ray's logs)"

Work = Callable[[], Any]


class Tasks:
    """Work under way, in processes whose title has this `name`.

    The task of a worker or a node that dies runs again, so it must have no effect but its result.
    """

    def __init__(self, name: str) -> None:
        self._remote = ray.remote(num_cpus=1, max_retries=TASK_RETRIES)(attempt).options(name=name)
        self._running: list[ray.ObjectRef[Any]] = []
        self._shortage = Shortage(1)

    def start(self, works: Iterable[Work]) -> None:
        """Take only what the running cores can start now. A queue would make a cluster grow."""
        capacity = cluster_capacity()
        if self._shortage.lasted(capacity):
            raise no_nodes("any work")
        room = max(1, capacity.running_cpus) - len(self._running)
        self._running += map(self._remote.remote, islice(works, max(0, room)))

    def results(self, works: Iterable[Work] = ()) -> Iterator[Any]:
        """Of all that was started, and of `works`, in any order."""
        self.start(left := iter(works))
        while self._running:
            done, self._running = ray.wait(self._running, timeout=SECONDS_BETWEEN_LOOKS)
            self.start(left)
            yield from map(_result, done)


def attempt(work: Work) -> Any:
    """Its result, or an error of our own as a value, which `delivered` raises."""
    try:
        return work()
    except (InputError, TrainingError) as error:
        return error  # Ray would bury its one line in a traceback


def delivered(result: Any) -> Any:
    """The result of an `attempt`."""
    if isinstance(result, InputError | TrainingError):
        raise result
    return result


def _result(reference: "ray.ObjectRef[Any]") -> Any:
    try:
        return delivered(ray.get(reference))
    except (WorkerCrashedError, NodeDiedError, ObjectLostError, OutOfMemoryError) as error:
        raise TrainingError(KEEP_DYING) from error
