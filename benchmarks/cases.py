"""Simulated data sets that suit each model, at uniform sites in the unit square."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import expit

from fieldfit.estimators.families.family import Estimates
from fieldfit.simulators.gaussian import simulate_gaussian

TRIALS = 20


@dataclass(frozen=True)
class Case:
    """`truth` holds the parameters that are scored, and `given` any keywords of `estimate`."""

    coords: np.ndarray
    values: np.ndarray
    truth: dict[str, float]
    given: dict[str, Any] = field(default_factory=dict)


def cases_for(model: str, n: int, count: int) -> list[Case]:
    """Fewer are the first of more."""
    return [SUITED[model](n, np.random.default_rng([n, index])) for index in range(count)]


def error(fits: list[Estimates], cases: list[Case]) -> float:
    """The root mean squared error of the parameters' logarithms."""
    pairs = zip(fits, cases, strict=True)
    ratios = [fit[name] / true for fit, case in pairs for name, true in case.truth.items()]
    return float(np.sqrt(np.mean(np.log(ratios) ** 2)))


def _truth(rng: np.random.Generator) -> dict[str, float]:
    return {"range": rng.uniform(0.05, 0.3), "sd": 1.0, "noise_sd": rng.uniform(0.1, 1)}


def _gp(n: int, rng: np.random.Generator) -> Case:
    coords, truth = rng.random((n, 2)), _truth(rng)
    return Case(coords, simulate_gaussian(coords, 1, rng, smoothness=1, **truth)[0], truth)


def _matern(n: int, rng: np.random.Generator) -> Case:
    coords, truth = rng.random((n, 2)), _truth(rng) | {"smoothness": 2 ** rng.uniform(-1, 1)}
    return Case(coords, simulate_gaussian(coords, 1, rng, **truth)[0], truth)


def _robust(n: int, rng: np.random.Generator) -> Case:
    """Stretched along an axis, and with no outliers, so that the peer's model holds too."""
    case, stretch = _matern(n, rng), rng.uniform(1, 3)
    covariates, mean = _covariates(case.coords, rng)
    coords, truth = case.coords * stretch ** np.array([0.5, -0.5]), {"anisotropy": stretch}
    return Case(coords, case.values + mean, case.truth | truth, {"covariates": covariates})


def _poisson(n: int, rng: np.random.Generator) -> Case:
    coords, linear, truth, given = _latent(n, rng)
    return Case(coords, rng.poisson(np.exp(1 + linear)), truth, given)


def _binomial(n: int, rng: np.random.Generator) -> Case:
    coords, linear, truth, given = _latent(n, rng)
    return Case(coords, rng.binomial(TRIALS, expit(linear)), truth, given | {"trials": TRIALS})


def _latent(n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, dict, dict]:
    """Next to no noise, for which the peer has no term."""
    coords, truth = rng.random((n, 2)), {"range": rng.uniform(0.05, 0.3), "sd": 1.0}
    (hidden,) = simulate_gaussian(coords, 1, rng, smoothness=0.5, noise_sd=0.03, **truth)
    covariates, mean = _covariates(coords, rng)
    return coords, hidden + mean, truth, {"covariates": covariates}


def _covariates(coords: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """One with a pattern in space and one without, and the mean that they give."""
    both = rng.normal(0, (0.3, 1), (len(coords), 2))
    both[:, 0] += np.sin(coords @ rng.normal(0, 4, 2))
    return both, both @ rng.normal(0, 0.4, 2)


SUITED: dict[str, Callable[[int, np.random.Generator], Case]] = {
    "gp": _gp,
    "matern": _matern,
    "robust": _robust,
    "poisson": _poisson,
    "binomial": _binomial,
}
