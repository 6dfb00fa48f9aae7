"""The one place that decides how many processes run and what each asks of Ray.

Ray waits without a word for resources that never come. So the requests of one step always sum to
no more than the cluster has: where cores are few, each process asks for a share of one.
"""

import math
import os
import time
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from fieldfit.errors import InputError, TrainingError
from fieldfit.machine import local_cpus
from fieldfit.platform.cluster.autoscaling import autoscaler_limits
from fieldfit.progress import say

if TYPE_CHECKING:
    from fieldfit.recipes.schema import Resources

MOST_SIMULATORS_PER_CPU = 4
# A worker that waits for simulations leaves its core idle. Up to this many CPUs that loss is large,
# so simulators share the workers' cores. They pause by themselves when they are ahead.
FEW_CPUS = 4
SECONDS_FOR_NODES_TO_COME = 300.0
GROWTH_WORTH_A_RESTART = 1.5


@dataclass(frozen=True)
class Capacity:
    """What a step may use: a whole cluster, or a part of one.

    `cpus` and `gpus` count what an autoscaler may add. The absent ones are not running now.
    """

    cpus: float
    gpus: float = 0
    absent_cpus: float = 0
    absent_gpus: float = 0

    @property
    def running_cpus(self) -> int:
        return math.floor(self.cpus - self.absent_cpus)

    @property
    def running_gpus(self) -> int:
        return math.floor(self.gpus - self.absent_gpus)


@dataclass(frozen=True)
class Pool:
    """A number of like processes, and what each asks for.

    They were budgeted from `cluster_cpus`, for a step that asks for `step_cpus` in all. A pool may
    grow with its cluster up to the size `most`.
    """

    size: int
    cpus: float
    gpus: float = 0
    cluster_cpus: float = field(default=0, compare=False)
    step_cpus: float = field(default=0, compare=False)
    most: int = field(default=0, compare=False)

    def refitted(self, capacity: Capacity, starved: bool = False) -> "Pool":
        """Itself, unless the cluster has shrunk or grown, or is `starved` of nodes that never came.

        A smaller pool reserves nothing, and so fits.
        """
        if starved and capacity.running_cpus < 1:
            raise no_nodes("any work")
        if starved or capacity.cpus < self.cluster_cpus:
            had = self.step_cpus if starved else self.cluster_cpus
            size = min(self.size, max(1, math.floor(self.size * capacity.running_cpus / had)))
            return replace(self, size=size, cpus=0, cluster_cpus=capacity.cpus, step_cpus=0)
        if min(capacity.running_cpus, self.most) >= GROWTH_WORTH_A_RESTART * self.size:
            return batch_pool(capacity, self.most)
        return self


class Shortage:
    """Times the wait for nodes that were lost, or that a cloud cannot supply. Ray has no limit."""

    def __init__(self, cpus: float, gpus: float = 0) -> None:
        self._cpus, self._gpus = cpus, gpus
        self._most, self._since = 0, time.monotonic()

    def lasted(self, capacity: Capacity) -> bool:
        """Whether too little has been running, with nothing added, for too long."""
        cpus, gpus = capacity.running_cpus, capacity.running_gpus
        if (cpus >= self._cpus and gpus >= self._gpus) or cpus + gpus > self._most:
            self._most, self._since = cpus + gpus, time.monotonic()
            return False
        return time.monotonic() - self._since >= SECONDS_FOR_NODES_TO_COME


@dataclass(frozen=True)
class TrainingBudget:
    """The training workers, and the simulation actors that feed each one of them."""

    workers: Pool
    simulators: Pool


def joined_address() -> str | None:
    """The cluster that RAY_ADDRESS names, or None where Ray is to be embedded."""
    address = os.environ.get("RAY_ADDRESS", "")
    return None if address in ("", "local") else address


def cluster_capacity() -> Capacity:
    """What the connected Ray has, or can grow to."""
    import ray

    resources = ray.cluster_resources()
    cpus, gpus = resources.get("CPU", 0), resources.get("GPU", 0)
    most_cpus, most_gpus = autoscaler_limits()
    absent = max(0, most_cpus - cpus), max(0, most_gpus - gpus)
    return Capacity(max(cpus, most_cpus), max(gpus, most_gpus), *absent)


def await_first_cpu() -> None:
    """A job may be submitted before the workers are up, and would be budgeted for none."""
    import ray

    if cluster_capacity().running_cpus:
        return
    say("Waiting for a node with CPUs")
    demand, shortage = ray.remote(num_cpus=1)(lambda: None).remote(), Shortage(1)
    while not (capacity := cluster_capacity()).running_cpus:
        if shortage.lasted(capacity):
            raise no_nodes("any work")
        time.sleep(1)
    ray.cancel(demand)


def no_nodes(work: str) -> TrainingError:
    """The error that ends a shortage."""
    return TrainingError(
        f"for {SECONDS_FOR_NODES_TO_COME / 60:g} minutes the cluster has lacked the nodes for "
        f"{work}; add nodes or lower the recipe's resources, and run the same command again"
    )


def refuse_early(asked: "Resources") -> None:
    """Refuse, without starting Ray, what an embedded Ray could never hold."""
    if not joined_address():
        training_budget(asked, Capacity(local_cpus(), _local_gpus() if asked.gpu is True else 0))


def training_budget(asked: "Resources", capacity: Capacity) -> TrainingBudget:
    """Share `capacity` among workers and simulators, or refuse what it can never hold.

    Only what the recipe names makes a cluster grow: by default, simulators fill the running CPUs,
    and workers take GPUs that are running.
    """
    workers, cpus = asked.workers, math.floor(capacity.cpus)
    if workers > cpus:
        raise InputError(f"resources.workers is {workers}, but there are only {cpus} CPU(s)")
    if asked.gpu is True and capacity.gpus < workers:
        raise InputError(
            f"resources.gpu needs {workers} GPU(s), but Ray can get only {capacity.gpus:g}; "
            "set it to auto or false"
        )
    if (asked.simulators or 0) > MOST_SIMULATORS_PER_CPU * cpus:
        raise InputError(
            f"resources.simulators is {asked.simulators}, but {cpus} CPU(s) hold at most "
            f"{MOST_SIMULATORS_PER_CPU * cpus}"
        )
    spare = capacity.running_cpus - (workers if cpus > FEW_CPUS else 0)
    each = max(1, (asked.simulators or spare) // workers)
    share = _share(cpus, workers * (1 + each))
    gpus = int(asked.gpu is True or (bool(asked.gpu) and capacity.running_gpus >= workers))
    simulators = Pool(each, share, 0, cpus, step_cpus=workers * (1 + each) * share)
    return TrainingBudget(Pool(workers, share, gpus, cpus), simulators)


def batch_pool(capacity: Capacity, tasks: int) -> Pool:
    """An actor on every running core, but no more actors than there are tasks."""
    if capacity.cpus < 1:
        raise InputError("Ray has no CPUs; start a node that has some")
    size = max(1, min(capacity.running_cpus, tasks))
    return Pool(size, 1, 0, capacity.cpus, step_cpus=size, most=tasks)


def trial_pool(asked: "Resources", capacity: Capacity, parallel: int | None = None) -> Pool:
    """A sweep's trials, each on one CPU. Only `parallel` makes a cluster grow.

    By default they take GPUs only if there is one for each, since too few would hold them up.
    """
    training_budget(asked, capacity)
    room = min(capacity.cpus, capacity.gpus if asked.gpu is True else math.inf)
    size = max(1, math.floor(min(room, parallel or capacity.running_cpus)))
    gpus = int(asked.gpu is True or (bool(asked.gpu) and capacity.running_gpus >= size))
    return Pool(size, 1, gpus, capacity.cpus)


def _local_gpus() -> int:
    import torch

    return torch.cuda.device_count()


def _share(cpus: int, processes: int) -> float:
    """The largest of 1, 1/2, 1/4 ... that fits. Such shares fill a node exactly."""
    return float(2.0 ** -max(0, math.ceil(math.log2(processes / cpus))))
