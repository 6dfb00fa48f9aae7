"""A user's own model: Python source that defines `prior` and `simulate`."""

import sys
import traceback
from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np

from fieldfit.errors import InputError

FILE_NAME = "<your model>"


@lru_cache(maxsize=8)
def run_source(source: str) -> dict[str, Any]:
    """The names that `source` defines."""
    module = ModuleType(f"fieldfit_model_{hash(source):x}")
    sys.modules[module.__name__] = module  # dataclasses and numba look their module up
    try:
        exec(compile(source, FILE_NAME, "exec"), vars(module))
    except Exception as error:
        raise InputError(f"the model's file does not run: {_described(error)}") from None
    if not callable(vars(module).get("simulate")):
        raise InputError("the model's file must define simulate(coords, replicates, rng, ...)")
    return vars(module)


def simulate_custom(
    source: str,
    coords: np.ndarray,
    replicates: int,
    rng: np.random.Generator,
    parameters: dict[str, float],
) -> np.ndarray:
    """The checked result of the source's `simulate`, (replicates, sites)."""
    simulate, shape = run_source(source)["simulate"], (replicates, len(coords))
    try:
        fields = np.asarray(simulate(coords.copy(), replicates, rng, **parameters))
    except Exception as error:
        fault = f"raised {_described(error)}"
    else:
        if fields.shape != shape:
            fault = f"returned shape {fields.shape}, not (replicates, sites) = {shape}"
        elif fields.dtype.kind not in "fiub":
            fault = f"returned values of type {fields.dtype}, not real numbers"
        elif count := np.count_nonzero(~np.isfinite(fields)):
            fault = f"returned {count:,} NaN or infinite values"
        else:
            return fields.astype(np.float64)
    given = ", ".join(f"{name}={value:.6g}" for name, value in parameters.items())
    raise InputError(f"your model's simulate() {fault}, at {given}")


def _described(error: Exception) -> str:
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == FILE_NAME]
    line = f" in line {frames[-1].lineno}" if frames else ""
    return f"{type(error).__name__}{line} ({error})"
