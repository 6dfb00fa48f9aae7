"""`fieldfit map`."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from fieldfit.cli import shared
from fieldfit.cli.options import Model, Transform, Trend, print_reading_notes, with_read_options
from fieldfit.cli.shared import Detrend, Overwrite, Resolution, Verbose
from fieldfit.files import check_output, ending
from fieldfit.loading import load_anywhere
from fieldfit.observations.options import ReadOptions

CELLS = ".gpkg, .parquet or .geojson"


@with_read_options
def map_files(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Observations.")],
    out: Annotated[
        str,
        typer.Option(
            "--out", metavar="DIR", help=f"A folder or URI, or the cells alone as {CELLS}."
        ),
    ],
    options: ReadOptions,
    model: Model = "gp",
    resolution: Resolution = 5,
    detrend: Detrend = "latitude",
    trend: Trend = "none",
    transform: Transform = "none",
    overwrite: Overwrite = False,
    verbose: Verbose = False,
) -> None:
    """Map local parameters over the globe, from clusters of ISEA3H cells."""
    from fieldfit.observations.traits import Traits
    from fieldfit.platform.maps.command import map_survey
    from fieldfit.platform.maps.folder import MAP_FILES, check_map
    from fieldfit.platform.maps.surveys import read_survey
    from fieldfit.platform.storage.outputs import open_output

    folder = _folder_for(out, overwrite)
    with open_output(folder, MAP_FILES) as output:
        estimator = load_anywhere(model)
        check_map(estimator.recipe, output, overwrite)
        traits = Traits.of(estimator.family)
        survey = read_survey(files, options, resolution, detrend, trend, transform, traits)
        print_reading_notes(survey.observations)
        with shared.resumable():
            map_survey(survey, estimator, output, overwrite, verbose)
    places = output.names(shared.MAP_PLACES)
    if folder != out:
        Path(folder, f"cells{ending(Path(out))}").replace(out)
        shutil.rmtree(folder)
        places = {"Cells": out}
    shared.print_places({**places, "Made by": estimator.source})


def _folder_for(out: str, overwrite: bool) -> str:
    """`out`, unless it names a file: then the map is made in a hidden folder beside that."""
    kind = ending(path := Path(out))
    if (
        "://" in out
        or path.is_dir()
        or kind not in (".gpkg", ".parquet", ".geojson", ".tif", ".nc")
    ):
        return out
    check_output("--out", path, f"{CELLS} for its hexagons, or a folder", overwrite)
    return str(path.with_name(f".{path.name}.unfinished"))
