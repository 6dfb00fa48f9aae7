"""A trained estimator, as users call it. Nothing here imports torch."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fieldfit.adapters.kinds import is_labelled
from fieldfit.dataset import EXTRAS, Dataset
from fieldfit.errors import InputError
from fieldfit.estimators.adapted import adapted
from fieldfit.estimators.bootstrap import bootstrap
from fieldfit.estimators.fit import Fit, Subject
from fieldfit.estimators.fitter import Fitter, on_threads
from fieldfit.estimators.networks.network import Network
from fieldfit.estimators.preparation.design import check_design
from fieldfit.estimators.preparation.transforms import transformed
from fieldfit.estimators.saved import load_network, save_network
from fieldfit.observations.screening import arrays
from fieldfit.observations.traits import Traits

if TYPE_CHECKING:
    from fieldfit.estimators.prediction.distribution import Prediction
    from fieldfit.estimators.returns.analysis import Returns


class Estimator(Fitter):
    """Posterior medians and 95% intervals for data at any sites. `fieldfit.load` gives one.

    `parameters` names what is estimated, `recipe` is how the estimator was trained, `assessment`
    how it did on fresh simulations, and `source` where it was loaded from. The method is that of
    Sainsbury-Dale, Zammit-Mangion, Richards and Huser (arXiv 2310.02600).

    The methods' examples use `model = fieldfit.load("gp")`, and 500 `values` at `coords` in the
    unit square, simulated with range 0.1, sd 2 and noise_sd 0.5.
    """

    def __init__(self, network: Network, assessment: dict[str, Any] | None = None) -> None:
        super().__init__(network)
        self.assessment = assessment
        self.source: str | None = None
        self.viewer: Callable[[Fit, Subject], Any] | None = None
        self._traits = Traits.of(self.family)

    def __repr__(self) -> str:
        return f"<fieldfit estimator '{self.recipe.name}' of {', '.join(self.parameters)}>"

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Estimator":
        """Read a folder written by `save`, which has an example. Nothing in it is unpickled."""
        estimator = cls(*load_network(Path(folder)))
        estimator.source = str(folder)
        return estimator

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `estimator.json` and `weights.safetensors` in `folder`, which is made if need be.

        >>> model.save(folder)
        >>> fieldfit.load(folder).estimate(coords, values) == model.estimate(coords, values)
        True
        """
        save_network(Path(folder), self._network, self.assessment)

    @adapted
    def estimate(
        self,
        coords: Any,
        values: Any,
        geographic: bool = False,
        *,
        covariates: Any = None,
        trend: str = "none",
        transform: str = "none",
        exposure: Any = None,
        trials: Any = None,
        below: Any = None,
        screen: bool = True,
    ) -> Fit:
        """Fit `values`, (n,) or (replicates, n), observed at `coords`, (n, 2). NaN is missing.

        Estimates are in the data's own units. With `geographic`, `coords` are longitude and
        latitude in degrees, and ranges are in km. Data that allow no estimate give a flag, and
        arrays that cannot be read an `InputError`. A table's columns named lon and lat, or x and y,
        may come in either order. `screen` leaves out stray sites and copied rows, and gives a
        `DataWarning` for those, for layers at one site, and for groups that lie far apart.

        >>> fit = model.estimate(coords, values)
        >>> fit.estimates["range_lower"] < 0.1 < fit.estimates["range_upper"]
        True
        >>> model.estimate(coords[:5], values[:5]).flags
        ('too_few_sites',)

        The mean may be linear in `covariates`: a DataFrame, a dict of columns, or an (n, p) array,
        whose columns are named x0, x1 and so on. Text is categorical. A column of a dict may be
        (replicates, n). A `trend`, "linear" or "quadratic", adds a polynomial in the coordinates.
        With a `transform`, "log", "sqrt" or "auto", all estimates describe the transformed values.

        >>> height = np.cos(40 * coords[:, 0])
        >>> fit = model.estimate(coords, values + 3 * height, covariates={"height": height})
        >>> fit.estimates["beta_height_lower"] < 3 < fit.estimates["beta_height_upper"]
        True
        >>> model.estimate(coords, np.exp(values), transform="auto").transform
        'log'

        Counts for `poisson` may have an `exposure`, and successes for `binomial` their `trials`.
        Both are 1 by default. For `robust`, a value is a detection limit that the truth lies under
        where `below` is true. Each of the three is one for all, or (n,), or (replicates, n).

        `coords` may also be a DataFrame, a GeoDataFrame, shapely's points, an xarray DataArray or
        Dataset, or what `fieldfit.read` gives. The other arguments may then name its columns, and
        `values` may be left out if there is one choice. Its coordinate system decides between plane
        and sphere. `x=` and `y=`, or `lon=` and `lat=`, name coordinates that have no usual names.
        `replicate=` names the column that tells fields apart; a DataArray's time does so by itself.

        >>> import pandas as pd
        >>> soil = pd.DataFrame(coords, columns=["x", "y"]).assign(zinc=values, height=height)
        >>> model.estimate(soil, "zinc", covariates=["height"]).n
        500
        """
        extras = {"exposure": exposure, "trials": trials, "below": below}
        data = Dataset.of(arrays.in_order(coords), values, geographic, covariates, trend, **extras)
        data = self._ready(data, coords, screen, transform)
        fit = self.estimate_checked(data)
        lone = any(len(c.levels or ()) == 1 for c in data.covariates.values())
        if lone or None in fit.estimates.values():
            check_design(data)
        return self._shown(fit, data)

    def estimate_many(
        self,
        pairs: Iterable[Any],
        geographic: bool = False,
        threads: int | None = None,
        *,
        covariates: Any = None,
        trend: str = "none",
        transform: str = "none",
        exposure: Any = None,
        trials: Any = None,
        below: Any = None,
        screen: bool = True,
    ) -> list[Fit]:
        """A fit for each (coords, values), in order, on `threads` cores: by default all.

        `covariates` has an entry for each pair, and is otherwise as for `estimate`. But one that is
        constant or collinear in a data set is no error here: its coefficient is None. So have
        `exposure`, `trials` and `below`, unless one number serves for all. A pair may be a table
        and a column's name, or one object that `estimate` takes alone; names then serve for all.

        >>> west = coords[:, 0] < 0.5
        >>> fits = model.estimate_many((coords[half], values[half]) for half in (west, ~west))
        >>> sum(fit.n for fit in fits)
        500
        """
        given = {"covariates": covariates, "exposure": exposure, "trials": trials, "below": below}
        if given := {name: each for name, each in given.items() if each is not None}:
            pairs = list(pairs)
            given = {name: _one_each(name, each, len(pairs)) for name, each in given.items()}
        found = {}
        shared = {"trend": trend} | ({"geographic": True} if geographic else {})

        @adapted
        def fit(number: int, coords: Any, values: Any, geographic: bool = False, **own: Any) -> Fit:
            own.pop("screen", None)
            data = Dataset.of(arrays.in_order(coords), values, geographic, **own)
            if screen:
                data, found[number] = arrays.screened(data, coords, self._traits)
            data = transformed(data, transform, self.family.counted)
            return self._shown(self.estimate_checked(data), data)

        def estimate(numbered: tuple[int, Any]) -> Fit:
            number, data = numbered
            paired = isinstance(data, tuple | list) and len(data) == 2
            if not (paired or isinstance(data, Dataset) or is_labelled(data, None)):
                raise InputError(f"data set {number} is not a pair (coords, values)")
            try:
                if isinstance(data, Dataset):  # from a file, which was screened as a whole
                    return self.estimate_checked(data)
                own = {name: each[number] for name, each in given.items()}
                return fit(number, *(data if paired else (data, None)), **shared, **own)
            except InputError as error:
                raise InputError(f"data set {number}: {error}") from None

        fits = on_threads(estimate, enumerate(pairs), threads)
        for number in sorted(found):
            arrays.warn(found[number], f"data set {number}: ")
        return fits

    @adapted
    def predict(
        self,
        coords: Any,
        values: Any,
        at: Any,
        geographic: bool = False,
        *,
        covariates: Any = None,
        at_covariates: Any = None,
        trend: str = "none",
        transform: str = "none",
        exposure: Any = None,
        trials: Any = None,
        at_exposure: Any = None,
        at_trials: Any = None,
        below: Any = None,
        exceed: float | None = None,
        draws: int | None = None,
        seed: int | None = 0,
        noise: bool = True,
        screen: bool = True,
    ) -> "Prediction":
        """The mean and sd of a new observation, noise included, at each of the sites `at`, (m, 2).

        Each is (m,), or (replicates, m) for several replicates. They come from kriging, with
        parameters estimated in windows around each site, so the model cannot be one of maxima.

        >>> mean, sd = model.predict(coords[:400], values[:400], at=coords[400:])
        >>> bool(np.mean(np.abs(values[400:] - mean) < 1.96 * sd) > 0.9)
        True

        The result also has `median`, and the 95% bounds `lower` and `upper`. All are in the unit
        of `values`, whatever the `transform`. The other keywords are as for `estimate`.
        The sites' own covariates are `at_covariates`, or further columns of a DataFrame `at`.

        >>> height = np.cos(40 * coords[:, 0])
        >>> found = model.predict(
        ...     coords, np.exp(values + height), at=[[0.5, 0.5]], transform="log",
        ...     covariates={"height": height}, at_covariates={"height": [0.4]},
        ... )
        >>> bool(0 < found.lower[0] < found.median[0] < found.mean[0] < found.upper[0])
        True

        With `exceed`, a level in the unit of `values`, the result's `exceed` is the probability
        that the underlying value, which has no noise, lies above that level.

        >>> found = model.predict(coords, values, at=coords, exceed=np.median(values))
        >>> round(float(found.exceed.mean()), 1)
        0.5

        With `draws`, the result's `draws` has so many conditional simulations of the new
        observations, (draws, m) or (draws, replicates, m). They are joint over the sites and carry
        the parameters' uncertainty, so they give intervals for a sum or a peak. `seed` fixes them.
        With `noise=False` they are of the underlying value, and the other results do not change.

        >>> found = model.predict(coords[:400], values[:400], at=coords[400:], draws=200)
        >>> low, high = np.quantile(found.draws.mean(axis=1), [0.005, 0.995])
        >>> bool(low < values[400:].mean() < high)
        True

        From counts, all are a rate or a prevalence. A new count has `at_exposure` or `at_trials`,
        or else the data's median. The `median` is the underlying value's, and its 95% bounds are
        `underlying_lower` and `underlying_upper`.

        >>> cases = np.random.default_rng(0).binomial(50, 1 / (1 + np.exp(-values / 2)))
        >>> found = fieldfit.load("binomial").predict(coords, cases, at=coords, trials=50)
        >>> bool(np.corrcoef(found.median, values)[0, 1] > 0.9)
        True

        The data may be any object that `estimate` takes, and the result is then of the kind of
        `at`: a DataFrame or a GeoDataFrame with its index, or for a DataArray a Dataset on its
        cells. Sites in another coordinate system are converted, and one that lacks a covariate is
        NaN. Arrays of data with an array or a plain DataFrame `at` give the pair, as above.

        >>> import xarray as xr
        >>> axes = {"y": np.arange(20.0), "x": np.arange(25.0)}
        >>> image = np.sin(xr.DataArray(values.reshape(20, 25) / 20, axes).cumsum("x"))
        >>> image[5:8, 5:8] = np.nan
        >>> bool(image.fillna(model.predict(image, at=image)["mean"]).notnull().all())
        True
        """
        from fieldfit.estimators.prediction import arguments
        from fieldfit.estimators.prediction.predictors import predict

        level, wanted = arguments.as_level(exceed, "exceed"), arguments.as_draws(draws, seed, noise)
        extras = {"exposure": exposure, "trials": trials, "below": below}
        data = Dataset.of(coords, values, False, covariates, trend, **extras)
        sites = arguments.site_coords(at, coords, list(data.covariates))
        # On a plane, sites with no names can only be in the same order as the others.
        if geographic or (arrays.roles_of(coords) and arrays.roles_of(sites)):
            coords, sites = arrays.in_order(coords), arrays.in_order(sites)
            data = Dataset.of(coords, values, geographic, covariates, trend, **extras)
        data = self._ready(data, coords, screen, transform)
        sites, known = arguments.site_covariates(data, sites, at, at_covariates)
        sizes = arguments.site_sizes(self, len(sites), exposure=at_exposure, trials=at_trials)
        return predict(self, data, sites, known, level, sizes, wanted)

    @adapted
    def returns(
        self,
        coords: Any,
        values: Any,
        geographic: bool = False,
        *,
        periods: Any = None,
        levels: Any = None,
        stations: Any = None,
        names: Any = None,
        seed: int = 0,
        screen: bool = True,
    ) -> "Returns":
        """Return levels and joint chances from raw annual maxima, `values`, (years, stations).

        The result has two DataFrames, with 95% bounds. `stations` has each one's GEV parameters,
        and its level for each of `periods`: by default 10, 50 and 100 years. `chances` has the
        chance that `any`, and that `all`, of the `stations` pass theirs in one year, and the same
        for each of `levels`, in the unit of the values. The stations are all by default, or else
        some of the `names`, or with no names, rows of `coords` from 0. `seed` fixes the chances.

        >>> rain = 30 + 10 * np.random.default_rng(0).gumbel(size=(40, 20))
        >>> found = fieldfit.load("brown-resnick").returns(
        ...     coords[:20], rain, periods=[100], stations=[0, 1]
        ... )
        >>> bool(found.stations.level_100_lower[0] < 76 < found.stations.level_100_upper[0])
        True
        >>> round(float(found.chances["any"][0]), 2)
        0.02
        """
        from fieldfit.estimators.returns import analysis

        analysis.require_maxima(self)
        question = analysis.Question.of(periods, levels, seed)
        data = Dataset.of(arrays.in_order(coords), values, geographic)
        known, chosen = analysis.given_stations(data, len(coords), names, stations)
        data = self._ready(data, coords, screen)
        return analysis.find_returns(self, data, known, chosen, question)

    @adapted
    def bootstrap(
        self,
        coords: Any,
        values: Any,
        *,
        method: str = "parametric",
        draws: int = 400,
        seed: int = 0,
        geographic: bool = False,
        covariates: Any = None,
        trend: str = "none",
        transform: str = "none",
        exposure: Any = None,
        trials: Any = None,
        below: Any = None,
        screen: bool = True,
    ) -> dict[str, np.ndarray]:
        """Each parameter's estimates, (draws,), from new data sets like this one (Efron, 1979).

        `parametric` simulates them from the fit, at the same sites and with the same gaps.
        `nonparametric` resamples whole replicates. A draw that allows no estimate is NaN.
        The other keywords are as for `estimate`, and the mean's coefficients get draws too.

        >>> draws = model.bootstrap(coords, values, draws=50)
        >>> round(float(np.median(draws["noise_sd"])), 1)
        0.5
        """
        extras = {"exposure": exposure, "trials": trials, "below": below}
        data = Dataset.of(arrays.in_order(coords), values, geographic, covariates, trend, **extras)
        data = self._ready(data, coords, screen, transform)
        return bootstrap(self, data, method, draws, seed)

    def _shown(self, fit: Fit, data: Dataset) -> Fit:
        if self.viewer is None:
            return fit
        subject: Any = Subject(self.viewer, self.recipe, data, fit.outliers, {})
        return Fit(**vars(fit) | {"_subject": subject})  # `replace` is several times slower

    def _ready(self, data: Dataset, coords: Any, screen: bool, transform: str = "none") -> Dataset:
        self.family.check_extras(data, self.recipe.name)
        if screen:
            data, findings = arrays.screened(data, coords, self._traits)
            arrays.warn(findings)
        return transformed(data, transform, self.family.counted)


def _one_each(name: str, given: Any, count: int) -> Any:
    named = isinstance(given, list) and given and all(isinstance(one, str) for one in given)
    if isinstance(given, str) or (np.isscalar(given) if name in EXTRAS else named):
        return [given] * count
    if not isinstance(given, list | tuple) or len(given) != count:
        raise InputError(f"{name} must be a list of {count}: one for each data set")
    return given
