"""Tables with a column of values for each year, or for each match of a pattern."""

import fnmatch
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fieldfit.errors import InputError
from fieldfit.observations import units
from fieldfit.observations.columns import Choice, Columns
from fieldfit.observations.names import listed, plain, spelled
from fieldfit.observations.options import ReadOptions
from fieldfit.observations.records import Labels

_YEAR = re.compile(r"(\D*)((?:1[6-9]|2[012])\d\d)(\D*)")
_LEAST_YEARS = 5  # fewer columns that are named after years need a flag to become replicates


def with_years(
    choice: Choice, names: Sequence[str], free: Sequence[str], options: ReadOptions
) -> Choice:
    """Several columns of values are replicates, or what a flag that names no column makes them."""
    flags = {"replicate": options.replicate, "by": options.by}
    new = [(role, name) for role, name in flags.items() if name and not spelled(name, names)]
    if not (stacked := _stacked(free, bool(new), options)):
        return choice
    if options.replicate and not new:
        raise InputError("the columns of values are replicates already; leave out --replicate")
    stacked_as = new[0] if new else choice.stacked_as
    return replace(choice, value=_stem(stacked), stacked=stacked, stacked_as=stacked_as)


def one_value_a_row(columns: Columns) -> Columns:
    """A table with a column for each year becomes one with a row for each site and year."""
    choice = columns.choice
    if not choice.stacked:
        return columns
    x, y, *years = columns.numbers
    stated = [unit for name in choice.stacked if (unit := columns.unit(name))]
    if other := [unit for unit in stated if not units.same_unit(unit, stated[0])]:
        raise InputError(f"some columns of values are in {stated[0]} and some in {other[0]}")
    below = columns.extras.pop("below", None)
    long = replace(columns, numbers=[x, y]).take(np.tile(np.arange(len(x)), len(years)))
    long.numbers.append(np.concatenate(years))
    long.extras |= {} if below is None else {"below": below}
    role, name = choice.stacked_as
    year = np.arange(len(years)).repeat(len(x))
    long.labels[role] = Labels.of(list(choice.stacked.values()))[year]
    long.units = columns.units | {str(choice.value): stated[0] if stated else ""}
    first, *_, last = choice.stacked
    long.notes.append(
        f"The {len(years):,} columns from {listed([first])} to {listed([last])} are taken as "
        f"{'replicates' if role == 'replicate' else 'groups'}; --value names a single one."
    )
    return replace(long, choice=replace(choice, stacked={}, labels=choice.labels | {role: name}))


def _stacked(names: Sequence[str], asked: bool, options: ReadOptions) -> dict[str, str]:
    """The columns of values, if there is one for each year or each match of a --value pattern."""
    wanted = options.value
    years: dict[str, dict[str, str]] = {}
    for name in names:
        if match := _YEAR.fullmatch(name):
            years.setdefault(plain(match[1] + match[3]), {})[name] = match[2]
    if wanted is None:
        found = [each for each in years.values() if len(each) >= (2 if asked else _LEAST_YEARS)]
        if len(found) > 1:
            raise InputError(
                f"has a column for each year of {listed([_stem(each) for each in found])}; "
                "choose one with --value"
            )
        stacked = found[0] if found else {}
    else:
        matched = {name: name for name in names if fnmatch.fnmatchcase(name, wanted)}
        stacked = matched or years.get(plain(wanted), {})
    for name in stacked:
        if (count := names.count(name)) > 1:
            raise InputError(f"{count} columns are named '{name}'; rename all but one")
    return stacked if len(stacked) > 1 else {}


def _stem(stacked: dict[str, str]) -> str:
    """What the names of stacked columns share, unless it is just the letter that R puts first."""
    stem = plain(re.sub(r"\d+", "", next(iter(stacked))))
    return stem if len(stem) > 1 and stem not in ("yr", "year") else "value"
