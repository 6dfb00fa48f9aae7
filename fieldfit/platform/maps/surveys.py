"""What is to be mapped: observations from files or a simulated globe, and its clusters."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from fieldfit.errors import InputError
from fieldfit.estimators.families import family_of
from fieldfit.estimators.preparation.mean_options import latitude_part, with_mean
from fieldfit.observations import limits
from fieldfit.observations.cells import Grid
from fieldfit.observations.clusters import Clusters
from fieldfit.observations.reading import Observations, ReadOptions, read_observations
from fieldfit.observations.traits import ANY_MODEL, Traits
from fieldfit.observations.trend import remove_latitude_trend
from fieldfit.platform.storage.places import fetched
from fieldfit.progress import say
from fieldfit.recipes import Recipe

GLOBE_SITES, BELTED_SITES = 150_000, 120_000
PLANE_REFUSED = (
    "a map's cells lie on the globe, and plane coordinates cannot be placed there; if yours are "
    "degrees, name them with --lon and --lat; if they are projected, give their system with "
    "--crs; and otherwise use `fieldfit estimate`"
)


@dataclass(frozen=True)
class Survey:
    """Observations, with any trend removed, and their clusters. Simulated ones have a `truth`."""

    observations: Observations
    resolution: int
    sources: list[str]
    detrend: str
    truth: pd.DataFrame | None = None

    @cached_property
    def clusters(self) -> Clusters:
        """Binned when first asked for, so that Ray can start meanwhile."""
        return Clusters(self.observations, self.resolution)

    def check_model(self, recipe: Recipe) -> None:
        """Refuse one that cannot fit the mean that was asked for."""
        family_of(recipe).check_mean(self.observations.data(slice(0)), recipe.name)


def read_survey(
    files: Sequence[str],
    options: ReadOptions,
    resolution: int,
    detrend: str,
    trend: str = "none",
    transform: str = "none",
    traits: Traits = ANY_MODEL,
) -> Survey:
    """Read files or URIs and bin them. Projected coordinates are converted to degrees."""
    with ExitStack() as copies:
        paths = [copies.enter_context(fetched(file)) for file in files]
        observations = read_observations(paths, options, traits, local=True)
        if not observations.geographic:
            raise InputError(f"{paths[0]} has no longitude and latitude columns: {PLANE_REFUSED}")
    observations = with_mean(observations, trend, transform)
    return _survey(observations, [path.name for path in paths], resolution, detrend)


def simulate_survey(
    seed: int,
    resolution: int,
    detrend: str,
    trend: str = "none",
    transform: str = "none",
    sites: int | None = None,
    belted: bool = False,
) -> Survey:
    """A globe whose parameters vary by region, with their true values at each cell's centre.

    A `belted` one has anisotropy and outliers.
    """
    from fieldfit.simulators import globe

    Grid(resolution)  # a bad level is refused before the slow part
    sites = sites or (BELTED_SITES if belted else GLOBE_SITES)
    simulate = globe.simulate_belted_globe if belted else globe.simulate_globe
    say(f"Simulating a globe with {sites:,} sites")
    observations = Observations(*simulate(sites, seed), geographic=True)
    survey = _survey(
        with_mean(observations, trend, transform), ["simulated globe"], resolution, detrend
    )
    table = survey.clusters.table
    parameters = globe.belted_parameters if belted else globe.globe_parameters
    truth = parameters(table[["lon", "lat"]].to_numpy())
    return replace(survey, truth=pd.DataFrame({"cell": table["cell"], **truth}))


def _survey(
    observations: Observations, sources: list[str], resolution: int, detrend: str
) -> Survey:
    if detrend == "latitude" and (observations.trend != "none" or observations.link):
        note = "Each cluster fits its own --trend, so none in latitude is removed first."
        if observations.trend == "none":
            note = "No trend in latitude is removed from counts; --trend fits one in each cluster."
        observations, detrend = replace(observations, notes=(*observations.notes, note)), "none"
    elif detrend == "latitude" and observations.covariates:
        observations = replace(
            observations, values=observations.values - latitude_part(observations)
        )
    elif detrend == "latitude":
        residuals = remove_latitude_trend(observations.coords[:, 1], observations.values)
        observations = replace(observations, values=residuals)
    elif detrend != "none":
        raise InputError(f"--detrend must be latitude or none, not '{detrend}'")
    survey = Survey(observations, resolution, sources, detrend)
    if Grid(resolution).count > limits.MAX_CLUSTERS:
        _ = survey.clusters  # too many are refused before Ray starts
    return survey
