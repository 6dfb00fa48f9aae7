"""Which column plays which part: named by a flag, or found by its usual name."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from fieldfit.errors import InputError
from fieldfit.observations.columns import Choice
from fieldfit.observations.formats.years import with_years
from fieldfit.observations.names import (
    is_measurement,
    is_usual,
    listed,
    plain,
    spelled,
    suggests_place,
    usual_quality,
)
from fieldfit.observations.options import RASTER_FLAG, ReadOptions


class NoCoordinatesError(InputError):
    """The coordinate columns that were named, or any with usual names, are not in the file."""


class NoValuesError(InputError):
    """No flag names the values, and they cannot be told."""


def coordinate_roles(names: Sequence[str], options: ReadOptions) -> tuple[str, ...] | None:
    """("lon", "lat") or ("x", "y"), whichever `names` can supply first, or None.

    One role alone is a transect, and needs its flag.
    """
    for roles in options.coordinate_pairs:
        found = tuple(role for role in roles if _matches(role, names, options))
        named = tuple(role for role in roles if getattr(options, role) is not None)
        if found == roles or (found and found == named):
            return found
    return None


def choose_coordinates(
    names: Sequence[str], options: ReadOptions
) -> tuple[str, str, bool, str | None]:
    """The two coordinates, whether they are longitude and latitude, and any that is absent."""
    allowed = options.coordinate_pairs
    roles = coordinate_roles(names, options)
    if roles is None and len(allowed) > 1:
        raise NoCoordinatesError(
            f"cannot tell the coordinates among {listed(names)}; "
            "name them with --lon and --lat, or --x and --y, or --x alone for a transect"
        )
    if roles is not None and len(roles) == 1:
        return _transect(roles[0], names, options)
    first, second = roles or allowed[0]
    try:
        return _only(first, names, options), _only(second, names, options), first == "lon", None
    except InputError as error:
        raise error if roles else NoCoordinatesError(error) from None


def choose_columns(
    names: Sequence[str], numeric: Collection[str], options: ReadOptions, is_table: bool = True
) -> Choice:
    """Give each part a column. `numeric` are the columns that could hold the values."""
    x, y, geographic, absent = choose_coordinates(names, options)
    covariates, categorical = _covariates(names, options)
    amounts = _extras(("exposure", "trials"), names, options)
    choice = Choice(x, y, None, geographic, {}, covariates, categorical, absent, amounts=amounts)
    has_values = is_table and not options.sites_only
    rest = [name for name in names if name not in (x, y, *covariates.values(), *amounts.values())]
    if has_values and not _matches("value", rest, options):
        choice = with_years(choice, names, rest, options)
    stacked_as = choice.stacked_as[0] if choice.stacked else None
    roles = [role for role in ("replicate", "by") if getattr(options, role) is not None]
    labels = {role: _only(role, names, options) for role in roles if role != stacked_as}
    labels |= _extras(("below",), names, options)
    taken = [x, y, *labels.values(), *amounts.values()]
    taken += [name for name in covariates.values() if name not in (x, y, *amounts.values())]
    quality = named_quality(names, options) if has_values else None
    asked = has_values and options.min_quality is not None
    if asked and not quality and plain(options.value or "") != "quality":
        quality = next(iter(spelled("quality", names)), None)
    free = [name for name in names if name not in (*taken, quality) and name not in choice.stacked]
    value = choice.value or choose_value(names, free, numeric, options)
    for name in taken:
        if [*taken, *(choice.stacked or [value])].count(name) > 1:
            raise InputError(f"column '{name}' is given two parts; each flag needs its own column")
    spare = [name for name in free if name not in ("", value) and names.count(name) == 1]
    if asked and options.quality is None:
        quality = usual_quality(spare, str(value)) or quality
    labels |= {"quality": quality} if quality else {}
    choice = replace(choice, value=value, labels=labels, spare=tuple(spare))
    _refuse_forgotten_coordinate(choice)
    return choice


def named_quality(names: Sequence[str], options: ReadOptions) -> str | None:
    """The column that --quality names."""
    if options.quality in (None, "none"):
        return None
    wanted = str(options.quality).partition("=")[0]
    return _one_of(spelled(wanted, names), wanted, "quality", names)


def choose_table(names: Sequence[str], kind: str, options: ReadOptions) -> str:
    """The one sheet or R object to read. The sites follow --table if they have a choice."""
    own = options.sites_only and options.at_table is not None
    wanted, flag = options.wanted_table, "--at-table" if options.sites_only else "--table"
    flag += f" or {flag.replace('table', 'layer')}" * (kind == "layer")
    if not names:
        raise InputError(f"holds no {kind} with data")
    if wanted is None and len(names) > 1:
        raise InputError(f"holds several {kind}s ({listed(names)}); choose one with {flag}")
    only = wanted is None or (options.sites_only and not own and len(names) == 1)
    found = names if only else spelled(str(wanted), names)
    if len(found) != 1:
        raise InputError(f"has no {kind} '{wanted}' ({flag}); it has {listed(names)}")
    return found[0]


def _extras(roles: Sequence[str], names: Sequence[str], options: ReadOptions) -> dict[str, str]:
    """The sites to predict at may do without an exposure or trials, and have no limits."""
    named = [role for role in roles if getattr(options, role) is not None]
    if options.sites_only:
        named = [r for r in named if r != "below" and spelled(getattr(options, r), names)]
    return {role: _only(role, names, options) for role in named}


def _covariates(
    names: Sequence[str], options: ReadOptions
) -> tuple[dict[str, str], frozenset[str]]:
    """A column that is named twice counts once, under its first spelling."""
    asked = *options.covariates, *options.categorical
    for name in asked:
        if RASTER_FLAG.fullmatch(name) and not spelled(name, names):
            raise InputError(f"has no column '{name}' (--covariate), nor is there such a raster")
    columns = {name: _one_of(spelled(name, names), name, "covariate", names) for name in asked}
    first = {column: wanted for wanted, column in reversed(columns.items())}
    covariates = {wanted: column for wanted, column in columns.items() if first[column] == wanted}
    return covariates, frozenset(columns[wanted] for wanted in options.categorical)


def _transect(role: str, names: Sequence[str], options: ReadOptions) -> tuple[str, str, bool, str]:
    name = _only(role, names, options)
    if role == "lon":
        raise NoCoordinatesError(
            f"a distance along '{name}' depends on the latitude; name that with --lat, "
            f"or pass --x {name} for a transect in degrees"
        )
    other = {"x": "y", "y": "x", "lat": "lon"}[role]
    other += "_0" * (other in names)
    return (name, other, False, other) if role == "x" else (other, name, role == "lat", other)


def _refuse_forgotten_coordinate(choice: Choice) -> None:
    if choice.absent and (others := [name for name in choice.spare if suggests_place(name)]):
        role = (("x", "y"), ("lon", "lat"))[choice.geographic][choice.absent == choice.y]
        raise NoCoordinatesError(
            f"cannot tell the {role} among {listed(others)}; name it with --{role}"
        )


def choose_value(
    names: Sequence[str], free: Sequence[str], numeric: Collection[str], options: ReadOptions
) -> str | None:
    if options.sites_only:
        return None
    if options.value is not None:
        return _only("value", names, options)
    if _matches("value", free, options):
        return _only("value", free, options)
    return _sole_measurement([name for name in free if name in numeric], names)


def _matches(role: str, names: Sequence[str], options: ReadOptions) -> list[str]:
    wanted = getattr(options, role)
    if wanted is None:
        named = {options.lon, options.lat, options.x, options.y}  # as in --x y
        found = [name for name in names if is_usual(role, name) and name not in named]
        return [name for name in found if plain(name) != f"{role}coord"] or found  # a last resort
    return spelled(wanted, names)


def _only(role: str, names: Sequence[str], options: ReadOptions) -> str:
    return _one_of(_matches(role, names, options), getattr(options, role), role, names)


def _one_of(found: Sequence[str], wanted: str | None, role: str, names: Sequence[str]) -> str:
    if len(found) == 1:
        return found[0]
    if len(set(found)) == 1:
        raise InputError(f"{len(found)} columns are named '{found[0]}'; rename all but one")
    if found:
        raise InputError(f"{listed(found)} could each be the {role}; choose one with --{role}")
    if wanted is None:
        raise InputError(f"cannot tell the {role} among {listed(names)}; name it with --{role}")
    raise InputError(f"has no column '{wanted}' (--{role}); it has {listed(names)}")


def _sole_measurement(numeric: Sequence[str], names: Sequence[str]) -> str:
    found = [name for name in numeric if is_measurement(name)]
    if len(found) == 1:
        return found[0]
    among = listed(found or names)
    raise NoValuesError(f"cannot tell the values among {among}; name them with --value")
