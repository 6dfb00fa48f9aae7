"""`predict --plot`: maps of the mean, the sd and any probability of exceeding a level."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fieldfit.estimators.prediction.distribution import Table
from fieldfit.estimators.preparation.prepared import spread_sample
from fieldfit.observations.records import Observations
from fieldfit.observations.sites import Sites
from fieldfit.reports.plotting import lay_out
from fieldfit.reports.wording import plot_text

MOST_POINTS = 200_000


def draw(data: Observations, sites: Sites, prediction: Table, level: float | None) -> Figure:
    """A panel for each column, at the sites of the first replicate that has predictions."""
    panels = {"mean": ("mean", "viridis"), "sd": ("sd of a new observation", "magma")}
    if level is not None:
        panels["exceed"] = f"probability that the underlying value exceeds {level:g}", "RdBu_r"
    rows, (title, unit) = np.flatnonzero(~np.isnan(prediction["mean"])), data.predicted
    title += f" ({unit})" if unit else ""
    if sites.replicate is not None and len(rows):
        codes = sites.replicate.codes[rows]
        rows = rows[codes == codes[0]]
        title += f", {data.replicate_name} {sites.replicate.names[codes[0]]}"
    rows = rows[spread_sample(len(rows), MOST_POINTS)]

    figure = Figure(figsize=(4.8 * len(panels), 4.6), dpi=110, layout="constrained")
    figure.suptitle(plot_text(title, 80), fontweight="bold", fontsize=11)
    size = np.clip(50_000 / max(len(rows), 1), 0.6, 60)
    for place, (name, (label, colours)) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(1, len(panels), place, facecolor="#ddd")
        x, y = lay_out(axes, sites.given[rows], data.geographic and sites.converted_from is None)
        dots = axes.scatter(x, y, size, prediction[name][rows], marker="s", cmap=colours, lw=0)
        dots.set_rasterized(True)
        if name == "exceed":
            dots.set_clim(0, 1)
        axes.set_title(label, fontsize=10)
        axes.set(xlabel=plot_text(sites.names[0], 40), ylabel=plot_text(sites.names[1], 40))
        axes.xaxis.set_major_locator(MaxNLocator(4))
        figure.colorbar(dots, ax=axes)
    return figure
