"""`returns --plot`: each station's return levels against the period, over its observed maxima."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fieldfit.estimators.returns.gev import fit_station, rate_of
from fieldfit.reports.plotting import write_pages
from fieldfit.reports.wording import counted, plot_text

ACROSS, ON_A_PAGE, MOST_PAGES = 4, 12, 10
COLOUR = "#2166ac"

Record = tuple[str, np.ndarray]  # a station's name and its maxima


def write_plot(path: Path, records: list[Record], label: str, longest: float) -> int:
    """Draw the first page of stations, or many pages in a PDF. Return how many are shown."""
    paged = path.suffix.lower() == ".pdf"
    records = records[: ON_A_PAGE * (MOST_PAGES if paged else 1)]
    write_pages(path, pages(records, label, longest))
    return len(records)


def pages(records: list[Record], label: str, longest: float) -> Iterator[Figure]:
    """Figures with a panel for each station, out to a period of at least `longest`."""
    for start in range(0, len(records), ON_A_PAGE):
        batch = records[start : start + ON_A_PAGE]
        across, down = min(len(batch), ACROSS), -(-len(batch) // ACROSS)
        size = (6.5, 4.5) if len(batch) == 1 else (3.4 * across, 2.7 * down + 0.5)
        figure = Figure(figsize=size, dpi=110, layout="constrained")
        for place, (name, maxima) in enumerate(batch, 1):
            _draw(figure.add_subplot(down, across, place), name, maxima, longest)
        figure.axes[0].legend(fontsize=8, loc="upper left")
        figure.supxlabel("return period (years)", fontsize=10)
        figure.supylabel(plot_text(label, 60), fontsize=10)
        yield figure


def _draw(axes: Axes, name: str, maxima: np.ndarray, longest: float) -> None:
    gev, flags = fit_station(maxima)
    assert gev is not None
    maxima = np.sort(maxima[~np.isnan(maxima)])[::-1]
    observed = (len(maxima) + 0.12) / (np.arange(len(maxima)) + 0.56)  # Gringorten's positions
    periods = 1 + np.geomspace(observed[-1] - 1, max(longest, 1.2 * observed[0]), 50)
    lower, median, upper = np.quantile(gev.level(rate_of(periods)[:, None]), [0.025, 0.5, 0.975], 1)
    axes.fill_between(periods, lower, upper, color=COLOUR, alpha=0.2, lw=0, label="95% interval")
    axes.plot(periods, median, color=COLOUR, label="return level")
    axes.scatter(observed, maxima, 10, "#333", zorder=3, lw=0, label="observed maxima")
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_minor_formatter("")
    title = f"{plot_text(name, 28)}: {counted(len(maxima), 'year')}"
    axes.set_title("\n".join(filter(None, [title, ", ".join(flags)])), fontsize=9)
