"""Static maps: each parameter's estimate and interval width, and the truth where it is known."""

from pathlib import Path

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline
from matplotlib.ticker import MaxNLocator

from fieldfit.reports.maps.directions import MARKS_NOTE
from fieldfit.reports.maps.layers import COLOURS, OVERVIEW, Layer, MapInfo
from fieldfit.reports.maps.outlines import extent, land_rings, rings
from fieldfit.reports.wording import plot_text

STACKED_INCHES, ABREAST_INCHES = 9.0, 4.6  # a panel's width


def write_pictures(folder: Path, canvas: "Canvas", layers: list[Layer], info: MapInfo) -> None:
    """Write map_P.png for each parameter P."""
    shown = [layer for kind in OVERVIEW for layer in layers if layer.kind == kind]
    title = plot_text(("SIMULATED DATA: " if info.simulated else "") + info.title)
    for parameter in dict.fromkeys(layer.parameter for layer in layers):
        panels = [layer for layer in shown if layer.parameter == parameter]
        figure = canvas.figure(len(panels))
        for axes, layer in zip(figure.axes, panels, strict=True):
            canvas.draw(axes, layer)
        figure.suptitle(title, fontweight="bold")
        note = (
            f"Model: {plot_text(info.model)}. Grey cells: no estimate. Coastlines: Natural Earth."
        )
        if any(layer.marks for layer in panels):
            note = f"{MARKS_NOTE}\n{note}"
        figure.supxlabel(note, fontsize=8, color=COLOURS["coast"])
        # `savefig` would go through the figure twice.
        file = folder / f"map_{parameter}.png"
        FigureCanvasAgg(figure).print_png(file, pil_kwargs={"compress_level": 3})


class Canvas:
    """What the panels share: the view, the land and the cells."""

    def __init__(self, shapes: list[shapely.Geometry]) -> None:
        west, south, east, north = extent(shapes)
        margin = min(0.05 * (east - west), (360 - (east - west)) / 2)
        self.lons = (west - margin, east + margin)
        self.lats = (
            max(south - 0.05 * (north - south), -90),
            min(north + 0.05 * (north - south), 90),
        )
        regional = east - west < 180
        self.aspect = 1 / max(np.cos(np.radians(north + south) / 2), 0.3) if regional else 1
        self.tallness = self.aspect * np.ptp(self.lats) / np.ptp(self.lons)
        self.wide = self.tallness < 0.6
        self.turns = [
            t for t in (-360, 0, 360) if t - 180 < self.lons[1] and t + 180 > self.lons[0]
        ]
        self.cells = [_outline(rings(shape), turn) for turn in self.turns for shape in shapes]
        land = land_rings()
        self.land = [_outline(land, turn) for turn in self.turns]
        self.coasts = [line + np.array([t, 0]) for t in self.turns for line in _coasts(land)]

    def figure(self, panels: int) -> Figure:
        """Empty panels: one above another if the map is wide, and otherwise side by side."""
        if self.wide:
            shape = panels, 1
            size = STACKED_INCHES, panels * (0.83 * STACKED_INCHES * self.tallness + 0.6) + 0.5
        else:
            shape = 1, panels
            size = panels * ABREAST_INCHES, 0.88 * ABREAST_INCHES * min(self.tallness, 1.2) + 1.7
        figure = Figure(figsize=size, dpi=130, layout="constrained")
        figure.subplots(*shape)
        return figure

    def draw(self, axes: Axes, layer: Layer) -> None:
        scale = layer.scale
        cells = PathCollection(
            self.cells,
            array=np.tile(
                layer.values % scale.high if scale.cyclic else layer.values, len(self.turns)
            ),
            cmap=scale.colours.with_extremes(bad=COLOURS["missing"]),
            norm=(LogNorm if scale.log else Normalize)(scale.low, scale.high),
            edgecolors="face",
            linewidths=0.6,
        )
        axes.add_collection(PathCollection(self.land, facecolors=COLOURS["land"], linewidths=0))
        axes.add_collection(cells)
        axes.add_collection(LineCollection(self.coasts, colors="#ffffff70", linewidths=1.4))
        axes.add_collection(LineCollection(self.coasts, colors=COLOURS["coast"], linewidths=0.5))
        for opacity, lines in (layer.marks or {}).items():
            repeated = [line + np.array([turn, 0]) for turn in self.turns for line in lines]
            for colour, width in ("white", 1.7), ("black", 0.8):
                axes.add_collection(
                    LineCollection(repeated, colors=colour, linewidths=width, alpha=opacity)
                )
        axes.set(xlim=self.lons, ylim=self.lats, aspect=self.aspect, facecolor=COLOURS["sea"])
        axes.set_title(plot_text(layer.label), fontsize=10)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, steps=[1, 1.5, 2, 3, 6, 10]))
        axes.xaxis.set_major_formatter(lambda lon, _: _degrees((lon + 180) % 360 - 180, "WE"))
        axes.yaxis.set_major_formatter(lambda lat, _: _degrees(lat, "SN"))
        axes.tick_params(labelsize=8)
        side = "right" if self.wide else "bottom"
        extend = "neither" if scale.cyclic else "both"
        bar = axes.figure.colorbar(cells, location=side, extend=extend, aspect=25, pad=0.02)
        bar.set_ticks(scale.ticks, labels=[f"{tick:g}" for tick in scale.ticks], fontsize=8)
        bar.minorticks_off()


def _outline(closed_rings: list[np.ndarray], turn: float) -> Outline:
    shift = np.array([turn, 0])
    return Outline.make_compound_path(*(Outline(r + shift, closed=True) for r in closed_rings))


def _coasts(land: list[np.ndarray]) -> list[np.ndarray]:
    """The land's outline without the cuts along the date line and the pole."""
    lines = []
    for ring in land:
        on_frame = (np.abs(ring) == [180, 90]).any(axis=1)
        lines += np.split(ring, np.flatnonzero(on_frame[:-1] & on_frame[1:]) + 1)
    return lines


def _degrees(angle: float, sides: str) -> str:
    return f"{abs(angle):g}°" + ("" if angle % 180 == 0 else sides[int(angle > 0)])
