"""What every kind of predictor offers, and which kind a family takes."""

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from fieldfit.dataset import Covariate, Dataset
from fieldfit.estimators.fitter import Fitter
from fieldfit.estimators.prediction.distribution import Findings, Prediction, Table
from fieldfit.estimators.prediction.field import SIZE, Known, Tally, untold
from fieldfit.estimators.prediction.pooled import PooledPredictor
from fieldfit.estimators.prediction.predictor import Predictor
from fieldfit.estimators.prediction.rates import RatePredictor
from fieldfit.estimators.prediction.simulation import Draws


class Predicts(Protocol):
    """Predictions from one data set. Its `columns` are COLUMNS, and `exceed` if it has a level."""

    columns: tuple[str, ...]
    findings: Findings

    def predict(
        self, coords: np.ndarray, known: Known, replicate: int, tally: Tally = untold
    ) -> Table:
        """Each of `columns`, (m,), at `coords`, (m, 2), with NaN where a site lacks an input."""

    def draw(
        self, coords: np.ndarray, known: Known, replicate: int, draws: Draws, tally: Tally = untold
    ) -> np.ndarray:
        """Joint draws, (draws, m), of the new observations that `predict` describes, or of the
        underlying value if the `draws` have no noise."""


# By a family's `predicts_by`. The number is the level to exceed, in the data's original unit.
PREDICTORS: dict[str, Callable[[Fitter, Dataset, float | None], Predicts]] = {
    "kriging": Predictor,
    "rates": RatePredictor,
}


def predictor_for(fitter: Fitter, data: Dataset, level: float | None) -> Predicts:
    """The kind that the model's family asks for, unless there are detection limits."""
    if data.hidden.any():
        return PooledPredictor(fitter, data, level)
    return PREDICTORS[fitter.family.predicts_by](fitter, data, level)


def predict(
    fitter: Fitter,
    data: Dataset,
    at: np.ndarray,
    covariates: Mapping[str, Covariate],
    level: float | None = None,
    sizes: np.ndarray | None = None,
    draws: Draws | None = None,
) -> Prediction:
    """Predictions, (m,) for one field, or (replicates, m) for several. Counts may have `sizes`:
    the exposure or trials at each site."""
    replicates, known = range(len(data.values)), with_sizes(covariates, sizes)
    if draws is not None:
        draws.check(len(replicates) * len(at))
    predictor = predictor_for(fitter, data, level)
    fields = [predictor.predict(at, known, r) for r in replicates]
    for replicate, field in enumerate(fields):
        if draws is not None:
            field["draws"] = predictor.draw(at, known, replicate, draws)
    if len(fields) == 1:
        return Prediction.of(fields[0])
    return Prediction.of({k: np.stack([field[k] for field in fields], -2) for k in fields[0]})


def with_sizes(covariates: Mapping[str, Covariate], sizes: np.ndarray | None) -> Known:
    """All that is known at some sites."""
    return covariates if sizes is None else {**covariates, SIZE: Covariate(sizes[None])}
