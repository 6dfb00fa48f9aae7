"""Read observations from files of any supported kind."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fieldfit.errors import InputError
from fieldfit.observations import covariates, crs, extras, limits, sampling, systems
from fieldfit.observations.cleaning import clean, clean_covariates
from fieldfit.observations.columns import Columns
from fieldfit.observations.formats import axes, quality, years
from fieldfit.observations.formats.archive import unpacked
from fieldfit.observations.formats.idle_flags import idle_flag_notes
from fieldfit.observations.formats.kinds import kind_of, reader_of
from fieldfit.observations.names import is_usual, listed, plain
from fieldfit.observations.options import ReadOptions
from fieldfit.observations.records import Covariate, Labels, Observations
from fieldfit.observations.screening.files import doubt_coordinates, screen, screen_raster
from fieldfit.observations.traits import ANY_MODEL, Traits
from fieldfit.observations.units import same_unit


def read_observations(
    paths: Sequence[Path],
    options: ReadOptions | None = None,
    traits: Traits = ANY_MODEL,
    *,
    local: bool = False,
    whole: bool = False,
) -> Observations:
    """The usable rows of all `paths`, in order, without strays and copies. True repeats are kept.

    `traits` are the model's, and `local` is for a map, which can use distant sites and needs
    them on the sphere. `whole` also keeps a table's other columns, as `spare`.
    Raises InputError where a file cannot be read in exactly one way, or no row is usable.
    """
    options = options or ReadOptions()
    extras.refuse_idle(options, traits)
    files = check_paths([Path(path) for path in paths])
    parts: list[Observations] = []
    spares: list[tuple[str, ...]] = []
    heeded: set[str] = set()
    for path in files:
        try:
            columns = read_columns(path, options)
            if local and columns.is_transect:
                raise InputError("a map needs both coordinates; name them with --lon and --lat")
            if whole and columns.grid is None:
                add_spare(columns, columns.choice.spare, path, options)
            parts.append(_observations(columns, options, traits))
            spares.append(columns.choice.spare)
            heeded |= columns.heeded
            grid = columns.grid if len(files) == 1 else None
            del columns
            _refuse_mismatch(parts[-1], parts[:-1])
            limits.check_rows(sum(len(part.values) for part in parts))
        except InputError as error:
            raise type(error)(f"{path}: {error}") from None
    if options.system is not None and "crs" not in heeded:
        raise InputError(
            f"{files[0]}: {systems.contradiction('--crs', options.system, parts[0].crs)}"
        )
    parts = systems.in_one_system(parts, local)
    observations = parts[0] if len(parts) == 1 else _join(parts)
    if len(observations.values) == 0:
        reasons = "; ".join(f"{reason}: {n:,}" for reason, n in observations.dropped.items())
        where = files[0] if len(files) == 1 else f"{len(files)} files"
        raise InputError(f"{where}: no usable rows ({reasons or 'there is only a header'})")
    observations = sampling.with_rasters(observations, options)
    if observations.group is not None:
        groups = len(observations.group.names)
        limits.refuse_beyond(limits.MAX_GROUPS, groups, "groups", "check the column given to --by")
    spare = [name for name in spares[0] if all(name in others for others in spares)]
    reread = partial(_reread, files, options)
    if grid is not None:
        observations = screen_raster(replace(observations, grid=grid), options, traits)
    else:
        observations = screen(observations, options, spare, reread, local, traits, len(files) > 1)
    ordered = {name: covariates.in_order(each) for name, each in observations.covariates.items()}
    twins = [note for name, each in ordered.items() for note in covariates.near_twins(name, each)]
    return replace(observations, covariates=ordered, notes=(*observations.notes, *twins))


def check_paths(paths: list[Path]) -> list[Path]:
    """Raise unless each path is a file with something in it, and none is given twice."""
    if not paths:
        raise InputError("no data file was given")
    seen = set()
    for path in paths:
        try:
            status = path.stat()
        except OSError as error:
            raise InputError(f"{path}: {str(error.strerror).lower()}") from None
        if not path.is_file():
            raise InputError(f"{path} is a {'folder' if path.is_dir() else 'stream'}, not a file")
        if status.st_size == 0:
            raise InputError(f"{path}: the file is empty")
        if path.resolve() in seen:
            raise InputError(f"{path} is given twice, which would count its observations twice")
        seen.add(path.resolve())
    return paths


def read_columns(path: Path, options: ReadOptions) -> Columns:
    """The chosen columns of a file of any kind, before cleaning."""
    options = options.without_rasters()
    with unpacked(path, options) as (file, within):
        kind = kind_of(file)
        columns: Columns = reader_of(kind).read(file, within)
    columns.heeded |= set() if file == path else {"table"}
    columns = systems.with_system(axes.with_both_coordinates(columns), options)
    columns = years.one_value_a_row(columns)
    if kind != "netcdf" and not options.sites_only:
        columns = quality.of_table(columns, options)
    return axes.in_degrees(extras.with_below(columns), options)


def add_spare(columns: Columns, names: Sequence[str], path: Path, options: ReadOptions) -> None:
    """Read further columns for the same rows, with a note of any that cannot be read."""

    def add(*wanted: str) -> None:
        wider = replace(options, covariates=(*options.covariates, *wanted))
        with suppress(InputError):
            found = clean_covariates(read_columns(path, wider), options)
            columns.spare |= {name: found[name] for name in wanted}

    if names:
        add(*names)
    for name in () if columns.spare else names:  # one column may spoil the reading of all
        add(name)
    if unread := [name for name in names if name not in columns.spare]:
        why = "empty, or neither numbers nor categories"
        columns.notes.append(f"Left out the columns {listed(unread)}: {why}.")


def _observations(columns: Columns, options: ReadOptions, traits: Traits) -> Observations:
    x, y, value = columns.choice.numbers
    kind = "longitude and latitude" if columns.choice.geographic else "plane coordinates"
    system = "" if columns.crs is None else f", in {crs.name(columns.crs)}"
    places = "" if columns.is_transect else f"; {kind} are '{x}' and '{y}'{system}"
    columns.notes.insert(0, f"Values are '{value}'{places}.")
    data = clean(columns, options, traits)
    doubts = doubt_coordinates(data, columns, options)
    return replace(data, notes=(*data.notes, *doubts, *idle_flag_notes(columns, options)))


def _reread(files: list[Path], options: ReadOptions, spare: Sequence[str]) -> Columns | None:
    """The files with their `spare` columns too. These were never asked for, so they may fail."""
    try:
        wider = replace(options, categorical=(*options.categorical, *spare))
        first, *_ = parts = [read_columns(path, wider) for path in files]
        numbers = [np.concatenate(each) for each in zip(*(p.numbers for p in parts), strict=True)]
        labels = {role: Labels.joined([p.labels[role] for p in parts]) for role in first.labels}
        return replace(first, numbers=numbers, labels=labels, covariates=_join_covariates(parts))
    except InputError:
        return None


def _refuse_mismatch(part: Observations, earlier: list[Observations]) -> None:
    for other in earlier:
        convertible = part.crs is not None or other.crs is not None
        if part.geographic != other.geographic and not convertible:
            raise InputError(systems.UNJOINABLE)
        if (part.replicate, part.group).count(None) != (other.replicate, other.group).count(None):
            raise InputError("a table with a column for each year needs --replicate to join others")
        ours, theirs = part.value_name, other.value_name
        if plain(ours) != plain(theirs) and not all(is_usual("value", n) for n in (ours, theirs)):
            raise InputError(f"holds '{ours}' but an earlier file holds '{theirs}'; pass --value")
        lengths = [] if convertible else [(part.coord_unit, other.coord_unit)]
        for a, b in (part.value_unit, other.value_unit), *lengths:
            if not same_unit(a, b):
                raise InputError(f"is in {a} but an earlier file is in {b}; convert one of them")


def _join_covariates(parts: Sequence[Columns | Observations]) -> dict[str, Covariate]:
    names = parts[0].covariates
    return {name: covariates.joined(name, [p.covariates[name] for p in parts]) for name in names}


def _join_spare(parts: list[Observations]) -> dict[str, Covariate]:
    """Those that every file has, and of one kind."""
    found = {}
    for name in parts[0].spare:
        with suppress(KeyError, InputError):
            found[name] = covariates.joined(name, [part.spare[name] for part in parts])
    return found


def _join(parts: list[Observations]) -> Observations:
    replicates = [part.replicate for part in parts if part.replicate is not None]
    groups = [part.group for part in parts if part.group is not None]
    return replace(
        parts[0],
        coords=np.concatenate([part.coords for part in parts]),
        values=np.concatenate([part.values for part in parts]),
        replicate=Labels.joined(replicates) if replicates else None,
        group=Labels.joined(groups) if groups else None,
        covariates=_join_covariates(parts),
        extras=extras.joined(parts),
        spare=_join_spare(parts),
        dropped=dict(sum((Counter(part.dropped) for part in parts), Counter())),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
    )
