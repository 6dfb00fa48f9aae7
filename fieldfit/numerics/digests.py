"""A hash of all that goes into a kernel's machine code, by which the cache knows it.

That is the source of each module whose compiled code it reaches, and the value of each constant
that this code reads: Numba freezes those, wherever they came from.
"""

import hashlib
import sys
from collections.abc import Callable, Iterator
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

ENROLLED: set[Callable[..., Any]] = set()  # every kernel and part


def enrol(function: Callable[..., Any]) -> None:
    """Read the sources now, since the files may change between an import and a first call."""
    ENROLLED.add(function)
    _read_ahead(function.__module__)


def digest(function: Callable[..., Any], salt: str) -> str:
    return _hash("\n".join([salt, *_ingredients(function, (), set())]).encode())


@cache
def source(module: str) -> str:
    """A hash of the module's file."""
    return _hash(Path(str(sys.modules[module].__file__)).read_bytes())


@cache
def _read_ahead(module: str) -> None:
    source(module)
    for value in list(vars(sys.modules[module]).values()):
        if function := _compiled(value):
            source(function.__module__)


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _compiled(value: Any) -> Any:
    """The Python function behind a kernel, a part or an intrinsic."""
    if type(value).__module__.startswith("numba."):
        return getattr(value, "py_func", None) or getattr(value, "_defn", None)
    return value if isinstance(value, FunctionType) and value in ENROLLED else None


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return sum(inner, code.co_names)


def _ingredients(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """What a `value` brings to code that uses it, and that looks up these `names`."""
    inner: Any = ()
    if function := _compiled(value):
        if function not in seen:
            seen.add(function)
            yield source(function.__module__)
            names, known = _names(function.__code__), function.__globals__
            inner = [known[name] for name in names if name in known]
            inner += [function.__defaults__, *function.__annotations__.values()]
    elif isinstance(value, ModuleType):
        if (value, names) not in seen:
            seen.add((value, names))
            inner = [vars(value)[name] for name in names if name in vars(value)]
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {_hash(value.tobytes())}"
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | Enum):
        yield repr(value)
    elif isinstance(value, tuple):
        yield f"tuple of {len(value)}"
        inner = type(value), *value
    elif isinstance(value, type):
        yield f"{value.__name__} {getattr(value, '_fields', '')}"
    for each in inner:
        yield from _ingredients(each, names, seen)
