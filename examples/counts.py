"""Counts, such as of animals at survey sites, whose log intensity is a Gaussian field.

The likelihood integrates over the whole hidden field, but simulating takes three lines.
"""

import numpy as np
from scipy.spatial.distance import cdist

prior = {
    "range": {"log_uniform": [0.03, 0.5]},  # a share of the diameter
    "log_mean": {"uniform": [-1, 3]},
    "spread": {"uniform": [0.2, 1.5]},
}


def simulate(coords, replicates, rng, range, log_mean, spread):
    """Return (replicates, sites). Draw every random number from `rng`."""
    correlation = np.exp(-cdist(coords, coords) / range) + 1e-8 * np.eye(len(coords))
    field = rng.standard_normal((replicates, len(coords))) @ np.linalg.cholesky(correlation).T
    return rng.poisson(np.exp(log_mean + spread * field))
