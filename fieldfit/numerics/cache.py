"""The kernels' machine code on disk, which any number of processes may fill at once.

Numba's own cache goes stale when a kernel's callee changes in another file, and is lost when the
package moves, as it does for each `ray job submit`. This one is keyed on a digest alone.
"""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock

PATIENCE = 20.0  # seconds to wait for a process that is compiling the same kernel

_digests: dict[Callable[..., Any], str] = {}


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
            return folder.absolute()
    return None


def keep(dispatcher: Any, digest: Callable[[], str]) -> None:
    """Have a kernel use the cache. Its `digest` is taken on first use, when its module is whole."""
    load_or_compile, function = dispatcher.compile, dispatcher.py_func

    def compile(signature: Any) -> Any:
        if cache_folder() is None:
            return load_or_compile(signature)
        with global_compiler_lock:
            if function not in _digests:
                _digests[function] = digest()
                dispatcher._cache = _Cache(function)
            with dispatcher._cache.claims:
                return load_or_compile(signature)

    dispatcher.compile = compile


def full_name(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__name__}"


@contextmanager
def claim(name: str, patience: float) -> Iterator[bool]:
    """Whether this thread now has `name` to itself. A claim ends with its process."""
    with ExitStack() as stack:
        try:
            lock = _lock(f"{cache_folder()}/locks/{name}", os.getpid())
            stack.enter_context(lock.acquire(patience, poll_interval=0.01))
            held = True
        except (OSError, NotImplementedError):  # out of patience, or a disk without locks
            held = False
        yield held


@cache
def _lock(path: str, process: int) -> Any:
    """One for each process: its holder may take it again, and a fork may not use its parent's."""
    from filelock import FileLock

    return FileLock(path)


class _Cache(caching.FunctionCache):
    """A missing kernel is claimed until it is saved. So it is compiled once, and two processes
    do not number different code alike in its index."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.claims, self._kernel = ExitStack(), full_name(function)
        theirs = numba.config.CACHE_LOCATOR_CLASSES
        numba.config.CACHE_LOCATOR_CLASSES = full_name(_Locator)
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_LOCATOR_CLASSES = theirs

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (found := super().load_overload(sig, target_context)) is not None:
            return found
        self.claims.enter_context(claim(self._kernel, PATIENCE))
        return super().load_overload(sig, target_context)


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file = file
        self._function = function

    def get_cache_path(self) -> str:
        return f"{cache_folder()}/{self._function.__module__}-{self.get_source_stamp()}"

    def get_source_stamp(self) -> str:
        return _digests[self._function]

    def get_disambiguator(self) -> str:
        return f"numba{numba.__version__}"

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)
