"""Joint draws of the linear predictor η of new counts."""

import numpy as np

from fieldfit.estimators.latent.field import HiddenField
from fieldfit.estimators.prediction.field import in_batches
from fieldfit.estimators.prediction.kriging import Local, weighted
from fieldfit.estimators.prediction.paths import Path
from fieldfit.estimators.prediction.simulation import Draws

SMOOTHNESS = 0.5
ROUNDING = 1e-3  # of the field's sd: it is known at the data's sites only as float32


def draw_hidden(
    field: HiddenField,
    path: Path,
    rows: np.ndarray,
    design: np.ndarray,
    draws: Draws,
    shared: np.random.Generator,
    rng: np.random.Generator,
) -> np.ndarray:
    """(draws, m), each from a draw of its own that the `field` holds. The targets are in the order
    of the `path`, with their `rows` of the data and of the `design`."""
    sets, count = field.draws(), draws.count
    found = np.empty((len(design), count))
    owns = np.array_split(shared.permutation(count), len(sets))
    turns = [slice(some[0], some[-1] + 1) for some in in_batches(np.arange(len(design)))]
    neighbours = [path.neighbours(some, rows[some]) for some in turns]
    for own, chosen in zip(owns[:count], shared.permutation(len(sets)), strict=False):
        (reach, sd, noise_sd), at_data, coefficients = sets[chosen]
        logs = [*np.log([reach, sd, ROUNDING * sd, SMOOTHNESS], dtype=float), 0, 0]
        fields = rng.standard_normal((len(design), len(own)))
        for some, near in zip(turns, neighbours, strict=True):
            local = Local.of(np.tile(logs, (len(near), 1)), np.zeros((len(near), 3)), False)
            step = path.step(some, near, local)
            fields[some] *= step.sd[:, None]
            fields[some] += weighted(step.of_data, rows[some], at_data[:, : len(own)])
            path.follow(some, step, fields)
        noise = draws.noise * noise_sd * rng.standard_normal(fields.shape)
        found[:, own] = design @ coefficients[:, : len(own)] + fields + noise
    return found.T
