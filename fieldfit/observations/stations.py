"""What the stations of a data set are called, and which of them a user means."""

import difflib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fieldfit.errors import InputError
from fieldfit.observations import systems
from fieldfit.observations.cells import wrap_longitudes
from fieldfit.observations.columns import Columns
from fieldfit.observations.names import listed, plain, spelled
from fieldfit.observations.options import ReadOptions
from fieldfit.observations.reading import read_columns
from fieldfit.observations.records import Labels, Observations

_KIND = r"(station|stn|sta|site|gauge|gage|wmo)"
# The usual names of a column of ids, and of one of names.
_USUAL = (
    re.compile(rf"{_KIND}(_?(id|code|no|nr|num|number))?|id|code"),
    re.compile(rf"({_KIND}_?)?(name|nm)|location|place"),
)


@dataclass(frozen=True)
class Stations:
    """Each site's number among the `rows` of its source, and its `labels`: under "station", and
    under "name" if it has a second. A site with no label goes by its number."""

    rows: np.ndarray
    labels: dict[str, list[str]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        given = self.labels.get("station") or [""] * len(self.rows)
        return [name or str(row) for name, row in zip(given, self.rows, strict=True)]

    def choose(self, names: Sequence[str] = (), rows: Sequence[int] = ()) -> np.ndarray | None:
        """The places of these stations, or None if none is asked for."""
        places = [*map(self._named, names), *map(self._at_row, rows)]
        if twice := [place for place, count in Counter(places).items() if count > 1]:
            raise InputError(f"station '{self.names[twice[0]]}' is chosen twice")
        return np.array(places) if places else None

    def _named(self, wanted: str) -> int:
        columns = [self.names, *list(self.labels.values())[1:]]
        known = list(dict.fromkeys(name for column in columns for name in column if name))
        found = [wanted] if wanted in known else [n for n in known if _fold(n) == _fold(wanted)]
        places = sorted({i for column in columns for i, name in enumerate(column) if name in found})
        if len(places) > 1:
            rows = ", ".join(map(str, sorted(self.rows[places])[:10]))
            raise InputError(f"'{wanted}' names the stations of rows {rows}; choose by row")
        if not places:
            near = [] if wanted.isdecimal() else difflib.get_close_matches(wanted, known)
            hint = f"the nearest is {listed(near[:1])}" if near else f"there are {self._listed()}"
            raise InputError(f"there is no station '{wanted}' with data; {hint}")
        return places[0]

    def _at_row(self, row: int) -> int:
        if row not in self.rows:
            raise InputError(
                f"there is no station with data at row {row}; "
                f"rows run from {self.rows.min()} to {self.rows.max()}"
            )
        return int(np.argmax(self.rows == row))

    def _listed(self) -> str:
        return listed([self.names[place] for place in np.argsort(self.rows)])


def read_stations(
    paths: Sequence[Path], options: ReadOptions, data: Observations, column: str | None = None
) -> Stations:
    """The sites of `data.data()`, numbered from 1 as the files first show them, and labelled by
    `column`, or else by columns with usual names."""
    rows: dict[tuple[float, float], int] = {}
    labels: list[dict[tuple[float, float], set[str]]] = [{}, {}]
    notes = []
    for path in paths:
        try:
            columns, names = _with_labels(path, options, column)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        x, y = columns.numbers[:2]
        placed = np.isfinite(x + y)
        x = wrap_longitudes(x[placed]) if columns.choice.geographic else x[placed]
        points = np.column_stack([x, y[placed]])
        source, target, _ = systems.like(systems.Placing.of(columns), systems.Placing.of(data))
        points = systems.placed(points, source, target) if source and target else points
        sites = list(map(tuple, points.tolist()))
        for site in sites:
            rows.setdefault(site, len(rows) + 1)
        found = {name: _by_site(sites, columns.covariates[name][placed]) for name in names}
        # A column that counts the rows of a long table names no station.
        names = [n for n in names if column or sum(map(len, found[n].values())) < 2 * len(rows)]
        for joined, name in zip(labels, names, strict=False):
            for site, own in found[name].items():
                joined.setdefault(site, set()).update(own)
        notes += [f"Stations are named by {listed(names[:2])}."] * bool(names)
    sites = list(map(tuple, data.data().coords.tolist()))
    named = {
        title: ["+".join(sorted(each.get(site, ()))) for site in sites]
        for title, each in zip(("station", "name"), labels, strict=True)
        if each
    }
    notes += _doubts([labels[0].get(site, set()) for site in dict.fromkeys(sites)])
    return Stations(np.array([rows[site] for site in sites]), named, tuple(dict.fromkeys(notes)))


def _with_labels(path: Path, options: ReadOptions, column: str | None) -> tuple[Columns, list[str]]:
    columns = read_columns(path, options)
    spare = columns.choice.spare
    names = [name for usual in _USUAL for name in spare if usual.fullmatch(plain(name))]
    if column is not None and len(names := spelled(column, spare)) != 1:
        raise InputError(f"has no column '{column}' to spare (--id); it has {listed(spare)}")
    if names:
        columns = read_columns(path, replace(options, categorical=tuple(names)))
    return columns, names


def _by_site(
    sites: list[tuple[float, float]], labels: Labels | np.ndarray
) -> dict[tuple[float, float], set[str]]:
    assert isinstance(labels, Labels)
    found: dict[tuple[float, float], set[str]] = {}
    for site, code in set(zip(sites, labels.codes.tolist(), strict=True)):
        if code >= 0:
            found.setdefault(site, set()).add(labels.names[code])
    return found


def _doubts(names: list[set[str]]) -> list[str]:
    counts = Counter(name for own in names for name in own)
    moved = sorted(name for name in counts if counts[name] > 1)
    merged = sorted("+".join(sorted(own)) for own in names if len(own) > 1)
    notes = {
        "A station is a place, so these that have several count as several": moved,
        "A station is a place, so these that share one count as one": merged,
    }
    return [f"{text}: {listed(found)}." for text, found in notes.items() if found]


def _fold(name: str) -> str:
    return "".join(Labels.of([name]).names).casefold()
