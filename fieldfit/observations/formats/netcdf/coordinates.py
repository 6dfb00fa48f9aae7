"""Which variables are the coordinates (CF 4 and 5), and which the values."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from fieldfit.errors import InputError
from fieldfit.observations.columns import Choice
from fieldfit.observations.formats.choosing import choose_columns, choose_coordinates
from fieldfit.observations.formats.netcdf.frames import LINKS, Links
from fieldfit.observations.formats.netcdf.variables import Variable, Variables, is_numeric, text
from fieldfit.observations.names import AXES, is_marked, is_usual, listed, spelled
from fieldfit.observations.options import ReadOptions

_BOUNDS = ("bounds", "climatology")


def choose(variables: Variables, links: Links, options: ReadOptions) -> Choice:
    """Give each part a variable. `--replicate` and `--by` may also name a bare dimension."""
    helpers = variables.describing("coordinates", "ancillary_variables", "grid_mapping", *_BOUNDS)
    helpers |= {key for key, v in variables.items() if any(text(v, link) for link in LINKS)}
    options = _with_coordinates(variables, links, helpers, options)
    x, y, _, absent = choose_coordinates(list(variables), options)
    space = {axis for name in (x, y) if name != absent for axis in variables[name].dimensions}
    fields = [key for key, v in variables.items() if is_numeric(v) and links.spans(v, space)]
    axes = [axis for name in fields for axis in variables[name].dimensions]
    bare = [axis for axis in axes if axis in (options.replicate, options.by)]
    names = list(dict.fromkeys([*variables, *bare]))
    choice = choose_columns(names, [n for n in fields if n not in helpers], options, is_table=False)
    if choice.value not in (None, *fields):
        raise InputError(f"'{choice.value}' is not a number at each '{x}' and '{y}'; check --value")
    return choice


def _with_coordinates(
    variables: Variables, links: Links, helpers: set[str], options: ReadOptions
) -> ReadOptions:
    """Name the coordinates that the flags leave open, as far as the file tells them."""
    values = _likely_values(variables, helpers, options)
    value = values[0] if len(values) == 1 else None
    bounds = variables.describing(*_BOUNDS)
    scopes = [[key for key in s if key not in bounds] for s in _scopes(variables, links, value)]
    for pair in options.coordinate_pairs:
        for scope in scopes:
            first, second = (getattr(options, r) or _one(variables, scope, r) for r in pair)
            if first and second:
                if pair[0] == "lon":
                    return replace(options, lon=first, lat=second)
                return replace(options, x=first, y=second)
    several = sum(_could_be(variables[key], "lon") for key in scopes[-1]) > 1
    if several and len(values) > 1 and len(options.coordinate_pairs) > 1 and not options.sites_only:
        raise InputError(f"cannot tell the values among {listed(values)}; name them with --value")
    return options


def _likely_values(variables: Variables, helpers: set[str], options: ReadOptions) -> list[str]:
    if options.value is not None:
        return spelled(options.value, list(variables))
    places = {key for key, v in variables.items() if any(_could_be(v, role) for role in AXES)}
    arrays = [key for key, v in variables.items() if v.dimensions not in ((), (v.name,))]
    fields = [key for key in arrays if key not in helpers and key not in places]
    return [key for key in fields if is_usual("value", variables[key].name)] or fields


def _scopes(variables: Variables, links: Links, value: str | None) -> Iterator[list[str]]:
    """Where to look: among the values' own coordinates, in their groups, and then anywhere."""
    if value is None:
        yield list(variables)
        return
    field, sight = variables[value], variables.in_sight(value)
    own = [sight[axis] for axis in field.dimensions if axis in sight]
    yield list(dict.fromkeys([*own, *variables.referred(value, "coordinates")]))
    for keys in sight.values(), variables:
        yield [k for k in keys if k != value and links.spans(field, variables[k].dimensions)]


def _one(variables: Variables, scope: list[str], role: str) -> str | None:
    marked = [key for key in scope if _is_marked(variables[key], role)]
    usual = [key for key in scope if is_usual(role, variables[key].name)]
    both = [key for key in marked if key in usual]
    return next((found[0] for found in (both, marked, usual) if len(found) == 1), None)


def _could_be(variable: Variable, role: str) -> bool:
    return _is_marked(variable, role) or is_usual(role, variable.name)


def _is_marked(variable: Variable, role: str) -> bool:
    """A lone number, such as the longitude below a satellite, is not the values' coordinate."""
    return variable.ndim > 0 and is_marked(role, partial(text, variable))
