"""The spatial models that come with fieldfit."""

from collections.abc import Callable

import numpy as np

from fieldfit.simulators import brown_resnick, schlather
from fieldfit.simulators.gaussian import simulate_gaussian

# Each takes (coords, replicates, rng, **parameters) and returns (replicates, sites).
FAMILIES: dict[str, Callable[..., np.ndarray]] = {
    "gaussian": simulate_gaussian,
    "schlather": schlather.simulate_schlather,
    "brown-resnick": brown_resnick.simulate_brown_resnick,
}
# Each takes (distance, range, smoothness).
EXTREMAL_COEFFICIENTS = {
    "schlather": schlather.extremal_coefficient,
    "brown-resnick": brown_resnick.extremal_coefficient,
}
