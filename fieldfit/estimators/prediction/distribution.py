"""From a new observation's distribution on the model's scale, to columns in the data's unit."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from fieldfit.estimators.preparation.transforms import TRANSFORMS

COLUMNS = ("mean", "sd", "median", "lower", "upper")
NODES, WEIGHTS = hermegauss(64)

Table = dict[str, np.ndarray]


def draw_names(count: int) -> list[str]:
    """Those of the columns that hold so many simulations."""
    return [f"draw_{number}" for number in range(1, count + 1)]


def flattened(table: Table) -> Table:
    """With a column for each of any `draws`, which have one more axis than the others."""
    draws = table.get("draws", np.empty(0))
    others = {name: column for name, column in table.items() if name != "draws"}
    return others | dict(zip(draw_names(len(draws)), draws, strict=True))


class Distribution(NamedTuple):
    """On the model's scale. `lower` and `upper` are the 95% bounds, in sds from the `centre`."""

    centre: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def columns(self, transform: str | None) -> Table:
        """Quantiles go back through the transform. The mean and sd are of a normal that does."""
        inverse, mean, sd = TRANSFORMS[transform or "none"].inverse, self.centre, self.sd
        with np.errstate(over="ignore", invalid="ignore"):
            if transform not in (None, "none"):
                values = inverse(self.centre[:, None] + self.sd[:, None] * NODES)
                mean = values @ WEIGHTS / WEIGHTS.sum()
                sd = np.sqrt((values - mean[:, None]) ** 2 @ WEIGHTS / WEIGHTS.sum())
            quantiles = [inverse(self.centre + z * self.sd) for z in (0, self.lower, self.upper)]
        return dict(zip(COLUMNS, [mean, sd, *quantiles], strict=True))


class Findings(NamedTuple):
    """What a predictor learned of its data. `outliers` counts the values set aside. `left_out` has
    some of the others, and the prediction of each from the rest. For counts, `usual_size` stands
    in for an exposure or trials that a site lacks."""

    outliers: int = 0
    left_out: tuple[np.ndarray, Table] | None = None
    flags: tuple[str, ...] = ()
    usual_size: float | None = None


class _Moments(NamedTuple):
    mean: np.ndarray
    sd: np.ndarray


class Prediction(_Moments):
    """Of a new observation at each site, noise included. It unpacks to `mean` and `sd`, and also
    has the `median`, and the 95% bounds `lower` and `upper`. If a level was given, `exceed` is the
    probability that the value without noise lies above it. Any `draws` are joint simulations,
    along a first axis of their own."""

    median: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    exceed: np.ndarray
    draws: np.ndarray
    underlying_lower: np.ndarray  # these two are for counts
    underlying_upper: np.ndarray

    @classmethod
    def of(cls, table: Table) -> "Prediction":
        """From COLUMNS, and any others."""
        made = cls(table["mean"], table["sd"])
        vars(made).update({name: table[name] for name in table if name not in cls._fields})
        return made

    @property
    def columns(self) -> Table:
        """All by name, as `pandas.DataFrame` takes them. Draws are draw_1, draw_2 and so on."""
        return flattened(self._asdict() | vars(self))
