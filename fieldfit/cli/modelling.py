"""`fieldfit train` and `fieldfit run`."""

from pathlib import Path
from typing import Annotated

import typer

from fieldfit.cli.mapping import (
    Detrend,
    Out,
    Overwrite,
    Resolution,
    Trend,
    Verbose,
    map_places,
    print_places,
)
from fieldfit.cli.options import print_reading_notes, with_read_options
from fieldfit.errors import InputError
from fieldfit.observations.options import ReadOptions

RecipeName = Annotated[
    str, typer.Argument(metavar="RECIPE", help="A shipped recipe's name, or a YAML file.")
]


def train(
    recipe: RecipeName, out: Out, overwrite: Overwrite = False, verbose: Verbose = False
) -> None:
    """Train, assess and register an estimator. The same command resumes an interrupted run."""
    from fieldfit.platform import jobs
    from fieldfit.recipes import load_recipe

    uri = jobs.train(load_recipe(recipe), out, overwrite, verbose)
    print_places(_model_places(out, uri))


@with_read_options
def run(
    recipe: RecipeName,
    out: Out,
    options: ReadOptions,
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="What to map; may be repeated. Else a simulated globe."),
    ] = None,
    resolution: Resolution = 5,
    detrend: Detrend = Trend.latitude,
    overwrite: Overwrite = False,
    verbose: Verbose = False,
) -> None:
    """Simulate, train, assess, register, and then map with the registered model."""
    from fieldfit.platform import jobs
    from fieldfit.recipes import load_recipe

    chosen = load_recipe(recipe)
    if not data and options != ReadOptions():
        raise InputError("flags for reading a file were given, but no file; pass --data FILE")
    jobs.check_run(chosen, out, overwrite)

    from fieldfit.platform.surveys import read_survey, simulate_survey

    if data:
        survey = read_survey(data, options, resolution, detrend.value)
        print_reading_notes(survey.observations)
    else:
        survey = simulate_survey(chosen.seed, resolution, detrend.value)
    uri = jobs.run(chosen, survey, out, overwrite, verbose)
    if not data:
        typer.echo("The map is of a simulated globe. Pass --data FILE to map your own.")
    print_places(map_places(out) | _model_places(out, uri))


def _model_places(out: Path, uri: str) -> dict[str, object]:
    from fieldfit.platform.stores import Store

    return {
        "Model": out / "model",
        "Assessment": out / "assessment",
        "MLflow": Store.current(),
        "Registered": uri,
    }
