"""`fieldfit predict`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from fieldfit.cli.options import (
    Files,
    Model,
    Transform,
    Trend,
    print_reading_notes,
    with_read_options,
)
from fieldfit.errors import InputError
from fieldfit.loading import load
from fieldfit.observations.options import ReadOptions
from fieldfit.progress import say

ENDINGS = ".tif or .nc for a grid, or else .gpkg, .csv or .parquet"
QUIET_OBSERVATIONS = 50_000


@with_read_options
def predict(
    files: Files,
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help=f"The result: {ENDINGS}.")],
    options: ReadOptions,
    at: Annotated[
        Path | None, typer.Option(metavar="SITES", help="A file of sites to predict at.")
    ] = None,
    at_table: Annotated[
        str | None,
        typer.Option(
            "--at-table",
            "--at-layer",
            metavar="NAME",
            help="The sheet, R table or layer of SITES, if not --table.",
        ),
    ] = None,
    at_crs: Annotated[
        str | None,
        typer.Option(metavar="SYSTEM", help="The coordinate system of SITES, if not the data's."),
    ] = None,
    grid: Annotated[
        float | None,
        typer.Option(metavar="STEP", help="Or a grid's spacing, in the unit of the coordinates."),
    ] = None,
    model: Model = "gp",
    trend: Trend = "none",
    transform: Transform = "none",
    exceed: Annotated[
        float | None,
        typer.Option(
            metavar="LEVEL", help="Add the probability that the value without noise is above this."
        ),
    ] = None,
    draws: Annotated[
        int, typer.Option(metavar="N", help="Add N conditional simulations, joint over the sites.")
    ] = 0,
    seed: Annotated[int, typer.Option(help="For the simulations.")] = 0,
    no_noise: Annotated[
        bool, typer.Option("--no-noise", help="Simulate the field itself, not new observations.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the result: .png, .svg or .pdf.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the result.")] = False,
) -> None:
    """Predict by kriging: a new observation's mean, sd, median and 95% bounds at each site."""
    from fieldfit.estimators.prediction.arguments import as_draws, as_level
    from fieldfit.estimators.prediction.distribution import COLUMNS
    from fieldfit.estimators.prediction.predictors import predictor_for
    from fieldfit.estimators.preparation.mean_options import with_mean
    from fieldfit.files import PICTURES, check_output, ending
    from fieldfit.observations.reading import read_observations
    from fieldfit.observations.sites import grid_sites, read_sites
    from fieldfit.observations.traits import Traits
    from fieldfit.reports import predictions
    from fieldfit.reports.prediction_files import PredictionFile

    if (at is None) == (grid is None):
        raise InputError("say where to predict with one of --at SITES and --grid STEP")
    if at_table is not None and at is None:
        raise InputError("--at-table chooses within the file of --at, and there is none")
    if at_crs is not None and at is None:
        raise InputError("--at-crs describes the file of --at, and there is none")
    level, wanted = as_level(exceed, "--exceed"), as_draws(draws, seed, not no_noise, "--")
    options = replace(options, at_table=at_table, at_crs=at_crs)
    check_output("--out", out, ENDINGS, overwrite)
    if plot is not None:
        check_output("--plot", plot, PICTURES, overwrite)
    estimator = load(model)
    data = read_observations(files, options, Traits.of(estimator.family))
    data = with_mean(data, trend, transform)
    sites = grid_sites(data, grid or 0) if at is None else read_sites(at, data, options)
    result = PredictionFile(out, data, sites, as_is=at is not None and ending(at) == ".tif")
    if wanted is not None:
        wanted.check(len(sites.coords))
    result.check(COLUMNS, draws)
    if len(data.values) > QUIET_OBSERVATIONS:
        say("Estimating local parameters, and checking them on observations left out")
    predictor = predictor_for(estimator, data.data(), level)
    result.check(predictor.columns, draws)
    prediction = predictions.predict_sites(predictor, data, sites, wanted)
    result.write(prediction, estimator.source, not no_noise)
    print_reading_notes(data)
    for note in [*sites.notes, *predictions.summary(predictor.findings, sites, prediction)]:
        typer.echo(note, err=True)
    typer.echo(f"Predictions: {out}")
    if plot is not None:
        from fieldfit.reports.plotting import write_pages
        from fieldfit.reports.prediction_plots import draw

        write_pages(plot, iter([draw(data, sites, prediction, level)]))
        typer.echo(f"Plot: {plot}")
