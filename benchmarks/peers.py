"""GPBoost, fitting a linear mean and a Matérn field, at the fastest of its settings."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.cases import Case
from benchmarks.effort import BRIEF
from fieldfit.estimators.families.family import Estimates

VECCHIA = {"gp_approx": "vecchia", "num_neighbors": 20}
CLOSED_FORM = {"cov_fct_shape": 1.5}  # any other smoothness near 1 needs Bessel functions
ANY_SMOOTHNESS = {"cov_function": "matern_estimate_shape"}
EACH_AXIS = {"cov_function": "matern_ard_estimate_shape"}
POISSON = {"likelihood": "poisson", "cov_fct_shape": 0.5}
DEFAULT, LOOSE, FISHER = "default", "L-BFGS to 1e-3", "Fisher scoring to 1e-3"
# None asks for intervals, which would take it longer.
SETTINGS = {
    DEFAULT: {},
    LOOSE: {"optimizer_cov": "lbfgs", "delta_rel_conv": 1e-3},
    FISHER: {"optimizer_cov": "fisher_scoring", "delta_rel_conv": 1e-3},
}


@dataclass(frozen=True)
class Peer:
    """The fastest `setting`, with its `fits` and their `seconds` in all. On the sets where they
    were raced, the default took `slowdown` times as long."""

    setting: str
    fits: list[Estimates]
    seconds: float
    slowdown: float | None

    def beside_default(self, ratio: float) -> str:
        return f"; {ratio * self.slowdown:,.0f} times its default" if self.slowdown else ""


def fastest_gpboost(cases: list[Case], model: dict[str, Any], raced: int) -> Peer:
    """The settings race on the first `raced` cases, and the winner fits the rest, whatever its
    error. With none to race on, the loose one is taken."""
    import gpboost  # noqa: F401, so that no fit is charged for it

    slow = "gp_approx" in model and "cov_function" in model
    fisher = "likelihood" not in model and not (BRIEF and slow)
    tried = {
        name: [_timed(case, model, name) for case in cases[:raced]]
        for name in [LOOSE, DEFAULT] + [FISHER] * fisher
    }
    times = {name: sum(seconds for seconds, _ in runs) for name, runs in tried.items()}
    best = min(times, key=times.__getitem__)
    runs = tried[best] + [_timed(case, model, best) for case in cases[raced:]]
    slowdown = times[DEFAULT] / times[best] if raced else None
    return Peer(best, [fit for _, fit in runs], sum(seconds for seconds, _ in runs), slowdown)


def _timed(case: Case, chosen: dict[str, Any], setting: str) -> tuple[float, Estimates]:
    from gpboost import GPModel

    chosen = {"cov_function": "matern", "cov_fct_shape": 1.0} | chosen
    ones = np.ones((len(case.values), 1))
    design = np.hstack([ones, case.given.get("covariates", ones[:, :0])])
    started = time.perf_counter()
    model = GPModel(gp_coords=case.coords, num_parallel_threads=1, **chosen)
    model.fit(y=case.values, X=design, params=dict(SETTINGS[setting]))
    found = list(np.asarray(model.get_cov_pars()).ravel())
    return time.perf_counter() - started, _in_our_terms(found, chosen)


def _in_our_terms(found: list[float], chosen: dict[str, Any]) -> Estimates:
    noise, variance, *scales = [0.0] * ("likelihood" in chosen) + found
    smoothness = scales.pop() if len(scales) > 1 else chosen["cov_fct_shape"]
    return {
        "range": np.exp(np.log(scales).mean()) / np.sqrt(2 * smoothness),  # theirs includes √(2ν)
        "sd": np.sqrt(variance),
        "noise_sd": np.sqrt(noise),
        "smoothness": smoothness,
        "anisotropy": max(scales) / min(scales),
    }
