"""What every model says of itself. A new one overrides `parameters`, `simulate` and what differs.

Nothing outside this folder asks which model it has. It calls these hooks, in the order below.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from fieldfit.dataset import EXTRAS, Dataset
from fieldfit.errors import InputError
from fieldfit.estimators.censoring.completion import Completed
from fieldfit.estimators.features.summaries import moments, normal_scores, standard_scores
from fieldfit.estimators.features.variograms import Binned, variogram
from fieldfit.estimators.preparation.design import Design, coefficient_names
from fieldfit.estimators.preparation.prepared import NoEstimateError, Preparation, Prepared
from fieldfit.estimators.preparation.targets import Targets
from fieldfit.recipes.schema import MIN_SITES, Distribution, Model, Summaries
from fieldfit.simulators.priors import Interval, sample_prior

Values = dict[str, float]
Estimates = dict[str, float | None]
# For each group of replicates that share their sites: those, and (replicates, sites, features).
Panels = list[tuple[np.ndarray, np.ndarray]]
Baseline = Callable[[Prepared], Values]
Draws = dict[str, np.ndarray]
# A density head's draws in prepared units, given the positions at which their quantiles are to lie.
Learned = Callable[[np.ndarray], Draws]

DIAMETERS = {"free": 1.0, "scaled": 2**0.5, "given": None}


class Parameter(NamedTuple):
    """It changes with the unit of `length`, or of `value`, or neither. A `hidden` one is
    estimated, but is no column of a fit. One that is the `axis_of` another is that one's
    direction, in degrees clockwise from north, where 180 is 0 again."""

    meaning: str
    scale: Literal["length", "value"] | None = None
    hidden: bool = False
    axis_of: str | None = None


@dataclass(frozen=True)
class Summary:
    """What a network is told of a data set, and the `state` that `truth` and `report` get back.

    `start` has the positions, (targets, levels), that it corrects. `checks` show data unlike the
    simulations. `panels` are those of `Family.nodes`, if they were worked out on the way.
    """

    start: np.ndarray
    summaries: list[np.ndarray]
    checks: list[np.ndarray]
    panels: Panels | None = None
    state: Any = None


class Reported(NamedTuple):
    """A fit's data, the network's quantiles, and the `estimates` that `report` made of them.
    The family has `kept` what else its draws need."""

    data: Prepared
    positions: np.ndarray
    estimates: Mapping[str, Any]
    kept: Any = None


def residual_variogram(data: Dataset, angle: float | None = None) -> Binned:
    """Of the values less any trend and covariates, in all directions or at one `angle`."""
    if data.has_terms:
        bins = variogram(data.points, Design.of(data).residuals, angle)
        return replace(bins, method="empirical, of residuals")
    return variogram(data.points, data.values, angle)


@dataclass(frozen=True)
class Family:
    """A spatial model under one recipe's prior, `settings` for summaries, and quantile `levels`."""

    model: Model
    settings: Summaries = field(default_factory=Summaries)
    levels: tuple[float, ...] = ()

    # The recipe keys that it accepts.
    takes_units: ClassVar[tuple[str, ...]] = ("given", "free")
    takes_margins: ClassVar[tuple[str, ...]] = ("given",)
    takes_source: ClassVar[bool] = False
    # Which of a data set's `EXTRAS` it fits, and whether its values are counts.
    takes_extras: ClassVar[tuple[str, ...]] = ()
    counted: ClassVar[bool] = False
    # Its own flags, each with the sentence that users see.
    flags: ClassVar[dict[str, str]] = {}
    # A network moves a pilot's median at most this many widths, and a gap's logarithm this far.
    leeway: ClassVar[tuple[float, float]] = 1.0, 1.5
    # Its key in `PREDICTORS`, of `prediction/predictors.py`.
    predicts_by: ClassVar[str] = "kriging"
    kriges: ClassVar[bool] = False
    refines: ClassVar[bool] = False
    sets_aside: ClassVar[bool] = False

    # Parameters

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Estimated or fixed, in the order of a fit's columns."""
        raise NotImplementedError

    def check(self) -> None:
        """Raise a ValueError if the recipe's `model` does not suit this family."""
        model = self.model
        if (model.source is not None) != self.takes_source:
            raise ValueError("a custom model, and no other, names its file with `file: NAME.py`")
        if model.units not in self.takes_units:
            units = " or ".join(map(repr, self.takes_units))
            raise ValueError(f"a {model.family} model takes units {units}")
        if model.margins not in self.takes_margins:
            raise ValueError("only a max-stable model has margins to fit")

    def check_prior(self, needed: set[str], smoothest: float) -> None:
        """For a prior of exactly these parameters, which include range and smoothness."""
        model = self.model
        if set(model.prior) != needed:
            raise ValueError(
                f"the prior of a {model.family} model with units '{model.units}' needs exactly "
                f"{', '.join(sorted(needed))}, not {', '.join(sorted(model.prior)) or 'nothing'}"
            )
        if model.bounds("range")[0] <= 0 or ("sd" in needed and model.bounds("sd")[1] <= 0):
            raise ValueError("range and sd must be above 0")
        if negative := [name for name in sorted(needed) if model.bounds(name)[0] < 0]:
            raise ValueError(f"{negative[0]} cannot be below 0")
        if not 0.1 <= model.bounds("smoothness")[0] <= model.bounds("smoothness")[1] <= smoothest:
            raise ValueError(f"smoothness must lie between 0.1 and {smoothest}")

    def check_sites(self, most: int) -> None:
        """Raise a ValueError if fields cannot be simulated at this many sites."""

    @cached_property
    def prior(self) -> dict[str, Interval]:
        """The recipe's, fixed parameters included."""
        return {
            name: Interval(*self.model.bounds(name), isinstance(p, Distribution) and not p.uniform)
            for name, p in self.model.prior.items()
        }

    def target_priors(self) -> Mapping[str, Interval | None]:
        """What the network estimates. None is a prior that is flat in the logarithm."""
        return {name: prior for name, prior in self.prior.items() if not prior.fixed}

    @cached_property
    def targets(self) -> Targets:
        """The network's outputs, in the order of `parameters`."""
        priors, known = self.target_priors(), self.parameters
        hidden = [name for name in known if known[name].hidden]
        ordered = {name: priors[name] for name in known if name in priors}
        return Targets(ordered, hidden, self.levels)

    @property
    def angles(self) -> list[str]:
        """The parameters that are directions."""
        return [name for name, parameter in self.parameters.items() if parameter.axis_of]

    @property
    def rescales(self) -> bool:
        """Whether distances count as shares of the diameter, so that any region will do."""
        return self.model.units != "given"

    @property
    def unit_free(self) -> bool:
        """Whether parameters have no natural size, so that errors are judged by logarithms."""
        return self.model.units == "free"

    def sizes(self, length: float, spread: float = 1.0) -> Values:
        """What one prepared unit of each parameter is in the data's own units."""
        factors = {"length": length, "value": spread, None: 1.0}
        return {name: factors[parameter.scale] for name, parameter in self.parameters.items()}

    def fixed(self, length: float = 1.0) -> Values:
        """The parameters that the prior fixes, where its unit of distance is `length`."""
        sizes = self.sizes(length)
        return {name: p.low * sizes[name] for name, p in self.prior.items() if p.fixed}

    # Simulation

    def draw_parameters(self, coords: np.ndarray, rng: Generator) -> Values:
        """From the prior, in the units of `coords`."""
        sizes = self.sizes(self.preparation.length(coords))
        return {name: value * sizes[name] for name, value in sample_prior(self.prior, rng).items()}

    def simulate(
        self, coords: np.ndarray, replicates: int, rng: Generator, parameters: Values
    ) -> np.ndarray:
        """Independent fields, (replicates, sites)."""
        raise NotImplementedError

    def observe(self, data: Dataset, rng: Generator) -> Dataset:
        """In half of the sets, lose up to `model.missing` of the values, but no site altogether."""
        replicates, sites = data.values.shape
        if not self.model.missing or replicates == 1 or rng.random() < 0.5:
            return data
        lost = rng.random(data.values.shape) < rng.uniform(0, self.model.missing)
        lost[rng.integers(replicates, size=sites), np.arange(sites)] = False
        return Dataset(data.coords, np.where(lost, np.nan, data.values))

    def for_training(self, data: Dataset) -> Dataset:
        """A simulated set, as a user might ask to have it fitted."""
        return data

    @property
    def stand_in(self) -> Model:
        """A model that runs the same kernels, and is safe to simulate only to compile them."""
        return self.model

    # From data to a fit

    @property
    def raw_maxima(self) -> bool:
        """Whether the data are block maxima on unknown margins, one for each site and replicate."""
        return self.model.margins != "given"

    @property
    def least_sites(self) -> int:
        """With fewer, nothing is estimated."""
        return MIN_SITES

    @cached_property
    def preparation(self) -> Preparation:
        """How `prepare` scales and screens."""
        return Preparation(DIAMETERS[self.model.units], least_sites=self.least_sites)

    def prepare(self, data: Dataset) -> Prepared:
        """The data in their own frame and units. Raises `NoEstimateError` if they allow no fit."""
        return self.preparation(data)

    def complete(self, data: Dataset) -> Completed:
        """If it takes `below`: copies of the data, with draws in place of the detection limits."""
        raise NotImplementedError

    def tamed(self, values: np.ndarray) -> np.ndarray:
        """Prepared values without heavy tails."""
        return np.arcsinh(values)

    def bounded(self, values: np.ndarray) -> np.ndarray:
        """Prepared values with a finite variance, for a variogram."""
        return self.tamed(values)

    def nodes(self, data: Prepared) -> Panels:
        """The inputs of the graph layers. Oriented ones get the values on three scales."""
        panels = [(points, self.tamed(values)[..., None]) for points, values in data.panels()]
        if not self.model.oriented:
            return panels
        others = standard_scores(data.values), normal_scores(data.values)
        scales = [replace(data, values=values).panels() for values in others]
        return [
            (p, np.dstack([z, a, b]))
            for (p, z), (_, a), (_, b) in zip(panels, *scales, strict=True)
        ]

    @property
    def piloted(self) -> bool:
        """Whether `summarise` starts from a *pilot*, a first posterior, and not from the prior."""
        return False

    def summarise(self, data: Prepared) -> Summary:
        """By default none but the graph layers see the data."""
        return Summary(self.targets.prior_quantiles(), [], [moments(self.tamed(data.values))])

    def truth(self, parameters: Values, data: Prepared, summary: Summary) -> Values:
        """The true value of each target, in the data's units, from a simulation's `parameters`."""
        return parameters

    def columns(self, data: Dataset) -> list[str]:
        """The estimates that `report` would give."""
        names = coefficient_names(data) if data.has_terms else []
        return [*self.targets.columns, *(name + end for name in names for end in self.targets.ends)]

    def quantiles(self, data: Prepared, positions: np.ndarray) -> Estimates:
        """The network's, in the data's units."""
        targets, sizes = self.targets, self.sizes(data.length, data.spread)
        table = targets.value(positions).tolist()
        return {
            name: table[row][column] * sizes[targets.names[row]]
            for name, (row, column) in targets.columns.items()
        }

    def report(
        self, data: Prepared, summary: Summary, positions: np.ndarray
    ) -> tuple[Estimates, list[str]]:
        """A fit's columns and the family's flags, from the network's quantiles."""
        flags = ["prior_edge"] if self.targets.at_edge(positions) else []
        return self.quantiles(data, positions), flags

    def keep(self, summary: Summary) -> Any:
        """What `sample` needs of it. A fit holds this for as long as it lives, so it is small."""
        return None

    def set_aside(self, summary: Summary) -> np.ndarray | None:
        """Which of the values that are not missing were left out as outliers, if any can be."""
        return None

    # After a fit

    def comparable(self, parameters: Values, estimates: Estimates) -> Values:
        """A simulation's `parameters`, written so as to lie between the bounds that hold them."""
        return parameters

    def fitted(self, data: Prepared, estimates: Mapping[str, Any]) -> Values:
        """What `simulate` takes at `data.points`: fixed parameters, and the medians of a fit."""
        sizes = self.sizes(data.length, data.spread)
        medians = {name: estimates[name] / sizes[name] for name in self.targets.parameters}
        return self.fixed() | medians

    def observer(self, data: Prepared) -> Callable[[np.ndarray, Generator], np.ndarray]:
        """From fields that `simulate` gives at `data.points`, to values like those observed.
        Only `counted` ones have the fitted mean."""
        return lambda fields, rng: data.spread * fields

    def sample(self, fit: Reported, learned: Learned, rng: Generator) -> Draws:
        """Joint posterior draws in the data's units. Whatever `report` does to the network's
        quantiles, this does to the draws."""
        sizes = self.sizes(fit.data.length, fit.data.spread)
        return {name: row * sizes[name] for name, row in learned(fit.positions).items()}

    def sample_pilot(self, fit: Reported, n: int, rng: Generator) -> Draws | None:
        """The same with no density head, as in an older estimator, if the model can do without."""
        return None

    def refine(self, data: Prepared, estimates: Estimates) -> Estimates:
        """If it `refines`: `P_refined` for each parameter and `log_likelihood`, from a fit."""
        raise NotImplementedError

    def empirical(self, data: Dataset) -> Binned:
        """Dependence against distance, as the data show it, less any trend and covariates."""
        return residual_variogram(data)

    def sections(self, data: Dataset, parameters: Values) -> dict[str, tuple[Binned, Values]]:
        """For each direction that it tells apart: `empirical`, and what `curve` needs to differ."""
        return {"": (self.empirical(data), {})}

    def curve(self, distance: np.ndarray, parameters: Values) -> np.ndarray | None:
        """The same under the model, if it has a formula."""
        return None

    def reach(self, range: float, smoothness: float) -> float | None:
        """The distance at which a Matérn correlation has fallen to 0.05, if the model has one."""
        return None

    def baselines(self) -> dict[str, Baseline]:
        """The likelihood methods to set beside it. Each gives estimates in prepared units."""
        return {}

    def baseline_cost(self, sites: int, replicates: int, gaps: bool) -> float:
        """In the units in which factorising a field costs sites³."""
        return sites**3 * (replicates if gaps else 1)

    def fit_baseline(self, baseline: Baseline, data: Dataset) -> Estimates:
        """Its estimates in the data's units, which are None if the data allow none."""
        try:
            found = baseline(prepared := self.prepare(data))
        except NoEstimateError:
            return dict.fromkeys(self.targets.parameters)
        sizes, names = self.sizes(prepared.length, prepared.spread), self.targets.names
        return {
            name: float(found[name] * sizes[names[row]])
            for name, (row, _) in self.targets.columns.items()
            if name in found
        }

    def check_mean(self, data: Dataset, name: str) -> None:
        """Refuse covariates, a trend or a transform, unless this model, `name`, fits them."""
        if (data.has_terms or data.transform) and not self.preparation.fits_mean:
            raise InputError(
                f"model '{name}' takes no covariates, trend or transform; use one such as gp"
            )

    def check_extras(self, data: Dataset, name: str) -> None:
        """Refuse the `EXTRAS` that this model, `name`, does not fit, and counts that cannot be."""
        for extra in data.extras:
            if extra not in self.takes_extras:
                words, model = EXTRAS[extra]
                raise InputError(f"model '{name}' takes no {words}; use model {model}")
        if self.counted:
            data.check_counts("trials" in self.takes_extras)

    def mean_normals(self, data: Prepared) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """If it `kriges` and fits a mean: the posterior of (level, *slopes) in prepared units, as
        the means, roots and weights of a mixture of normals."""
        raise NotImplementedError

    def peak(self, data: Prepared) -> tuple[Values, np.ndarray]:
        """If it `kriges` and `sets_aside`: a quick joint estimate in the data's units, and which
        of the values that are not missing should not be kriged from."""
        raise NotImplementedError

    def representatives(self, data: Prepared, count: int) -> Draws:
        """If it `kriges` and is `piloted`: so many equally likely joint draws of the parameters,
        in the data's units, and in rising order of noise_sd / sd."""
        raise NotImplementedError

    def require_kriging(self) -> None:
        """Refuse to predict with a model that cannot."""
        if not self.kriges:
            raise InputError(f"kriging needs a gaussian model, and this one is {self.model.family}")
