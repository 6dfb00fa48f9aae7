"""How weather stations record block maxima: on unknown margins, rounded, and with gaps."""

import numpy as np

SHAPES = (-0.2, 0.4)  # of the GEV; a positive shape is a heavy tail
STEPS = (0.01, 0.5)  # of rounding, over the GEV's scale


def record(maxima: np.ndarray, missing: float, kept: int, rng: np.random.Generator) -> np.ndarray:
    """Unit Fréchet `maxima`, (years, stations), as GEV values of location 0 and scale 1.

    Half of all records are rounded. In half, stations lose up to `missing` of their years on
    average, at random or from the start, but each keeps at least `kept`.
    """
    years, stations = maxima.shape
    shape = rng.uniform(*SHAPES) + rng.normal(0, 0.05, stations)
    values = np.expm1(shape * np.log(maxima)) / shape
    if rng.random() < 0.5:
        step = np.exp(rng.uniform(*np.log(STEPS)))
        values = step * np.round(values / step + rng.random(stations))
    if rng.random() < 0.5:
        return values
    shares = rng.uniform(0, missing) * rng.gamma(1.0, size=stations)
    turns = np.indices(maxima.shape)[0]
    turns = np.where(rng.random(stations) < rng.random(), turns, rng.permuted(turns, axis=0))
    return np.where(turns < np.minimum(rng.poisson(years * shares), years - kept), np.nan, values)
