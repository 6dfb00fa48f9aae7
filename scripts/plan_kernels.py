"""Rewrite `fieldfit/numerics/plans.json`, from the kernels that a small fit of each model calls.

Run it when a kernel is added, renamed or given other arguments. A test says when that is due.
"""

import json
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from numba import types
from numba.core.registry import CPUDispatcher

import fieldfit
from fieldfit.numerics.cache import full_name
from fieldfit.numerics.helpers import PLANS, numba_type

MODELS = ("gp", "matern", "robust", "poisson", "binomial")


def spelling(kind: Any) -> Any:
    """The inverse of `numba_type`."""
    if isinstance(kind, types.BaseNamedTuple):
        return {full_name(kind.instance_class): [*map(spelling, kind)]}
    if isinstance(kind, types.BaseTuple):
        return [*map(spelling, kind)]
    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}" + " readonly" * (not kind.mutable)
    return str(kind)


def plan(model: str) -> list[Any]:
    """For a new process, in which Numba has yet to look for the code of any kernel."""
    calls, look_for = [], CPUDispatcher._compile_for_args

    def noted(kernel: Any, *arguments: Any) -> Any:
        signature = [*map(kernel.typeof_pyval, arguments)]
        spelled = [*map(spelling, signature)]
        assert [*map(numba_type, spelled)] == signature, f"a plan cannot spell {signature}"
        calls.append([full_name(kernel.py_func), *spelled])
        return look_for(kernel, *arguments)

    CPUDispatcher._compile_for_args = noted
    rng, estimator = np.random.default_rng(0), fieldfit.load(model)
    coords = rng.random((250, 2))
    values = np.sin(9 * coords).sum(axis=1) + rng.normal(0, 0.3, 250)
    if estimator.family.counted:
        values = rng.binomial(20, 1 / (1 + np.exp(1 - values)))
    estimator.estimate(coords, values, trials=20 if model == "binomial" else None)
    return calls


def text() -> str:
    """JSON, with a line for each kernel."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        lines = [",\n  ".join(map(json.dumps, calls)) for calls in pool.map(plan, MODELS)]
    plans = (f'"{model}": [\n  {calls}\n]' for model, calls in zip(MODELS, lines, strict=True))
    return "{\n" + ",\n".join(plans) + "\n}\n"


if __name__ == "__main__":
    if sys.argv[1:] != ["--check"]:
        PLANS.write_text(text(), "utf-8")
    elif text() != PLANS.read_text("utf-8"):
        sys.exit("The kernels have changed. Run: python scripts/plan_kernels.py")
