"""Redraw the pair plot of docs/analyst.md.

python scripts/make_figures.py ../shared docs/images
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import fieldfit

WINDOW = "viirs-00"
LABELS = {"range": "range (km)", "sd": "sd (K)", "noise_sd": "noise_sd (K)"}


def pair_plot(shared: Path) -> Figure:
    """Joint draws, with the exact posterior's median and 95% bounds as lines."""
    rows = pd.read_csv(shared / "reference/real_windows.csv").query("window == @WINDOW")
    exact = pd.read_csv(shared / "reference/real_windows_posterior.csv", index_col=0).loc[WINDOW]
    fit = fieldfit.load("gp").estimate(rows[["lon", "lat"]], rows["value"], geographic=True)
    draws, figure = fit.sample(4_000, seed=1), Figure(figsize=(6.5, 6), layout="constrained")
    grid = figure.subplots(3, 3, sharex="col")
    for (i, j), axes in np.ndenumerate(grid):
        x, y = draws.iloc[:, j], draws.iloc[:, i]
        if i == j:
            axes.hist(x, np.geomspace(x.min(), x.max(), 40), color="#2166ac")
            for end in ("_lower", "", "_upper"):
                axes.axvline(exact[x.name + end], color="#d95f02", linestyle="--" if end else "-")
            axes.set_yticks([])
        elif i > j:
            axes.scatter(x, y, 3, "#2166ac", alpha=0.25, linewidths=0)
            axes.set(yscale="log", ylabel=LABELS[y.name])
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter(_sparse)
        axes.set(visible=i >= j, xscale="log", xlabel=LABELS[x.name] * (i == 2))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(_sparse)
    figure.suptitle("500 VIIRS temperatures: joint draws, and exact quantiles in orange")
    return figure


def _sparse(value: float, _: int) -> str:
    return (
        f"{value:g}"
        if f"{value:e}"[:3] in ("2.0", "5.0") or round(value, 3) in (0.32, 0.35, 0.4)
        else ""
    )


if __name__ == "__main__":
    source, folder = map(Path, sys.argv[1:])
    pair_plot(source).savefig(folder / "pairs.png", dpi=90)
