"""`fieldfit map`, and the flags that it shares with `run`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from fieldfit.cli.options import print_reading_notes, with_read_options
from fieldfit.observations.options import ReadOptions


class Trend(StrEnum):
    latitude = "latitude"
    none = "none"


Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
Resolution = Annotated[
    int, typer.Option(metavar="LEVEL", help="The ISEA3H level; 5 has 2,432 cells.")
]
Detrend = Annotated[Trend, typer.Option(help="First remove a quadratic in latitude, or nothing.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace an earlier result. Other files are kept.")
]
Verbose = Annotated[bool, typer.Option("--verbose", help="Show Ray's own logs.")]


@with_read_options
def map_files(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Observations.")],
    out: Out,
    options: ReadOptions,
    model: Annotated[
        str, typer.Option("--model", help="A shipped name, a folder or a models:/ URI.")
    ] = "gp",
    resolution: Resolution = 5,
    detrend: Detrend = Trend.latitude,
    overwrite: Overwrite = False,
    verbose: Verbose = False,
) -> None:
    """Map local parameters over the globe, from clusters of ISEA3H cells."""
    from fieldfit.platform import jobs
    from fieldfit.platform.map_folder import refuse_existing_map
    from fieldfit.platform.surveys import read_survey

    refuse_existing_map(out, overwrite)
    survey = read_survey(files, options, resolution, detrend.value)
    estimator = jobs.load_for_map(model)
    print_reading_notes(survey.observations)
    jobs.map_survey(survey, estimator, out, overwrite, verbose)
    print_places({**map_places(out), "Made by": estimator.source})


def map_places(out: Path) -> dict[str, object]:
    """Where a map's files are."""
    return {
        "Report": out / "report.html",
        "Cells": out / "cells.parquet",
        "GeoJSON": out / "cells.geojson",
    }


def print_places(places: dict[str, object]) -> None:
    """Say on stdout where the results are."""
    for label, place in places.items():
        typer.echo(f"{label + ':':<12}{place}")
