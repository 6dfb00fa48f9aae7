"""The decorator behind every compiled kernel, and its cache on disk.

Numba's own cache goes stale when a kernel's callee changes in another file, and is lost when the
package moves, as it does for each `ray job submit`. This one is keyed on source text alone.
"""

import gc
import hashlib
import inspect
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Not the whole of fast-math: NaN and infinity keep their meaning.
FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}

_OPTIONS = {"fastmath": FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}

_digests: dict[str, str] = {}
_parts: set[Callable[..., Any]] = set()


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, without the GIL, and cache the machine code."""
    _digests.setdefault(function.__module__, _digest(function))
    theirs = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{_Locator.__name__}"
    try:
        compiler = numba.njit(cache=cache_folder() is not None, nogil=True, **_OPTIONS)
        return cast(Function, compiler(function))
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = theirs


def part(function: Function) -> Function:
    """For a function that only kernels call. It compiles sooner, having no entry from Python."""
    _digests.setdefault(function.__module__, _digest(function))
    _parts.add(function)
    return cast(Function, register_jitable(**_OPTIONS)(function))


@cache
def cache_folder() -> Path | None:
    """The first writable of `FIELDFIT_CACHE`, the user's cache folder and a temporary one."""
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    owner = os.getuid() if hasattr(os, "getuid") else 0
    spare = Path(tempfile.gettempdir(), f"fieldfit-{owner}")
    for folder in (Path(os.environ.get("FIELDFIT_CACHE") or Path(user, "fieldfit")), spare):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        # The cache holds code, so a folder that someone else put in a shared place is not used.
        if folder != spare or folder.lstat().st_uid == owner:
            return folder
    return None


def _digest(function: Callable[..., Any]) -> str:
    """A hash of the function's module and of the modules whose compiled code it imports."""
    used = {
        getattr(value, "py_func", None) or getattr(value, "_defn", None)
        for value in function.__globals__.values()
        if type(value).__module__.startswith("numba.")
    } | _parts.intersection(filter(inspect.isfunction, function.__globals__.values()))
    modules = {callee.__module__ for callee in used if callee} | {function.__module__, __name__}
    return hashlib.sha256("".join(map(_source, sorted(modules))).encode()).hexdigest()[:16]


@cache
def _source(module: str) -> str:
    return _digests.get(module, "") + Path(str(sys.modules[module].__file__)).read_text("utf-8")


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file = file
        self._function = function

    def get_cache_path(self) -> str:
        return f"{cache_folder()}/{self._function.__module__}-{self.get_source_stamp()}"

    def get_source_stamp(self) -> str:
        return _digests[self._function.__module__]

    def get_disambiguator(self) -> str:
        return f"numba{numba.__version__}"

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)


class _Announcer(event.Listener):
    """Says once why the first call is slow, and spares the compiler the garbage collector."""

    said, depth, collects = False, 0, False

    def on_start(self, started: Any) -> None:
        if self.depth == 0 and started.data["dispatcher"].py_func.__module__ not in _digests:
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
