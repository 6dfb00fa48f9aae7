"""Compiling on every core, during the first fit on a machine.

`plans.json` has the kernels that each model's fit calls, in order, with their arguments' types.
While the fit compiles them from the first on, helper processes work back from the last, and it
finds theirs in the cache. A plan that is wrong, or a helper that fails, costs only time.
"""

import gc
import json
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from multiprocessing import parent_process
from pathlib import Path
from pkgutil import resolve_name
from subprocess import DEVNULL, PIPE, Popen
from typing import Any

from numba import types
from numba.core import event

from fieldfit.numerics.cache import cache_folder, claim, full_name
from fieldfit.numerics.digests import ENROLLED

PLANS = Path(__file__).with_name("plans.json")
MOST_HELPERS = 5  # more would only wait for the largest kernel

_fit: ContextVar[tuple[str, ExitStack] | None] = ContextVar("fit", default=None)


@contextmanager
def helped(model: str) -> Iterator[None]:
    """If a kernel of the `model`'s plan must be compiled within, helpers run until the end."""
    with ExitStack() as ending:
        ending.callback(_fit.reset, _fit.set((model, ending)))
        yield


def _plan(file: Path, model: str) -> list[Any]:
    return list(json.loads(file.read_text("utf-8")).get(model, ()))


def numba_type(spelling: Any) -> Any:
    """From a number's "int64", an array's "float32 2 C", a tuple's list or a named one's dict."""
    if isinstance(spelling, list):
        return types.BaseTuple.from_types([*map(numba_type, spelling)])
    if isinstance(spelling, dict):
        ((name, fields),) = spelling.items()
        return types.BaseTuple.from_types([*map(numba_type, fields)], resolve_name(name))
    number, *array = spelling.split()
    kind = getattr(types, number)
    return types.Array(kind, int(array[0]), array[1], "readonly" in array) if array else kind


def _spare_cores() -> int:
    """There are none where Ray or a pool has shared them out, or inside another program."""
    from fieldfit.machine import local_cpus

    shared = parent_process() or ("ray" in sys.modules and sys.modules["ray"].is_initialized())
    if shared or not Path(sys.executable or "").name.lower().startswith("python"):
        return 0
    return min(local_cpus() - 1, MOST_HELPERS)


def _start(model: str, ending: ExitStack) -> None:
    """Of all the fits that share a cache, one at a time has helpers."""
    if not (cache_folder() and (count := _spare_cores())):
        return
    if not ending.enter_context(claim("helpers", 0)):
        return
    command = [sys.executable, "-B", "-P", "-m", __name__, str(PLANS), model]
    env = os.environ | {
        "FIELDFIT_CACHE": str(cache_folder()),
        "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
        "OPENBLAS_NUM_THREADS": "1",
        "NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING": "1",  # it colours errors that are never raised
    }
    with suppress(OSError):
        for _ in range(count):
            helper = Popen(command, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL, env=env)
            ending.callback(ending.enter_context(helper).kill)


class _Starter(event.Listener):
    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if function in ENROLLED and (fit := _fit.get()):
            name = full_name(function)
            if any(name == planned for planned, *_ in _plan(PLANS, fit[0])):
                _fit.set(None)
                _start(*fit)

    def on_end(self, ended: Any) -> None:
        pass


def _leave_with_parent() -> None:
    """The pipe closes however the parent ends."""
    os.read(0, 1)
    os._exit(0)


def _help(plan: list[Any]) -> None:
    gc.disable()
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    for name, *arguments in reversed(plan):
        with suppress(Exception), claim(name, 0) as mine:
            if mine:
                resolve_name(name).compile(tuple(map(numba_type, arguments)))


event.register("numba:compile", _Starter())

if __name__ == "__main__":
    _help(_plan(Path(sys.argv[1]), sys.argv[2]))
