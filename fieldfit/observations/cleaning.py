"""From a file's columns to usable observations: count what is dropped, refuse what is suspect."""

import numpy as np

from fieldfit.errors import InputError
from fieldfit.numerics.sphere import MAX_LONGITUDE
from fieldfit.observations import extras, units
from fieldfit.observations.cells import wrap_longitudes
from fieldfit.observations.columns import Choice, Columns
from fieldfit.observations.covariates import is_missing
from fieldfit.observations.options import ReadOptions
from fieldfit.observations.records import Covariate, Labels, Observations
from fieldfit.observations.traits import Traits

_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(2, 11) for part in range(5)]
_CODES = (-9998, -9990, -8888, -7777, -1e9, -1e10, -1e20, 1e20)
_INTEGER_ENDS = (-32768, -32767, 32767, 65535, -(2**31), 1 - 2**31, 2**31 - 1)
STAND_INS = (*(n for n in _NINES if n > 99), *(-n for n in _NINES), *_CODES, *_INTEGER_ENDS)
_ROUND = 10.0 ** np.arange(4, 11)  # what float32 makes of long runs of nines
_HUGE = 1e30  # fill values near the largest float32, such as NetCDF's 9.97e36


def clean(columns: Columns, options: ReadOptions, traits: Traits) -> Observations:
    """Keep the rows that have two coordinates, a value and their labels. There may be none."""
    choice, (x, y, values) = columns.choice, columns.numbers
    declared, value_name = options.missing_numbers, choice.numbers[2]
    unusable = {
        "missing value": np.isnan(values),
        "infinite value": np.isinf(values),
        "value given to --missing": among(values, declared),
        "missing coordinates": _unplaced(x, declared) | _unplaced(y, declared),
    } | {f"no '{choice.labels[role]}'": labels.codes < 0 for role, labels in columns.labels.items()}
    covariates = clean_covariates(columns, options)
    unusable |= {f"no '{name}'": is_missing(column) for name, column in covariates.items()}
    for role, name in choice.amounts.items():
        unusable[f"'{name}' given to --missing"] = among(columns.extras[role], declared)

    keep, dropped = np.ones(len(values), dtype=bool), dict(columns.dropped)
    for reason, rows in unusable.items():
        dropped[reason] = dropped.get(reason, 0) + int(np.count_nonzero(rows & keep))
        keep &= ~rows
    if not keep.all():
        x, y, values = x[keep], y[keep], values[keep]
        covariates = {name: column[keep] for name, column in covariates.items()}

    notes, own = list(columns.notes), {role: rows[keep] for role, rows in columns.extras.items()}
    if "none" not in map(str.casefold, options.missing):
        for name, numbers in zip(choice.numbers, (x, y, values), strict=True):
            measured = name == choice.value
            notes += _check_stand_ins(name, numbers, measured, measured and traits.counted)
        for role, name in choice.amounts.items():
            notes += _check_stand_ins(name, own[role][np.isfinite(own[role])], True, True)
    extras.check(columns, keep, traits)
    if "below" in own and options.below is None and not own["below"].any():
        del own["below"]
    notes += check_covariates(covariates, options)
    if choice.geographic:
        _check_degrees(choice, x, y)
        x = wrap_longitudes(x)
    labels = {role: labels[keep] for role, labels in columns.labels.items()}
    return Observations(
        coords=np.column_stack([x, y]),
        values=values,
        geographic=choice.geographic,
        value_name=value_name,
        value_unit=columns.unit(value_name),
        replicate=labels.get("replicate"),
        group=labels.get("by"),
        dropped={reason: count for reason, count in dropped.items() if count},
        coord_unit=None if choice.geographic else plane_unit(columns),
        notes=tuple(notes),
        group_name=choice.labels.get("by"),
        coord_names=(choice.x, choice.y),
        covariates=covariates,
        replicate_name=choice.labels.get("replicate"),
        extras=own,
        link=traits.link,
        per=next(iter(choice.amounts.values()), None),
        crs=columns.crs,
        spare={name: column[keep] for name, column in columns.spare.items()},
    )


def clean_covariates(columns: Columns, options: ReadOptions) -> dict[str, Covariate]:
    """The covariates of every row, with NaN or no label where one is missing."""
    declared, covariates = options.missing_numbers, dict(columns.covariates)
    for name, column in covariates.items():
        if not isinstance(column, Labels):
            is_place = columns.choice.covariates[name] in (columns.choice.x, columns.choice.y)
            absent = _unplaced(column, declared) if is_place else among(column, declared)
            covariates[name] = np.where(absent | np.isinf(column), np.nan, column)
        if len(missing := is_missing(covariates[name])) and missing.all():
            raise InputError(f"covariate '{name}' is missing in every row")
    return covariates


def check_covariates(covariates: dict[str, Covariate], options: ReadOptions) -> list[str]:
    """Look for stand-ins among numeric covariates, as among values."""
    notes = []
    for name, column in covariates.items():
        if not isinstance(column, Labels) and "none" not in map(str.casefold, options.missing):
            notes += _check_stand_ins(name, column[~np.isnan(column)], measured=True)
    return notes


def site_coordinates(columns: Columns, options: ReadOptions) -> np.ndarray:
    """The coordinates of every row as the file has them, (rows, 2), with NaN where missing."""
    declared = options.missing_numbers
    x, y = (np.where(_unplaced(axis, declared), np.nan, axis) for axis in columns.numbers)
    if columns.choice.geographic:
        _check_degrees(columns.choice, x, y)
    return np.column_stack([x, y])


def among(numbers: np.ndarray, targets: list[float] | tuple[float, ...]) -> np.ndarray:
    """Where `numbers` equal a target, or that target rounded to float32."""
    if not targets:
        return np.zeros(len(numbers), dtype=bool)
    with np.errstate(over="ignore"):
        rounded = np.array(targets, dtype=np.float32)
    return np.isin(numbers, np.union1d(targets, rounded))


def _unplaced(coordinate: np.ndarray, declared: list[float]) -> np.ndarray:
    """Missing coordinates. A stand-in that is an ordinary place, as 0 often is, is not one."""
    absent = ~np.isfinite(coordinate)
    marked = among(coordinate, declared)
    if marked.any():
        others = coordinate[~absent & ~marked & ~among(coordinate, STAND_INS)]
        for number in np.unique(coordinate[marked]):
            if _stands_apart(number, others, measured=False):
                absent |= coordinate == number
    return absent


def _check_stand_ins(
    name: str, numbers: np.ndarray, measured: bool, long_tailed: bool = False
) -> list[str]:
    """Refuse a usual stand-in that stands apart. Return a note for each that may be a value.

    Numbers that are `long_tailed`, as counts are, must stand apart even in their logarithms.
    """
    low, high = numbers.min(initial=0), numbers.max(initial=0)
    suspect = among(numbers, [n for n in STAND_INS if low * 1.001 <= n <= high * 1.001])
    usual = _ROUND if suspect.all() else _ROUND[_ROUND < 1e8]  # as data, such as an exposure
    suspect[suspect] = ~np.isin(numbers[suspect], usual)
    if max(-low, high) >= _HUGE:
        suspect |= np.abs(numbers) >= _HUGE
    if not suspect.any():
        return []
    others, notes = numbers[~suspect], []
    for number, count in zip(*np.unique(numbers[suspect], return_counts=True), strict=True):
        text = str(number).removesuffix(".0")
        found = f"'{name}' is {text} in {count:,} of {len(numbers):,} rows"
        scale = np.arcsinh if long_tailed else np.asarray
        if _stands_apart(float(scale(number)), scale(others), measured):
            raise InputError(
                f"{found}, which looks like a stand-in for no data; "
                f"pass --missing {text} to drop them, or --missing none to keep them"
            )
        if measured and (number <= -999 or not others.min() < number < others.max()):
            notes.append(f"{found}, taken as data; if it means no data, pass --missing {text}.")
    return notes


def _stands_apart(number: float, others: np.ndarray, measured: bool) -> bool:
    """Whether `number` lies further from the others than they spread.

    A measurement also stands apart if it is the only negative one, or the lowest and -999 or less.
    """
    if len(others) == 0:
        return True
    low, high = others.min(), others.max()
    if measured and number < low and (number <= -999 or number < 0 <= low):
        return True
    return bool(max(low - number, number - high) > high - low)


def _check_degrees(choice: Choice, lon: np.ndarray, lat: np.ndarray) -> None:
    axes = (choice.y, lat, "latitude", 90), (choice.x, lon, "longitude", MAX_LONGITUDE)
    for name, degrees, kind, limit in axes:
        if len(wrong := degrees[np.abs(degrees) > limit]):
            raise InputError(
                f"'{name}' is an impossible {kind} in {len(wrong):,} of {len(degrees):,} rows, "
                f"such as {wrong[0]:.10g}; check --lon and --lat, or use --x and --y for plane "
                "coordinates"
            )


def plane_unit(columns: Columns) -> str | None:
    """The one unit of both coordinates, if the file states it."""
    x, y = columns.unit(columns.choice.x), columns.unit(columns.choice.y)
    if not units.same_unit(x, y):
        raise InputError(f"x is in {x} but y is in {y}; distances need one unit")
    return "degrees" if units.is_degrees(x) else x or y
