"""report.html: one file that works offline. Its markup, style and script are in assets/."""

from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import shapely
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.colors import to_hex

from fieldfit.estimators.families import known_flags
from fieldfit.numerics.sphere import axis_near
from fieldfit.reports.assessment_text import gain_rows
from fieldfit.reports.maps.directions import MARKS_NOTE
from fieldfit.reports.maps.layers import COLOURS, OUTLIERS, OVERVIEW, Layer, MapInfo
from fieldfit.reports.maps.outlines import extent, land_rings, pack, rings
from fieldfit.version import __version__

SHADES = 64
MEANINGS = {OUTLIERS: "The share of a cluster's values that were left out of its fit."}


def render_page(
    cells: pd.DataFrame, outlines: dict[str, Any], layers: list[Layer], info: MapInfo
) -> str:
    """The page's HTML. The template escapes every value, so users' text stays text."""
    environment = Environment(
        loader=PackageLoader("fieldfit.reports.maps", "assets"),
        autoescape=True,
        undefined=StrictUndefined,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["grouped"] = "{:,}".format
    flags = Counter(flag for names in cells["flags"] for flag in names)
    parameters = list(dict.fromkeys(layer.parameter for layer in layers))
    assessment = info.assessment or {}
    return environment.get_template("report.html").render(
        info=info,
        version=__version__,
        observations=cells["n_cell"].sum(),
        clusters=len(cells),
        estimated=cells.filter(parameters).notna().any(axis=1).sum(),
        flagged=sum(len(names) > 0 for names in cells["flags"]),
        flags=[(name, count, known_flags().get(name, "")) for name, count in flags.most_common()],
        dropped={reason: count for reason, count in info.dropped.items() if count},
        summaries=[_summary(name, layers, info) for name in parameters],
        marks_note=MARKS_NOTE if any(layer.marks for layer in layers) else "",
        gains=gain_rows(assessment) if "gain" in assessment else [],
        data=outlines | _drawing_data(cells, layers, outlines["steps"]),
    )


def _summary(parameter: str, layers: list[Layer], info: MapInfo) -> dict[str, Any]:
    own = {layer.kind: layer for layer in layers if layer.parameter == parameter}
    table = pd.DataFrame({kind: layer.values for kind, layer in own.items()}).dropna(
        subset="estimate"
    )
    known, angle = info.parameters.get(parameter), own["estimate"].scale.cyclic
    # Angles have no order, and so no percentiles.
    spread = [np.nan] * 3 if angle else table["estimate"].quantile([0.1, 0.5, 0.9])
    summary = {
        "name": parameter,
        "unit": own["estimate"].unit,
        "meaning": known.meaning if known else MEANINGS.get(parameter, ""),
        "estimates": [_text(value) for value in spread],
        "width": _text(table["width"].median() if "width" in table else np.nan),
    }
    if "truth" in table and table["truth"].notna().any():
        table = table.dropna(subset="truth")
        summary["truth"] = _text(np.nan if angle else table["truth"].median())
        if "width" in table:
            lower, upper = table["lower"], table["upper"]
            true = axis_near(table["truth"], (lower + upper) / 2) if angle else table["truth"]
            summary["covered"] = f"{true.between(lower, upper).mean():.0%}"
    return summary


def _text(value: float) -> str:
    return "–" if np.isnan(value) else f"{float(f'{value:.3g}'):,g}"


def page_outlines(shapes: list[shapely.Geometry], resolution: int) -> dict[str, Any]:
    """The land and the cells, packed for the page's script."""
    steps = 100 * 3 ** (max(resolution - 4, 0) // 2)  # corners to about 1/500 of a cell's width
    simple = shapely.simplify(shapes, 3 / steps)
    return {
        "steps": steps,
        "extent": extent(shapes),
        "land": [pack(ring, steps) for ring in land_rings()],
        "shapes": [[pack(ring, steps) for ring in rings(shape)] for shape in simple],
    }


def _drawing_data(cells: pd.DataFrame, layers: list[Layer], steps: int) -> dict[str, Any]:
    return {
        "cells": {
            **cells[["cell", "n_cell", "n", "n_used"]].to_dict("list"),
            **cells[["lon", "lat"]].round(3).to_dict("list"),
            "flags": [list(names) for names in cells["flags"]],
        },
        "layers": [_layer_data(layer, steps) for layer in layers],
        "overview": OVERVIEW,
        "flags": known_flags(),
        "colours": COLOURS,
        "colormaps": {
            name: [to_hex(colour) for colour in scale.colours(np.linspace(0, 1, SHADES))]
            for name, scale in {layer.scale.colormap: layer.scale for layer in layers}.items()
        },
    }


def _layer_data(layer: Layer, steps: int) -> dict[str, Any]:
    marks = (layer.marks or {}).items()
    return {
        "parameter": layer.parameter,
        "kind": layer.kind,
        "label": layer.label,
        "unit": layer.unit,
        "scale": asdict(layer.scale),
        "marks": [[opacity, [pack(line, steps) for line in lines]] for opacity, lines in marks],
        "values": [float(f"{value:.3g}") if np.isfinite(value) else None for value in layer.values],
    }
