"""`validate --plot`: for each kind of fold, the calibration, the predictions and the ranking."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fieldfit.estimators.validation.contest import Ranking
from fieldfit.reports.validation import Validation
from fieldfit.reports.wording import plot_text

MOST_CURVES = 6
LEVELS = np.linspace(0, 1, 41)


def draw(validation: Validation) -> Figure:
    """A row of panels for each kind of fold. A candidate keeps its colour throughout."""
    count, rankings = len(validation.candidates), validation.rankings
    panels, height = 2 + (count > 1), max(4.2, 0.22 * count + 1)
    figure = Figure((4.8 * panels, height * len(rankings)), dpi=110, layout="constrained")
    rows = figure.subfigures(len(rankings), 1, squeeze=False).ravel()
    for row, ranking in zip(rows, rankings, strict=True):
        row.suptitle(plot_text(validation.title(ranking)), fontweight="bold", fontsize=11)
        order = [validation.candidates.index(one.candidate) for one in ranking.standings]
        names = [plot_text(validation.name(one.candidate), 45) for one in ranking.standings]
        axes, colours = row.subplots(1, panels), [f"C{place}" for place in order]
        _calibration(axes[0], ranking, names, colours)
        _predictions(axes[1], ranking, names[0], colours[0], validation.observations.shown[0])
        if count > 1:
            _gaps(axes[2], ranking, names, colours)
    return figure


def _calibration(axes: Axes, ranking: Ranking, names: list[str], colours: list[str]) -> None:
    noise = 1.96 * np.sqrt(LEVELS * (1 - LEVELS) / ranking.n)
    axes.fill_between(LEVELS, LEVELS - noise, LEVELS + noise, color="#e4e4e4", lw=0)
    axes.plot([0, 1], [0, 1], color="#777", lw=0.8)
    for standing, name, colour in zip(
        ranking.standings[:MOST_CURVES], names, colours, strict=False
    ):
        shares = (standing.scores.lower[:, None] <= LEVELS).mean(axis=0)
        axes.plot(LEVELS, shares, color=colour, label=name)
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="level of the predicted quantile")
    axes.set_ylabel("share of held-out values under it")
    axes.set_title("calibration: the diagonal is right", fontsize=10)
    axes.legend(fontsize=7, loc="upper left")


def _predictions(axes: Axes, ranking: Ranking, name: str, colour: str, value: str) -> None:
    scores, values = ranking.standings[0].scores, ranking.values
    size, missed = np.clip(4_000 / len(values), 1, 16), ~scores.cover
    axes.scatter(scores.mean[~missed], values[~missed], size, colour, lw=0, rasterized=True)
    label = "outside its 95% bounds"
    axes.scatter(scores.mean[missed], values[missed], size, "k", lw=0, rasterized=True, label=label)
    axes.axline((values.mean(), values.mean()), slope=1, color="#777", lw=0.8)
    axes.set(xlabel="predicted mean", ylabel=f"held-out {plot_text(value, 40)}")
    axes.set_title(name, fontsize=10)
    axes.legend(fontsize=7, loc="upper left")


def _gaps(axes: Axes, ranking: Ranking, names: list[str], colours: list[str]) -> None:
    for place, (standing, colour) in enumerate(zip(ranking.standings, colours, strict=True)):
        axes.errorbar(standing.gap, place, xerr=standing.margin, fmt="o", color=colour)
    axes.axvline(0, color="#777", lw=0.8)
    axes.set_yticks(range(len(names)), names, fontsize=8)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel="CRPS above the best")
    axes.set_title("a bar that reaches 0 is within noise", fontsize=10)
