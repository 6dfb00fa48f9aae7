"""The result of `fieldfit returns` as tables for people, CSV and JSON, and points for a GIS."""

import json
import math
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from fieldfit.estimators.families import known_flags
from fieldfit.estimators.returns.analysis import FLAGS, Returns
from fieldfit.estimators.returns.chances import LEAST
from fieldfit.observations.names import listed
from fieldfit.observations.records import Observations
from fieldfit.reports.wording import aligned, counted, csv_text, printable, rounded, wrapped

Row = dict[str, Any]


def as_csv(table: pd.DataFrame) -> str:
    """One of the two tables, with flags joined by semicolons and blanks for no estimate."""
    return csv_text([list(table), *(row.values() for row in _rows(table))])


def as_json(found: Returns, data: Observations, model: str | None) -> str:
    """One object with everything, and null where there is no estimate."""
    return json.dumps(_whole(found, data, model), indent=1, allow_nan=False) + "\n"


def write_stations(path: Path, found: Returns, data: Observations, model: str | None) -> None:
    """As points, with the rest of `as_json` for metadata."""
    from fieldfit.reports.formats.vectors import system_of, write_points

    table, rest = found.stations, _whole(found, data, model)
    del rest["stations"]
    coords = table[["lon", "lat"] if data.geographic else ["x", "y"]].to_numpy()
    write_points(path, dict(table), coords, system_of(data.crs, data.geographic), rest)


def _whole(found: Returns, data: Observations, model: str | None) -> dict[str, Any]:
    return {
        "model": model,
        "value_name": data.value_name,
        "value_unit": data.value_unit,
        "stations": _rows(found.stations),
        "chances": _rows(found.chances),
        "fit": found.fit.to_dict(),
        "flags": found.flags,
    }


def as_table(found: Returns, data: Observations, model: str | None) -> str:
    """A line for each station, then the chances, and then what the words mean."""
    years = len(set(data.replicate.codes.tolist())) if data.replicate else 1
    heading = f"{counted(len(found.stations), 'station')}, {counted(years, 'year')}, model {model}"
    legend = (
        "Each estimate is a posterior median, with its 95% interval. A year's maximum passes the "
        "T-year level with chance 1/T. A positive shape is a heavy tail. Locations, scales and "
        f"levels are in {data.value_unit or 'the unit of the values'}."
    )
    notes = wrapped(legend, *flag_sentences(found))
    lines = [printable(f"{data.value_name}: {heading}"), "", *aligned(_stations(found.stations))]
    return "\n".join([*lines, "", *chance_lines(found), "", *notes, ""])


def chance_lines(found: Returns) -> list[str]:
    """The table of chances, under a line that says which stations they are for."""
    count = len(found.chosen)
    which = f"the {count:,} stations" if count == len(found.stations) else listed(found.chosen)
    table = [
        ["level", "passed at", "chance", "95% interval", "if independent", "if fully dependent"]
    ]
    for row in _rows(found.chances):
        level = f"{row['period']:,.10g}-year" if row["period"] else f"{row['level']:.10g}"
        for event in "any", "all":
            ends = "", "_lower", "_upper", "_independent", "_dependent"
            chance, lower, upper, *limits = (_chance(row[event + end]) for end in ends)
            interval = "" if row[event] is None else f"{lower} to {upper}"
            table.append([level if event == "any" else "", event, chance, interval, *limits])
    fit = found.fit.to_dict()
    names = [name for name in fit if fit.get(f"{name}_lower") is not None]
    fitted = "Dependence: " + ", ".join(f"{name} {_with_interval(fit, name)}" for name in names)
    title = wrapped(f"Chances in one year, for {which}:")
    return [*title, "", *aligned(table), *["", *wrapped(f"{fitted}.")] * bool(names)]


def flag_sentences(found: Returns) -> list[str]:
    """What each flag of a station, of the dependence's fit or of the chances means."""
    counts = Counter(flag for flags in found.stations["flags"] for flag in flags).most_common()
    sentences = [f"Flag {flag} ({counted(n, 'station')}): {FLAGS[flag]}" for flag, n in counts]
    for flag in found.flags:
        if flag in FLAGS:
            sentences.append(f"Flag {flag}: {FLAGS[flag]}")
        else:
            sentences.append(f"Flag {flag} (the dependence): {known_flags()[flag]}")
    return sentences


def _rows(table: pd.DataFrame) -> list[Row]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _stations(table: pd.DataFrame) -> list[list[str]]:
    labels = [name for name in ("station", "name") if name in table]
    labels = ["row"] * any(table["row"].astype(str) != table["station"]) + labels + ["years"]
    names = [name for name in table if f"{name}_lower" in table]
    lines = [[*labels, *map(_title, names), "flags" * any(table["flags"])]]
    for row in _rows(table):
        cells = [_with_interval(row, name) for name in names]
        lines.append([*(str(row[name]) for name in labels), *cells, ", ".join(row["flags"])])
    return lines


def _title(name: str) -> str:
    kind, _, number = name.partition("_")
    return {"level": f"{number}-year level", "chance": f"chance above {number}"}.get(kind, name)


def _with_interval(row: Row, name: str) -> str:
    if row[name] is None:
        return "-"
    values = [row[name + end] for end in ("", "_lower", "_upper")]
    # Figures enough to tell the bounds apart, as for temperatures in kelvin.
    widths = abs(values[0]) / (values[2] - values[1] or math.inf)
    figures = min(max(3, len(str(int(widths))) + 2), 12)
    if name == "shape":
        cells = [f"{value:z.2f}" for value in values]
    else:
        cells = [_chance(v) if name.startswith("chance") else rounded(v, figures) for v in values]
    return "{} ({} to {})".format(*cells)


def _chance(value: float | None) -> str:
    if value is None:
        return "-"
    if value < LEAST:
        return f"<{LEAST:g}"
    return ">0.999" if value > 0.999 else rounded(value, 3 if value > 0.1 else 2)
