"""Estimates as text: a table for people, and CSV and JSON for programs."""

import json
from collections import Counter

from fieldfit.estimators.families import known_flags
from fieldfit.reports.estimates import Estimates, Row
from fieldfit.reports.wording import aligned, counted, csv_text, printable, rounded, wrapped

REACH, ASIDE = "correlation 0.05 at", "values set aside"


def as_json(estimates: Estimates) -> str:
    """A list of rows, one to a line, with null where there is no estimate."""
    rows = ",\n".join(json.dumps(row, allow_nan=False) for row in estimates.rows)
    return f"[\n{rows}\n]\n"


def as_csv(estimates: Estimates) -> str:
    """A header and the rows, with flags joined by semicolons and blanks for no estimate."""
    return csv_text([estimates.rows[0], *(row.values() for row in estimates.rows)])


def as_table(estimates: Estimates) -> str:
    """A line for each parameter, or for each group, and then what the words mean."""
    table = one_fit(estimates) if estimates.by is None else _many_fits(estimates)
    notes = wrapped(*_legend(estimates), *flag_sentences(estimates))
    return "\n".join([printable(_heading(estimates)), "", *aligned(table), "", *notes, ""])


def _heading(estimates: Estimates) -> str:
    data, rows = estimates.observations, estimates.rows
    n, used = (sum(row[count] for row in rows) for count in ("n", "n_used"))
    parts = [counted(n, "observation") + (f" ({used:,} used)" if 0 < used < n else "")]
    if "below" in data.extras:
        parts.append(f"{data.extras['below'].sum():,} under a limit")
    if data.replicate is not None:
        parts.append(counted(len(data.replicate.names), "replicate"))
    if estimates.by is not None:
        parts.append(counted(len(rows), "group"))
    if estimates.estimator.source:
        parts.append(f"model {estimates.estimator.source}")
    return f"{data.shown[0]}: {', '.join(parts)}"


def _quantities(estimates: Estimates) -> list[str]:
    names = list(estimates.estimator.parameters)
    if "range" in names and estimates.estimator.family.reach(1, 1):
        names.insert(names.index("range") + 1, REACH)
    return names + estimates.coefficients + [ASIDE] * estimates.estimator.family.sets_aside


def _number(estimates: Estimates, row: Row, quantity: str, suffix: str = "") -> str:
    if quantity == ASIDE:
        count = None if suffix else row["n_outliers"]
        return "-" if count is None else f"{count:,} ({count / row['n_used']:.1%})"
    if quantity in estimates.coefficients:
        return _coefficient(row, quantity, suffix)
    values = estimates.values(row, suffix)
    if values is None:
        return "-"
    if quantity == REACH:
        reach = estimates.estimator.family.reach(values["range"], values.get("smoothness", 1))
        return rounded(reach or 0)
    if _scale(estimates, quantity) == "angle":
        wide = row[f"{quantity}_upper"] - row[f"{quantity}_lower"] >= 10
        return f"{values[quantity]:z.{0 if wide else 1}f}"
    return rounded(values[quantity])


def _coefficient(row: Row, name: str, suffix: str) -> str:
    """With figures enough to tell its bounds apart."""
    if (value := row.get(name + suffix)) is None:
        return "-"
    widths = abs(row[name]) / (row[f"{name}_upper"] - row[f"{name}_lower"] or 1)
    return rounded(value, min(max(3, len(str(int(widths))) + 2), 12))


def _interval(estimates: Estimates, row: Row, quantity: str) -> str:
    """Blank for a distance that depends on two estimates: their bounds do not give its own."""
    joint = quantity == REACH and "smoothness" in estimates.estimator.parameters
    if joint or _number(estimates, row, quantity, "_lower") == "-":
        return ""
    return " to ".join(_number(estimates, row, quantity, end) for end in ("_lower", "_upper"))


def _scale(estimates: Estimates, quantity: str) -> str | None:
    if parameter := estimates.estimator.family.parameters.get(quantity):
        return "angle" if parameter.axis_of else parameter.scale
    return {REACH: "length", "beta_intercept": "value"}.get(quantity)


def _unit(estimates: Estimates, quantity: str) -> str | None:
    return estimates.unit(_scale(estimates, quantity))


def one_fit(estimates: Estimates) -> list[list[str]]:
    (row,) = estimates.rows
    name = estimates.observations.modelled[0]
    value = estimates.observations.link or f"that of {name}"
    unstated = {"length": "that of the coordinates", "value": value, None: ""}
    refined = row.get("log_likelihood") is not None
    table = [["", "estimate", "95% interval", *["refined"] * refined, "unit"]]
    for quantity in _quantities(estimates):
        cells = [_number(estimates, row, quantity), _interval(estimates, row, quantity)]
        cells += [_number(estimates, row, quantity, "_refined")] * refined
        unit = _unit(estimates, quantity) or unstated[_scale(estimates, quantity)]
        table.append([quantity, *cells, unit])
    if refined:
        table.append(["log-likelihood", "", "", f"{row['log_likelihood']:.1f}", ""])
    return table


def _many_fits(estimates: Estimates) -> list[list[str]]:
    by, quantities = str(estimates.by), _quantities(estimates)
    titles = [q + (f" ({unit})" if (unit := _unit(estimates, q)) else "") for q in quantities]
    table = [[by, "n", *titles, "flags"]]
    for row in estimates.rows:
        cells = []
        for quantity in quantities:
            interval = _interval(estimates, row, quantity) if quantity != REACH else ""
            cells.append(_number(estimates, row, quantity) + (interval and f" ({interval})"))
        table.append([row[by], f"{row['n']:,}", *cells, ", ".join(row["flags"])])
        if row.get("log_likelihood") is not None:
            refined = [_number(estimates, row, quantity, "_refined") for quantity in quantities]
            table.append(["  refined", "", *refined, ""])
    return table


def _legend(estimates: Estimates) -> list[str]:
    notes = []
    if estimates.by is not None:
        notes.append("Each estimate is a posterior median, with its 95% credible interval.")
        if estimates.unit("length") is None:
            notes.append("Distances are in the unit of the coordinates.")
        scaled = [p for p in estimates.estimator.parameters if _scale(estimates, p) == "value"]
        if scaled and estimates.unit("value") is None and not estimates.observations.link:
            verb = "is" if len(scaled) == 1 else "are"
            notes.append(f"{' and '.join(scaled)} {verb} in the unit of the values.")
    if REACH in _quantities(estimates):
        notes.append(
            "range is the scale of the Matérn correlation, which falls to 0.05 only farther out."
        )
    for name in estimates.estimator.family.angles:
        stretch = estimates.estimator.family.parameters[name].axis_of
        notes.append(
            f"{name} is the long axis's direction, clockwise from north (+y); 180 is 0 again, so "
            f"bounds may pass either. Distances are longer by the square root of {stretch} along "
            "that axis, and shorter by it across."
        )
    if any(row.get("n_outliers") for row in estimates.rows):
        notes.append("The values set aside are outliers; --outliers FILE lists them.")
    if (data := estimates.observations).link:
        per = f" per unit of {data.per}" if "exposure" in data.extras else ""
        notes.append(f"The field, its noise and its mean are those of the {data.modelled[0]}{per}.")
    if estimates.coefficients == ["beta_intercept"]:
        notes.append("beta_intercept is the mean.")
    elif estimates.coefficients:
        notes.append(
            "A beta is the mean's change for each unit of its term, or from the first category."
        )
    if any(row.get("log_likelihood") is not None for row in estimates.rows):
        notes.append("'refined' is a Vecchia likelihood fit, started from the estimate.")
    return notes


def flag_sentences(estimates: Estimates) -> list[str]:
    """What each flag that was raised means, the commonest first."""
    counts = Counter(flag for row in estimates.rows for flag in row["flags"])
    share = f" ({{:,}} of {len(estimates.rows):,} groups)" if estimates.by is not None else ""
    sentences = known_flags() if counts else {}
    return [f"Flag {flag}{share.format(n)}: {sentences[flag]}" for flag, n in counts.most_common()]
