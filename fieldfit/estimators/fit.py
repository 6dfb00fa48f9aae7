"""One data set's estimates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fieldfit.dataset import Dataset
from fieldfit.errors import InputError


class Subject(NamedTuple):
    """What a fit is shown from. Reports lie above estimators, so `load` supplies the `viewer`.

    `outliers` index the `data`'s values, and `names` are labels, as `Observations` has them.
    """

    viewer: Callable[["Fit", "Subject"], Any]
    recipe: Any
    data: Dataset
    outliers: Any
    names: Mapping[str, Any]


@dataclass(frozen=True)
class Fit:
    """`estimates` has each parameter's median and bounds, which are None if none could be made.

    `n` counts the usable observations, and `n_used` those left after any thinning. `flags`
    are the reasons not to trust it. If a transform was asked for, `transform` names the one used.

    With `robust`, `values[fit.outliers]` are the values that were set aside: `outliers` has their
    places, and for several replicates is a pair (replicates, sites). Other models give None.
    They are `table.iloc[fit.outliers]` in a table, and `array.values[fit.outliers]` in a DataArray.

    In a notebook, a fit shows as a table.
    """

    n: int
    n_used: int
    estimates: dict[str, float | None]
    flags: tuple[str, ...] = ()
    _sampler: Callable[[int, Any], Any] | None = field(default=None, repr=False, compare=False)
    transform: str | None = None
    outliers: Any = field(default=None, repr=False, compare=False)
    _subject: Subject | None = field(default=None, repr=False, compare=False)

    @property
    def empty(self) -> bool:
        """Whether nothing was estimated. Otherwise only a coefficient can be None."""
        return self._sampler is None

    def to_dict(self) -> dict[str, Any]:
        """`n`, `n_used`, then `P`, `P_lower` and `P_upper` for each parameter, and `flags`.

        >>> list(model.estimate(coords, values).to_dict())[:5]
        ['n', 'n_used', 'range', 'range_lower', 'range_upper']
        """
        row = {"n": self.n, "n_used": self.n_used, **self.estimates}
        used = {"transform": self.transform} if self.transform else {}
        return {**row, **used, "flags": list(self.flags)}

    def sample(self, n: int, seed: Any = None) -> Any:
        """`n` joint posterior draws, as a pandas DataFrame with a column for each parameter.

        They give intervals for any function of the parameters, such as the share of noise. They
        lie inside the prior, in the data's units, and have the fit's own medians and bounds. The
        coefficients of any trend and covariates are drawn too. Angles lie from 0 to 180 degrees.

        >>> draws = model.estimate(coords, values).sample(1000, seed=1)
        >>> bool((draws.noise_sd / draws.sd).quantile(0.975) < 0.5)
        True
        """
        if self._sampler is None:
            raise InputError(f"there is no estimate to draw from: {', '.join(self.flags)}")
        return self._sampler(n, seed)

    def plot(self, figure: Any = None) -> Any:
        """Draw the data, beside their variogram and the fitted one, as `estimate --plot` does.

        The result is a new figure of pyplot's, or else the matplotlib `figure` that is given.

        >>> figure = model.estimate(coords, values).plot()
        >>> figure.savefig(folder / "fit.png")
        """
        if self._subject is None:
            raise InputError("only the fit of an estimator from fieldfit.load can be drawn")
        return self._subject.viewer(self, self._subject).plot(figure)

    def _repr_html_(self) -> str | None:
        return self._subject and self._subject.viewer(self, self._subject).html()
