"""The decorators behind all compiled code."""

import gc
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from fieldfit.numerics import digests, inlined
from fieldfit.numerics.cache import cache_folder, keep

Function = TypeVar("Function", bound=Callable[..., Any])

# Not the whole of fast-math: NaN and infinity keep their meaning.
FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}

_OPTIONS = {"fastmath": FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
_COMPILER = digests.source(__name__) + digests.source(inlined.__name__)


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, without the GIL, and cache the machine code."""
    digests.enrol(function)
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        keep(dispatcher, lambda: digests.digest(function, _COMPILER))
    return cast(Function, dispatcher)


def part(function: Function) -> Function:
    """For a function that only kernels call. It compiles sooner, having no entry from Python."""
    digests.enrol(function)
    return cast(Function, register_jitable(**_OPTIONS)(function))


class _Announcer(event.Listener):
    """Says once why the first call is slow, and spares the compiler the garbage collector."""

    said, depth, collects = False, 0, False

    def on_start(self, started: Any) -> None:
        if self.depth == 0 and started.data["dispatcher"].py_func not in digests.ENROLLED:
            return
        if self.depth == 0:
            self.collects = gc.isenabled()
            gc.disable()
        self.depth += 1
        if not self.said:
            self.said = True
            place = f"once; they are kept in {cache_folder()}" if cache_folder() else "in memory"
            print(f"fieldfit: compiling kernels for this CPU, {place}", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        if self.depth == 1 and self.collects:
            gc.enable()
        self.depth = max(self.depth - 1, 0)


event.register("numba:compile", _Announcer())
