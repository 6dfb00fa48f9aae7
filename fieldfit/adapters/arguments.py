"""From a call with labelled objects, to the same call with arrays."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from fieldfit.adapters.kinds import has_geometry, is_raster, is_table
from fieldfit.adapters.layout import Layout
from fieldfit.adapters.tables import Table, noted
from fieldfit.dataset import EXTRAS, as_coords
from fieldfit.errors import InputError, warn
from fieldfit.observations import crs, systems
from fieldfit.observations.names import AXES
from fieldfit.observations.options import ReadOptions

_WORD = r"none|degrees|radians|copies|strays|repeats|invalid|\w+(?= to )"
_FLAG = re.compile(rf"(?<=[ (])--([a-z][a-z-]*)(?: (?=-?\d)| ({_WORD})\b)?")


@contextmanager
def in_python_words(prefix: str = "") -> Iterator[None]:
    """Have errors name keywords in place of the command's flags."""
    try:
        yield
    except InputError as error:
        raise InputError(prefix + as_keywords(str(error))) from None


def as_keywords(message: str) -> str:
    """Such as "min_quality=" for "--min-quality"."""
    message = re.sub(r"(?<=[ (])--covariate\b", "--covariates", message)
    return _FLAG.sub(lambda m: f"{m[1].replace('-', '_')}={repr(m[2]) if m[2] else ''}", message)


def layout_of(given: Any, options: ReadOptions) -> Layout:
    """For an object of any kind."""
    if not is_raster(given):
        return Table(given, options)
    from fieldfit.adapters.rasters import Raster

    return Raster(given, options)


class Data:
    """The observations of one call, whose `arguments` are now arrays. Their coordinates are in
    `system`, and `names` label what is shown of them, as the fields of `Observations` do."""

    def __init__(self, given: dict[str, Any]) -> None:
        self._given = given = _with_roles(given)
        source, values = given.pop("coords"), given.pop("values", None)
        self._source = source
        self.covariates = _named(given.pop("covariates", None), source)
        taken = [*self.covariates.values(), *(given.get(name) for name in EXTRAS)]
        self._options = ReadOptions(
            **{role: given.pop(role, None) for role in (*AXES, "replicate")},
            value=values if isinstance(values, str) else None,
            covariates=tuple(name for name in taken if isinstance(name, str)),
        )
        self.layout = layout = layout_of(source, self._options)
        values = layout.default_values() if values is None else values
        if is_table(source) and _are_names(values, source):
            values = source[list(values)]
        coords, geographic = self._placed(given.get("geographic"))
        self.arguments = given | {
            name: layout.column(given[name]) for name in EXTRAS if name in given
        }
        self.arguments |= {
            "coords": coords,
            "values": layout.column(values),
            "geographic": geographic,
        }
        if self.covariates:
            self.arguments["covariates"] = {k: layout.column(c) for k, c in self.covariates.items()}
        if isinstance(given.get("names"), str):
            names = _for_each_site(layout.column(given["names"]), "names")
            self.arguments["names"] = pd.Series(names).convert_dtypes().tolist()
        self.labels = layout.labels
        if self.labels is None and np.ndim(rows := self.arguments["values"]) == 2 and len(rows) > 1:
            wide = values.columns if is_table(values) else range(len(rows))
            self.labels = pd.Index(wide, name="replicate")
        name, unit = layout.describe(values)
        length = crs.unit(self.system) if self.system else layout.unit
        self.names = {"value_name": name, "value_unit": unit, "coord_unit": length}

    def sites(self, at: Any) -> Layout:
        """The layout of `at`, whose coordinates have the data's names or usual ones."""
        known = _names_in(at) - {None}
        shared = {*at.dims} if is_raster(at) else known
        replicate = None if self.labels is None else self.labels.name
        named = {role: getattr(self._options, role) for role in AXES}
        named = named if known >= {*named.values()} - {None} else {}
        options = ReadOptions(**named, replicate=replicate if replicate in shared else None)
        return layout_of(at, options)

    def converted(self, sites: Layout) -> np.ndarray:
        """Their coordinates in the data's `system`. If they state none, they share it."""
        geographic, stated = self.arguments["geographic"], self.layout.crs
        if self.layout.geographic and not geographic:  # degrees were asked for as a plane
            return sites.coords
        if system := sites.crs or (None if sites.geographic else stated):
            in_degrees = crs.is_geographic(system)
        else:
            in_degrees = sites.geographic or geographic
        own = systems.Placing(sites.crs, in_degrees, sites.unit)
        data = systems.Placing(self.system, geographic, self.layout.unit, stated)
        try:
            source, target, _ = systems.like(own, data)
        except systems.UnlikeError:
            raise InputError(
                "they are longitudes and latitudes, but the data lie on a plane that states no "
                "system; give the data theirs, or pass geographic=True if they are in degrees too"
            ) from None
        return systems.placed(sites.coords, source, target) if source and target else sites.coords

    def known_at(self, sites: Layout, given: Any, at: Any) -> tuple[dict[str, Any], np.ndarray]:
        """The covariates at the `sites`, with their gaps filled, and where those gaps are."""
        own, columns, blank = _named(given, at), {}, np.zeros((1, len(sites.coords)), bool)
        if own and not self.covariates:
            raise InputError("at_covariates needs covariates, for the data")
        by_place = not (
            isinstance(given, Mapping) or is_table(given) or {*own} & {*self.covariates}
        )
        if by_place and len(own) == len(self.covariates):
            own = dict(zip(self.covariates, own.values(), strict=True))
        for name, usual in self.covariates.items():
            if name not in own and name not in sites.names() and not isinstance(usual, str):
                if at is not self._source and not (is_raster(usual) and is_raster(at)):
                    raise InputError(f"covariate '{name}' is missing; give it in at_covariates")
                own[name] = usual
            column = sites.column(own.get(name, usual if isinstance(usual, str) else name))
            if (gaps := pd.isna(column)).all():
                raise InputError(f"covariate '{name}' is missing at every site")
            columns[name], blank = np.where(gaps, column[~gaps][0], column), blank | gaps
        return columns, blank

    def sizes_at(self, sites: Layout, role: str) -> Any:
        """The exposure or trials of a new count: as given, or else in the data's own column."""
        given, usual = self._given.get(f"at_{role}"), self._given.get(role)
        if given is None and isinstance(usual, str) and usual in sites.names():
            given = usual if self.labels is None and pd.notna(sites.flat(usual)).all() else None
        column = sites.column(given)
        return _for_each_site(column, f"at_{role}") if np.ndim(column) else column

    def _placed(self, asked: bool | None) -> tuple[np.ndarray, bool]:
        """A coordinate system says plane or sphere, and else the caller or the names do."""
        coords, stated = self.layout.coords, self.layout.crs
        self.system = stated
        if stated is None:
            return coords, bool(self.layout.geographic if asked is None else asked)
        if asked and crs.unit(stated) is not None:
            raise InputError(
                f"the data are in {crs.name(stated)}, which is a plane; leave out geographic=True, "
                "or convert them to EPSG:4326"
            )
        self.system, notes = crs.for_distances([(coords, stated)])
        for note in notes:
            warn(note)
        geographic = crs.is_geographic(self.system)
        return as_coords(systems.placed(coords, stated, self.system), geographic), geographic


def _with_roles(given: dict[str, Any]) -> dict[str, Any]:
    """What `fieldfit.read` noted stands in for keywords that the call leaves out."""
    source, given = given["coords"], dict(given)
    if "value" in given:
        given["values"] = given.pop("value")
    roles, values = noted(source), given.get("values")
    present, placing = _names_in(source), {role: roles.pop(role) for role in AXES if role in roles}
    if not (has_geometry(source) or any(role in given for role in AXES)):
        given |= placing if present >= {*placing.values()} else {}
    if (replicate := roles.pop("replicate", None)) in present - {None}:
        given.setdefault("replicate", replicate)
    usual = roles.get("values")
    if usual not in present or not (
        values is None or (isinstance(values, str) and values == usual)
    ):
        return given
    roles.pop("units", None)
    return roles | {key: one for key, one in given.items() if one is not None or key not in roles}


def _names_in(given: Any) -> set[Any]:
    if is_raster(given):
        return {*given.dims, *given.coords, getattr(given, "name", None)}
    return {*given.columns, *given.index.names} if is_table(given) else set()


def _are_names(given: Any, source: Any) -> bool:
    """A list with an entry for each row, and not all of them columns, holds categories."""
    if not isinstance(given, list | tuple | pd.Index) or not all(isinstance(n, str) for n in given):
        return False
    return len(given) != len(source) or set(given) <= set(getattr(source, "columns", ()))


def _named(given: Any, source: Any) -> dict[str, Any]:
    """Covariates by name. Each is a name within the `source`, or an array."""
    if given is None:
        return {}
    if isinstance(given, Mapping) or is_table(given):
        return {str(name): column for name, column in given.items()}
    listed = isinstance(given, list | tuple | pd.Index)
    if listed and all(isinstance(one, str) or hasattr(one, "name") for one in given):
        is_column = all(isinstance(one, str) for one in given) and not _are_names(given, source)
        columns = [given] if is_column else list(given)
    elif isinstance(given, str) or hasattr(given, "name"):
        columns = [given]
    else:
        array = given if isinstance(given, np.ndarray) else np.array(given, dtype=object)
        is_one = array.ndim < 2 or (is_raster(source) and array.ndim <= len(source.dims))
        columns = [array] if is_one else list(np.moveaxis(array, -1, 0))
    stated = [one if isinstance(one, str) else getattr(one, "name", None) for one in columns]
    names = [f"x{place}" if name is None else str(name) for place, name in enumerate(stated)]
    if len(set(names)) < len(names):
        raise InputError(f"covariate '{max(names, key=names.count)}' is given twice")
    return dict(zip(names, columns, strict=True))


def _for_each_site(column: np.ndarray, name: str) -> np.ndarray:
    """From (replicates, sites), where it is missing or the same in each replicate."""
    table = pd.DataFrame(np.atleast_2d(column))
    first = table.bfill().iloc[0]
    if (table.ne(first) & table.notna()).any(axis=None):
        raise InputError(f"{name} must be the same in every replicate of a site")
    return np.asarray(first)
