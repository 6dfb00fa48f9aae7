"""Start a private Ray on this machine, or join the cluster that RAY_ADDRESS names.

Left to its defaults, Ray listens on the external interface, asks cloud metadata addresses where it
runs, and writes a token into the home folder. An embedded Ray does none of that.
"""

import logging
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import psutil

from fieldfit.errors import InputError, TrainingError
from fieldfit.machine import local_cpus
from fieldfit.platform import FIXED_POOLS
from fieldfit.platform.cluster import head
from fieldfit.platform.cluster.autoscaling import EMBEDDED
from fieldfit.platform.cluster.budget import await_first_cpu, joined_address
from fieldfit.platform.cluster.internals import (
    ending_daemons_by,
    reread_settings,
    without_api_server,
    without_idle_daemons,
)
from fieldfit.platform.cluster.machine import object_store_bytes
from fieldfit.platform.cluster.quiet import output_dropped, silenced
from fieldfit.platform.cluster.stopping import (
    exit_on_sigterm,
    exiting_on_sigterm,
    families,
    kill_families,
    uninterrupted,
)

ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"], "1"
)
PRIVATE = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # the node's address is loopback, on Linux too
    "RAY_AUTH_MODE": "token",
    "RAY_AUTH_SKIP_METRICS": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
    "NCCL_SOCKET_IFNAME": "lo",
}
LEAN = {
    EMBEDDED: "1",
    # Ray Train would wait for an API server to appear. Under an unknown scheme it gives up at once.
    "RAY_API_SERVER_ADDRESS": "fieldfit://none",
    "RAY_enable_metrics_collection": "0",  # nothing reads metrics or events without a dashboard
    "RAY_task_events_report_interval_ms": "0",
    "RAY_worker_niceness": "0",
    "RAY_TRAIN_METRICS_ENABLED": "0",
    "RAY_TRAIN_ENABLE_PREEMPTION_WATCHER": "0",
    "RAY_TRAIN_HEALTH_CHECK_INTERVAL_S": "0.5",
}
# Ray's sockets lie about 70 characters below its folder, and a socket's path holds 103 to 107.
LONGEST_TEMP_FOLDER = 16


@contextmanager
def ray_session(verbose: bool = False) -> Iterator[None]:
    """Provide Ray for the block. Inside another session, or the caller's own Ray, use that one."""
    import ray

    if ray.is_initialized():
        yield
        return
    session = _joined(address, verbose) if (address := joined_address()) else _embedded(verbose)
    with nullcontext() if verbose else silenced(), session:
        yield


def private_environment() -> dict[str, str]:
    """Variables under which Ray keeps to loopback, with a new token."""
    return PRIVATE | {"RAY_AUTH_TOKEN": secrets.token_hex(32)}


@contextmanager
def _embedded(verbose: bool) -> Iterator[None]:
    import ray

    folder = _private_folder()
    earlier = set(psutil.Process().children())
    daemons: set[psutil.Process] = set()

    with _environment(private_environment() | LEAN), _cleaned(folder), exiting_on_sigterm():
        try:
            try:
                _start(folder, verbose)
            except Exception as error:  # Ray raises plain ones, as when the machine is too busy
                raise TrainingError(f"Ray did not start: {error}") from error
            finally:
                daemons = set(psutil.Process().children()) - earlier
            exit_on_sigterm()
            with head.watching(head.OwnHead(daemons, folder)):
                yield
        finally:
            with uninterrupted():
                started = families(daemons)  # Ray's own shutdown orphans some
                try:
                    with ending_daemons_by(lambda: kill_families(started)):
                        ray.shutdown()
                finally:
                    kill_families(started)
    reread_settings(loopback=sys.platform != "linux")


def _init(verbose: bool, **options: Any) -> None:
    import ray

    if verbose:
        ray.init(**options)
        return
    # The C++ core writes to stderr itself, and announces even this level.
    with _environment({"RAY_BACKEND_LOG_LEVEL": "fatal"}), output_dropped():
        ray.init(log_to_driver=False, logging_level=logging.ERROR, **options)


def _start(folder: Path, verbose: bool) -> None:
    cpus = local_cpus()
    reread_settings(loopback=True)
    # Ray's daemons, and so its workers, inherit this environment. The driver gets its own back.
    with _environment(ONE_THREAD), without_api_server(), without_idle_daemons(verbose):
        _init(
            verbose,
            address="local",
            num_cpus=cpus,
            resources={"TPU": 0},  # a detected TPU would be looked up at a metadata address
            object_store_memory=object_store_bytes(cpus),
            include_dashboard=False,
            _temp_dir=str(folder),
        )


@contextmanager
def _joined(address: str, verbose: bool) -> Iterator[None]:
    import ray

    if "://" in address:
        raise InputError(
            f"RAY_ADDRESS={address} is not a cluster's HOST:PORT or 'auto'; "
            "to run on a distant cluster, use `ray job submit`"
        )
    failure = f"cannot join Ray at RAY_ADDRESS={address}"
    if address != "auto" and not head.answers(address):  # Ray would try for minutes
        raise InputError(f"{failure}: nothing answers there; give the head's HOST:PORT")
    with exiting_on_sigterm():
        try:
            _init(verbose, address=address, runtime_env={"env_vars": FIXED_POOLS})
        except Exception as error:  # a plain one, where the head runs another version
            raise InputError(f"{failure}: {error}") from None
        try:
            exit_on_sigterm()
            with head.watching(head.ClusterHead(ray.get_runtime_context().gcs_address)):
                await_first_cpu()
                yield
        finally:
            ray.shutdown()


def _private_folder() -> Path:
    short = len(tempfile.gettempdir()) <= LONGEST_TEMP_FOLDER
    return Path(tempfile.mkdtemp(prefix="fieldfit-", dir=None if short else "/tmp"))


@contextmanager
def _cleaned(folder: Path) -> Iterator[None]:
    """Remove Ray's folder afterwards, unless its logs may explain a failure."""
    keep = False
    try:
        yield
    except Exception as error:
        keep = not isinstance(error, InputError | TrainingError)
        if keep:
            error.add_note(f"Ray's logs are in {folder / 'session_latest' / 'logs'}")
        raise
    finally:
        if not keep:
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _environment(changes: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
