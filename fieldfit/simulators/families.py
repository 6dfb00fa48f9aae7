"""The spatial models that a recipe may name."""

from collections.abc import Callable

import numpy as np

from fieldfit.simulators.gaussian import simulate_gaussian
from fieldfit.simulators.schlather import simulate_schlather

# Each takes (coords, replicates, rng, **parameters) and returns (replicates, sites).
FAMILIES: dict[str, Callable[..., np.ndarray]] = {
    "gaussian": simulate_gaussian,
    "schlather": simulate_schlather,
}
