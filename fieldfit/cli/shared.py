"""The flags and the closing lines that the commands on Ray share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Literal

import typer

MAP_PLACES = {"Report": "report.html", "Cells": "cells.parquet", "GeoJSON": "cells.geojson"}
MODEL_PLACES = {"Model": "model", "Assessment": "assessment"}


Out = Annotated[str, typer.Option("--out", metavar="DIR", help="A folder or URI for the results.")]
Resolution = Annotated[
    int, typer.Option(metavar="LEVEL", help="The ISEA3H level; 5 has 2,432 cells.")
]
Removal = Literal["latitude", "none"]
Detrend = Annotated[Removal, typer.Option(help="First remove a quadratic in latitude, or nothing.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace an earlier result. Other files are kept.")
]
Verbose = Annotated[bool, typer.Option("--verbose", help="Show Ray's own logs.")]
RecipeName = Annotated[
    str, typer.Argument(metavar="RECIPE", help="A shipped recipe's name, or a YAML file.")
]
Simulations = Annotated[
    str | None, typer.Option(metavar="DIR", help="Read the data sets that `simulate` stored here.")
]


@contextmanager
def resumable() -> Iterator[None]:
    """Say after Ctrl-C how to go on."""
    try:
        yield
    except KeyboardInterrupt:
        typer.echo("fieldfit: interrupted; run the same command again to resume", err=True)
        raise typer.Exit(130) from None


def print_places(places: dict[str, object]) -> None:
    """Say on stdout where the results are."""
    for label, place in places.items():
        typer.echo(f"{label + ':':<12}{place}")
