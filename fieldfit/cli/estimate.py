"""`fieldfit estimate`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fieldfit.cli.options import (
    Files,
    Model,
    Transform,
    Trend,
    print_reading_notes,
    with_read_options,
)
from fieldfit.cli.results import Format, check_outputs, print_result
from fieldfit.errors import InputError
from fieldfit.files import PICTURES, check_output
from fieldfit.loading import load
from fieldfit.observations.options import ReadOptions
from fieldfit.reports.wording import counted

if TYPE_CHECKING:
    from fieldfit.estimators.estimator import Estimator
    from fieldfit.reports.estimates import Estimates


@with_read_options
def estimate(
    files: Files,
    options: ReadOptions,
    model: Model = "gp",
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Estimate each of its groups on its own.")
    ] = None,
    split: Annotated[
        bool, typer.Option("--split", help="Estimate each far-apart group of sites on its own.")
    ] = False,
    trend: Trend = "none",
    transform: Transform = "none",
    form: Annotated[Format, typer.Option("--format", help="How to print.")] = "table",
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the data and the variogram: .png, .svg or .pdf."),
    ] = None,
    outliers: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the rows set aside: .csv, .gpkg or .parquet."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace those files.")] = False,
    refine: Annotated[
        bool, typer.Option("--refine", help="Add a likelihood fit, started from each estimate.")
    ] = False,
    refine_flagged: Annotated[
        bool, typer.Option("--refine-flagged", help="Add that fit only where there is a flag.")
    ] = False,
) -> None:
    """Estimate parameters, with 95% intervals, for the files together or for each group."""
    from fieldfit.estimators.preparation.mean_options import with_mean
    from fieldfit.observations.reading import read_observations
    from fieldfit.observations.traits import Traits
    from fieldfit.reports.estimates import Refine, estimate_groups

    if refine and refine_flagged:
        raise InputError("pass --refine or --refine-flagged, but not both")
    if plot is not None:
        check_output("--plot", plot, PICTURES, overwrite)
    estimator, options = load(model), replace(options, by=by, split=split)
    if outliers is not None:
        _check_outliers(outliers, estimator, files, overwrite)
    observations = read_observations(files, options, Traits.of(estimator.family))
    observations = with_mean(observations, trend, transform)
    refined: Refine = "all" if refine else "flagged" if refine_flagged else "none"
    estimates = estimate_groups(observations, estimator, refined)
    written = [plot and _draw(plot, estimates), outliers and _list(outliers, estimates)]
    print_reading_notes(observations)  # only now, so that a refusal is the one line printed
    for line in filter(None, written):
        typer.echo(line, err=True)
    _print(estimates, form)


def _check_outliers(path: Path, estimator: "Estimator", files: Files, overwrite: bool) -> None:
    if not estimator.family.sets_aside:
        raise InputError(
            f"model '{estimator.recipe.name}' sets no values aside; --outliers needs one that "
            "does, such as --model robust"
        )
    check_outputs(files, overwrite, outliers=(path, ".csv, .gpkg or .parquet"))


def _list(path: Path, estimates: "Estimates") -> str:
    from fieldfit.reports.outliers import write_outliers

    return f"Outliers: {path} ({counted(write_outliers(path, estimates), 'row')})"


def _draw(path: Path, estimates: "Estimates") -> str:
    from fieldfit.reports.estimate_plots import write_plot

    shown, groups = write_plot(path, estimates), len(estimates.rows)
    if shown == groups:
        return f"Plot: {path}"
    more = "" if path.suffix.lower() == ".pdf" else "; a .pdf holds more"
    return f"Plot: {path} (the first {shown} of {groups:,} groups{more})"


def _print(estimates: "Estimates", form: Format) -> None:
    from fieldfit.reports import estimate_text

    print_result(getattr(estimate_text, f"as_{form}")(estimates), form)
    for sentence in estimate_text.flag_sentences(estimates) if form != "table" else ():
        typer.echo(sentence, err=True)
