"""Every use of Ray's internals. Each says why nothing public will do.

All else goes through Ray's public interface. If a release of Ray changes one of these, the command
stops and names it, and does not run without its protection.
"""

import pkgutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from fieldfit.errors import TrainingError

LOOPBACK = "127.0.0.1"
NODE = "ray._private.node:Node"


def reread_settings(loopback: bool) -> None:
    """Loopback and the token: Ray reads their variables once, and may have done so already."""
    _set("ray._private.ray_constants:ENABLE_RAY_CLUSTER", not loopback)
    _find("ray._raylet:Config.initialize")("")
    _find("ray._raylet:AuthenticationTokenLoader.instance")().reset_cache()


@contextmanager
def without_api_server() -> Iterator[None]:
    """No metadata contact: start Ray in this block, and it leaves out its API server.

    With no dashboard, that server runs the usage module alone, which asks cloud metadata addresses
    where it is, even when usage statistics are off.
    """
    name, calls = f"{NODE}.start_api_server", []
    with _replaced(name, lambda *_, **__: calls.append(name)):
        yield
    if not calls:
        raise _changed(name)


@contextmanager
def without_idle_daemons(verbose: bool) -> Iterator[None]:
    """A quick start: in this block, Ray leaves out what serves an autoscaler or a dashboard.

    Its log monitor goes too, unless logs are shown. `ray.init` has no switch for any of them, and
    together they take three seconds of CPU.
    """
    with ExitStack() as stack:
        for daemon in ["monitor"] + ["log_monitor"] * (not verbose):
            stack.enter_context(_replaced(f"{NODE}.start_{daemon}", lambda *_: None))
        minimal = "ray._private.utils:get_dashboard_dependency_error"
        stack.enter_context(_replaced(minimal, ImportError))
        yield


@contextmanager
def ending_daemons_by(kill: Callable[[], None]) -> Iterator[None]:
    """A quick end: in this block, `ray.shutdown` calls `kill` once the driver has disconnected.

    It would give each daemon a second to save what a private Ray has no use for.
    """

    def at_once(node: Any, **_: object) -> None:
        kill()
        reap(node, check_alive=False)

    reap = _find(name := f"{NODE}.kill_all_processes")
    with _replaced(name, at_once):
        yield


def step_callback(function: Callable[[], None]) -> Any:
    """Lost nodes: a callback for Ray Data, which has a public list of them but no public class.

    Nothing else can end a pipeline whose actors wait for a node that is gone.
    """
    base = "ray.data._internal.execution.execution_callback:ExecutionCallback"
    _find(f"{base}.on_execution_step")
    return type("EachStep", (_find(base),), {"on_execution_step": lambda *_: function()})


def start_on_loopback(options: list[str]) -> None:
    """The drills' nodes: run `ray start` in this new process, with loopback as its address.

    Ray's command adds a worker node only with its multi-node switch on, and then finds its own
    address by the route to a public name server.
    """
    _set("ray._private.ray_constants:ENABLE_RAY_CLUSTER", True)
    _set("ray._private.services:node_ip_address_from_perspective", lambda _=None: LOOPBACK)
    _find("ray.scripts.scripts:start").main(options)


def _find(name: str) -> Any:
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        raise _changed(name) from None


def _set(name: str, value: object) -> Any:
    """Returns what was there."""
    original, (owner, _, attribute) = _find(name), name.replace(":", ".").rpartition(".")
    setattr(_find(owner), attribute, value)
    return original


@contextmanager
def _replaced(name: str, value: object) -> Iterator[None]:
    original = _set(name, value)
    try:
        yield
    finally:
        _set(name, original)


def _changed(name: str) -> TrainingError:
    import ray

    return TrainingError(
        f"Ray {ray.__version__} has changed {name}, which fieldfit needs; "
        "install Ray 2.61, or upgrade fieldfit"
    )
