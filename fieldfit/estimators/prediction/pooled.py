"""Predictions from data with detection limits: those from several completed copies, as one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fieldfit.dataset import Dataset
from fieldfit.errors import InputError
from fieldfit.estimators.fitter import Fitter
from fieldfit.estimators.prediction.calibration import Z
from fieldfit.estimators.prediction.distribution import Distribution, Findings, Table
from fieldfit.estimators.prediction.exceedance import Mixture, transformed_level
from fieldfit.estimators.prediction.field import Known, Tally, in_batches, untold
from fieldfit.estimators.prediction.predictor import Predictor
from fieldfit.estimators.prediction.simulation import Draws
from fieldfit.estimators.prediction.windows import unpredictable
from fieldfit.estimators.preparation.prepared import NoEstimateError
from fieldfit.estimators.preparation.transforms import TRANSFORMS
from fieldfit.recipes.schema import MAX_SITES

SETS_OF_A_COPY = 3


class PooledPredictor:
    """As `Predictor`, for a new observation that no limit hides. Its findings have
    nothing `left_out`, since the values that were measured are no fair sample."""

    def __init__(self, fitter: Fitter, data: Dataset, level: float | None = None) -> None:
        fitter.family.check_extras(data, fitter.recipe.name)
        if (sites := np.count_nonzero(~np.isnan(data.values).all(axis=0))) > MAX_SITES:
            raise InputError(
                f"prediction from detection limits takes up to {MAX_SITES:,} sites, not "
                f"{sites:,}; divide the region"
            )
        try:
            completed = fitter.family.complete(data)
        except NoEstimateError as reason:
            raise unpredictable(reason) from None
        # They are pooled on the model's scale.
        level = None if level is None else float(transformed_level(level, data.transform))
        self._each = [
            Predictor(fitter, replace(one, transform=None), level) for one in completed.sets
        ]
        self._transform, self.columns = data.transform, self._each[0].columns
        usual = int(np.median([one.findings.outliers for one in self._each]))
        hidden = int(completed.hidden_outliers().sum())
        self.findings = Findings(usual + hidden, flags=completed.flags)

    def predict(
        self, coords: np.ndarray, known: Known, replicate: int = 0, tally: Tally = untold
    ) -> Table:
        """The spread among the copies' predictions adds to each one's own, as in Rubin's rules."""
        result = np.empty((len(self.columns), len(coords)))
        for rows in in_batches(np.arange(len(coords))):
            own = {name: column.take(rows, slice(None)) for name, column in known.items()}
            tables = [one.predict(coords[rows], own, replicate) for one in self._each]
            result[:, rows] = list(self._pooled(tables).values())
            tally(len(rows))
        return dict(zip(self.columns, result, strict=True))

    def underlying(self, coords: np.ndarray, known: Known, replicate: int = 0) -> Iterator[Mixture]:
        """Each copy's distribution of the mean plus the field. They are equally likely."""
        for one in self._each:
            yield one.underlying(coords, known, replicate)._replace(transform=self._transform)

    def draw(
        self, coords: np.ndarray, known: Known, replicate: int, draws: Draws, tally: Tally = untold
    ) -> np.ndarray:
        """The copies take turns, so the draws carry the uncertainty of the hidden values."""
        result, copies = np.empty((draws.count, len(coords))), self._each[: draws.count]
        back = TRANSFORMS[self._transform or "none"].inverse
        for turn, seed in enumerate(draws.generator().integers(2**63, size=len(copies))):
            own = Draws(len(result[turn :: len(copies)]), int(seed), draws.noise, SETS_OF_A_COPY)
            found = copies[turn].draw(
                coords, known, replicate, own, lambda n: tally(n / len(copies))
            )
            with np.errstate(over="ignore"):
                result[turn :: len(copies)] = back(found)
        return result

    def _pooled(self, tables: list[Table]) -> Table:
        centres, sds, lowers, uppers = (
            np.array([table[name] for table in tables]) for name in ("mean", "sd", "lower", "upper")
        )
        between = (1 + 1 / len(tables)) * centres.var(axis=0, ddof=1)
        sd, down, up = (
            np.sqrt((own**2).mean(axis=0) + score**2 * between)
            for own, score in ((sds, 1), (centres - lowers, Z), (uppers - centres, Z))
        )
        table = Distribution(centres.mean(axis=0), sd, -down / sd, up / sd).columns(self._transform)
        if "exceed" in self.columns:
            table["exceed"] = np.mean([one["exceed"] for one in tables], axis=0)
        return table
