"""The large-scale trend that is removed before mapping."""

import numpy as np


def remove_latitude_trend(lat: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Residuals (n,) of the least-squares fit of `values` (n,) on 1, latitude and latitude².

    The terms are orthogonalised one by one, so a narrow band of latitudes loses no precision,
    and a term that the latitudes cannot tell from the earlier ones is left out.
    """
    if len(values) == 0 or np.ptp(values) == 0:
        return np.zeros(len(values))
    residuals = values - np.mean(values, dtype=np.float64)
    if np.ptp(lat) == 0:
        return residuals
    linear = lat - np.mean(lat, dtype=np.float64)
    linear /= np.linalg.norm(linear)
    residuals -= (residuals @ linear) * linear
    if np.any((lat > np.min(lat)) & (lat < np.max(lat))):
        quadratic = linear**2 - 1 / len(linear)
        quadratic -= (quadratic @ linear) * linear
        residuals -= (residuals @ quadratic) / (quadratic @ quadratic) * quadratic
    return residuals
