"""The commands `train`, `map` and `run`. Each checks all it can before it imports or starts Ray."""

from pathlib import Path
from typing import TYPE_CHECKING

from fieldfit.errors import InputError
from fieldfit.loading import load
from fieldfit.platform.budget import refuse_early
from fieldfit.platform.map_folder import refuse_existing_map
from fieldfit.platform.runtime import ray_session
from fieldfit.platform.stores import Store
from fieldfit.platform.workspace import Workspace
from fieldfit.recipes import Recipe

if TYPE_CHECKING:
    from fieldfit.estimators.estimator import Estimator
    from fieldfit.platform.surveys import Survey


def train(recipe: Recipe, out: Path, overwrite: bool = False, verbose: bool = False) -> str:
    """Train, assess and register, or resume doing so. Returns the `models:/` URI."""
    workspace, store = _prepare(recipe, out, overwrite)
    with ray_session(verbose):
        from fieldfit.platform.modelling import modelled

        with modelled(workspace, store) as uri:
            return uri


def load_for_map(model: str) -> "Estimator":
    """A shipped, saved or registered estimator that can map."""
    estimator = load(model)
    _refuse_unmappable(estimator.recipe)
    return estimator


def map_survey(
    survey: "Survey",
    estimator: "Estimator",
    out: Path,
    overwrite: bool = False,
    verbose: bool = False,
) -> None:
    """Estimate every cluster and write the map into `out`."""
    refuse_existing_map(out, overwrite)
    with ray_session(verbose):
        from fieldfit.platform.mapping import estimate_survey, save_map

        cells = estimate_survey(estimator, survey)
    save_map(out, cells, survey, estimator.source, overwrite)


def run(
    recipe: Recipe, survey: "Survey", out: Path, overwrite: bool = False, verbose: bool = False
) -> str:
    """Train, assess, register, and map from the registry, on one Ray. Returns the URI."""
    workspace, store = check_run(recipe, out, overwrite)
    with ray_session(verbose):
        from fieldfit.platform.modelling import modelled

        with modelled(workspace, store) as uri:
            map_survey(survey, load_for_map(uri), out, overwrite)
            return uri


def check_run(recipe: Recipe, out: Path, overwrite: bool) -> tuple[Workspace, Store]:
    """Raise what `run` would raise before it starts, with no need of the data."""
    _refuse_unmappable(recipe)
    prepared = _prepare(recipe, out, overwrite)
    refuse_existing_map(out, overwrite)
    return prepared


def _refuse_unmappable(recipe: Recipe) -> None:
    """Raise for a model that takes coordinates as given, since a cluster's are in km."""
    if recipe.model.units == "given":
        raise InputError(
            f"'{recipe.name}' takes data on the unit square as given, so it cannot map the globe; "
            "use one whose model.units is free or scaled"
        )


def _prepare(recipe: Recipe, out: Path, overwrite: bool) -> tuple[Workspace, Store]:
    refuse_early(recipe.resources)
    workspace, store = Workspace(out, recipe, overwrite), Store.current()
    store.check()
    return workspace, store
