"""`estimate --plot`: each data set, beside its empirical and fitted dependence."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator

from fieldfit.dataset import Dataset
from fieldfit.observations.records import Observations
from fieldfit.reports.estimates import Estimates, Row
from fieldfit.reports.plotting import lay_out, write_pages
from fieldfit.reports.wording import counted, plot_text, rounded

GROUPS_ON_A_PAGE = 8
ONE_FIT = (11, 4.6)  # inches
MOST_PAGES = 25
MOST_POINTS = 200_000
_CURVES = {"": ("fitted", "#2166ac", "-"), "_refined": ("refined", "#d95f02", "--")}
_DIRECTIONS = ("#2166ac", "#d95f02")


def write_plot(path: Path, estimates: Estimates) -> int:
    """Draw the first page of groups, or many pages in a PDF. Return how many groups are shown."""
    paged = path.suffix.lower() == ".pdf"
    shown = min(len(estimates.rows), GROUPS_ON_A_PAGE * (MOST_PAGES if paged else 1))
    write_pages(path, pages(estimates, shown))
    return shown


def pages(estimates: Estimates, shown: int) -> Iterator[Figure]:
    """Figures of the first `shown` data sets, with two panels for each."""
    groups = zip(estimates.rows[:shown], estimates.observations.groups(), strict=False)
    for start in range(0, shown, GROUPS_ON_A_PAGE):
        batch = list(itertools.islice(groups, GROUPS_ON_A_PAGE))
        across = 1 if len(batch) <= 3 else 2
        down = -(-len(batch) // across)
        size = ONE_FIT if len(batch) == 1 else (9.5 * across, 3.6 * down + 0.4)
        figure = Figure(figsize=size, dpi=110, layout="constrained")
        places = figure.subfigures(down, across, squeeze=False).ravel()
        for place, (row, (name, data)) in zip(places, batch, strict=False):
            draw_fit(place, estimates, row, name, data, estimates.set_aside(name, data))
        if len(batch) < len(estimates.rows):
            last = start + len(batch)
            figure.suptitle(f"Groups {start + 1} to {last} of {len(estimates.rows):,}")
        yield figure


def draw_fit(
    figure: FigureBase, estimates: Estimates, row: Row, group: str, data: Dataset, aside: np.ndarray
) -> None:
    """The two panels of one data set, of whose values some are set `aside`."""
    left, right = figure.subplots(1, 2)
    figure.suptitle(_title(estimates, row, group, data), fontweight="bold", fontsize=11)
    _draw_data(left, estimates.observations, data, aside)
    if aside.any():
        data = replace(data, values=np.where(aside, np.nan, data.values))
    _draw_dependence(right, estimates, row, data.without_blanks())


def _title(estimates: Estimates, row: Row, group: str, data: Dataset) -> str:
    name = f"{estimates.by} {group}" if estimates.by else estimates.observations.shown[0]
    flags = f"; flags: {', '.join(row['flags'])}" if row["flags"] else ""
    aside = f", {row['n_outliers']:,} set aside" if row.get("n_outliers") else ""
    under = "" if data.below is None else f", {data.below.sum():,} under a limit"
    return f"{plot_text(name, 40)}: {counted(row['n'], 'observation')}{under}{aside}{flags}"


def _draw_data(axes: Axes, observations: Observations, data: Dataset, aside: np.ndarray) -> None:
    coords, extras = data.coords, data.extras
    fields = data.values / extras.get("exposure", 1) / extras.get("trials", 1)
    if np.isnan(fields).all():
        axes.set_axis_off()
        return
    fullest = np.argmax(np.isfinite(fields).sum(axis=1))
    values, aside = fields[fullest], aside[fullest]
    if len(fields) > 1:
        axes.set_title(f"the fullest of {len(fields):,} replicates", fontsize=9)
    drawn = np.random.default_rng(0).permutation(np.flatnonzero(np.isfinite(values)))[:MOST_POINTS]
    drawn = np.append(drawn[~aside[drawn]], np.flatnonzero(aside))
    x, y = lay_out(axes, coords[drawn], observations.geographic)
    values, aside = values[drawn], aside[drawn]
    low, high = np.quantile(values[~aside], [0.01, 0.99])
    size = np.clip(12_000 / len(values), 0.6, 40)
    under = np.zeros_like(aside) if data.below is None else data.below[fullest, drawn]
    style: dict[str, Any] = {"vmin": low, "vmax": high, "linewidths": 0, "rasterized": True}
    dots = axes.scatter(x[~under], y[~under], size, values[~under], **style)
    if under.any():
        axes.scatter(
            x[under], y[under], size, values[under], marker="v", label="under a limit", **style
        )
    if aside.any():
        ring: dict[str, Any] = {"facecolors": "none", "edgecolors": "#d40000", "linewidths": 0.8}
        axes.scatter(x[aside], y[aside], 2 * size + 12, label="set aside", **ring)
    if aside.any() or under.any():
        axes.legend(fontsize=8, loc="upper right")
    names = ("longitude", "latitude") if observations.geographic else ("x", "y")
    unit = "°" if observations.geographic else observations.coord_unit
    axes.set(xlabel=_with_unit(names[0], unit), ylabel=_with_unit(names[1], unit))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    label = _with_unit(*observations.shown)
    axes.figure.colorbar(dots, ax=axes, label=label, extend="both")


def _draw_dependence(axes: Axes, estimates: Estimates, row: Row, data: Dataset) -> None:
    fitted = estimates.values(row)
    if fitted is None:
        axes.text(0.5, 0.5, "no estimate", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    family = estimates.estimator.family
    sections = family.sections(data, fitted)
    farthest = 1.05 * max(bins.distance.max(initial=0) for bins, _ in sections.values())
    farthest = farthest or np.ptp(data.points, axis=0).max()
    distance, titles = farthest * np.linspace(0, 1, 200) ** 2, {}
    for place, (direction, (bins, along)) in enumerate(sections.items()):
        own = _DIRECTIONS[place] if direction else None
        sizes = 10 + 40 * np.sqrt(bins.pairs / bins.pairs.max(initial=1))
        label = f"{direction}: {bins.method}" if direction else bins.method
        axes.scatter(bins.distance, bins.value, sizes, own or "#333", label=label, zorder=3, lw=0)
        for suffix, (label, colour, style) in _CURVES.items():
            values = estimates.values(row, suffix) or {}
            if "range" in values and (curve := family.curve(distance, values | along)) is not None:
                axes.plot(distance, curve, style, color=own or colour, label=label)
                shown = [f"{p} {rounded(values[p])}" for p in family.parameters if p in values]
                titles[label] = f"{label}: {', '.join(shown[:3] if bins.squared_unit else shown)}"
        values = fitted | along
        reach = "range" in values and family.reach(values["range"], values.get("smoothness", 1))
        if reach:
            label = f"correlation 0.05 at {rounded(reach)}"
            axes.axvline(reach, color=own or "#888888", linestyle=":", label=label)
    axes.set_title("\n".join(titles.values()), fontsize=9)

    unit = estimates.unit("value") if bins.squared_unit else None
    axes.set_xlabel(_with_unit("distance", estimates.unit("length")))
    squared = unit and (f"{unit}²" if unit.isalpha() else f"({unit})²")
    link = estimates.observations.link
    axes.set_ylabel(_with_unit(bins.measure + (f" of the {link}" if link else ""), squared))
    axes.set(xlim=(0, farthest), ylim=(bins.least, None))
    axes.legend(fontsize=8, loc="best")


def _with_unit(name: str, unit: str | None) -> str:
    stated = not unit or name.endswith((f"({unit})", f"[{unit}]", f"_{unit}"))
    return plot_text(name if stated else f"{name} ({unit})", 60)
