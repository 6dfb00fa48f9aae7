"""A map's files in their folder, which may hold other things too."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fieldfit.platform.places import Place
from fieldfit.platform.workspace import refuse_existing

TABLE = "cells.parquet"
PICTURES = tuple(f"map_{name}.png" for name in ("range", "sd", "noise_sd", "smoothness"))
MAP_FILES = ("cells.geojson", "report.html", *PICTURES, TABLE)
DRAFT = ".fieldfit-map"


def refuse_existing_map(folder: Path, overwrite: bool) -> None:
    """Raise unless a map can be written into `folder` without losing anything unasked."""
    refuse_existing(folder, MAP_FILES, overwrite)


@contextmanager
def writing_map(place: Place, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden folder to fill, and move its files into the locked `place` if that succeeds.

    An earlier map's table goes first and the new one comes last, so where cells.parquet exists,
    the files beside it are complete and belong to it.
    """
    draft = place.folder / DRAFT
    shutil.rmtree(draft, ignore_errors=True)  # a killed run's
    draft.mkdir()
    try:
        yield draft
        refuse_existing_map(place.folder, overwrite)
        for name in reversed(MAP_FILES):
            (place.folder / name).unlink(missing_ok=True)
        place.publish()
        for path in sorted(draft.iterdir(), key=lambda path: path.name == TABLE):
            path.replace(place.folder / path.name)
        place.publish()
    finally:
        shutil.rmtree(draft, ignore_errors=True)
