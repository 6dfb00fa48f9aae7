"""A map's files, and the journal of clusters that lets an unfinished map resume.

The journal has a JSON value on each line: a header, and then a list of rows for each batch.
"""

import json
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from fieldfit.errors import InputError
from fieldfit.platform.storage.last_acts import last_act
from fieldfit.platform.storage.outputs import Output
from fieldfit.recipes import Recipe

TABLE, JOURNAL = "cells.parquet", "unfinished-map.jsonl"
FORMAT = 1
SECONDS_BETWEEN_UPLOADS = 30.0

Rows = list[dict[str, Any]]


def map_files(parameters: Sequence[str]) -> list[str]:
    """The names, in the order of writing."""
    pictures = [f"map_{name}.png" for name in parameters]
    return ["cells.geojson", "cells.gpkg", "report.html", *pictures, TABLE]


MAP_FILES = (JOURNAL, *map_files(["*"]))


def check_map(recipe: Recipe, out: Output, overwrite: bool) -> None:
    """Raise unless the recipe's estimator can map, and `out` can take the map."""
    from fieldfit.estimators.families import family_of

    family = family_of(recipe)
    if not family.rescales:  # a cluster's coordinates are in km
        raise InputError(
            f"'{recipe.name}' takes data on the unit square as given, so it cannot map the globe; "
            "use one whose model.units is free or scaled"
        )
    pictures = [*family.targets.parameters, *["outliers"] * family.sets_aside]
    out.refuse_existing(map_files(pictures), overwrite)


@contextmanager
def writing_map(out: Output, parameters: Sequence[str], overwrite: bool) -> Iterator[Path]:
    """Yield a folder to fill, whose files then replace any earlier map in the claimed `out`."""
    earlier = map_files(_mapped_parameters(out.folder / TABLE))
    with out.replacing(map_files(parameters), earlier) as draft:
        yield draft
        out.refuse_existing(map_files(parameters), overwrite)


def _mapped_parameters(table: Path) -> list[str]:
    from pyarrow.parquet import read_schema

    with suppress(OSError, ValueError):
        schema = read_schema(table)
        made = json.loads((schema.metadata or {}).get(b"fieldfit", "{}"))
        ends = [name.removesuffix("_lower") for name in schema.names if name.endswith("_lower")]
        return [name for name in made.get("pictures", ends) if name.isidentifier()]
    return []


class Journal:
    """Reads what an earlier attempt at the same map left. `inputs` tells one map from another."""

    _file: BinaryIO

    def __init__(self, out: Output, inputs: str, overwrite: bool = False) -> None:
        self._out, self._path = out, out.folder / JOURNAL
        self._header = {"format": FORMAT, "inputs": inputs}
        self._published_at = time.monotonic()
        entries = _whole_lines(self._path)
        self._entries = entries if entries[:1] == [self._header] else []
        if entries[1:] and not self._entries and not overwrite:
            raise out.taken("an unfinished map of other data or by another model")
        self.rows: Rows = [row for batch in self._entries[1:] for row in batch]

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Take rows during the block. If it succeeds, the journal has served and is deleted."""
        lines = [_line(entry) for entry in self._entries or [self._header]]
        with (
            self._path.open("r+b" if self._entries else "wb") as self._file,
            last_act(self._out.publish),
        ):
            self._file.writelines(lines)
            self._file.truncate()
            self._file.flush()
            yield
        self._out.remove([JOURNAL])

    def add(self, rows: Rows) -> None:
        self.rows += rows
        self._file.write(_line(rows))
        self._file.flush()
        if time.monotonic() - self._published_at >= SECONDS_BETWEEN_UPLOADS:
            self._out.publish()
            self._published_at = time.monotonic()


def _line(entry: object) -> bytes:
    return json.dumps(entry).encode() + b"\n"


def _whole_lines(path: Path) -> list[Any]:
    """Everything before the line that a kill cut short."""
    entries = []
    for line in path.read_bytes().splitlines() if path.exists() else ():
        try:
            entries.append(json.loads(line))
        except ValueError:
            break
    return entries
