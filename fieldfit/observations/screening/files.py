"""Screening for the commands, whose notes name columns and flags."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fieldfit.observations import units
from fieldfit.observations.columns import Columns
from fieldfit.observations.names import plain
from fieldfit.observations.options import KEPT, ReadOptions
from fieldfit.observations.records import Labels, Observations, as_numbers
from fieldfit.observations.screening import angles, gaps, repeats
from fieldfit.observations.screening.rules import Screen, doubt_counts
from fieldfit.observations.traits import Traits

# Reads these further columns of the files, as categories.
Reread = Callable[[Sequence[str]], Columns | None]

MOST_REREAD = 300_000  # in a larger table, a column of layers is known by its name alone
_LAYER = re.compile(
    r"(.*_)?(depth|level|lev|layer|horizon|height|altitude|pressure|pres|z|time|datetime|timestamp"
    r"|date|year|yr|month|season|day|hour|band|member|variable|parameter)s?(_.*)?"
)
_REMEDIES = {
    "islands": "a map keeps them, so check that they are real",
    "far_apart": "estimate each group with --split, or with --by and a column that names them",
    "counts": "for counts pass --model poisson, and for successes in trials --model binomial",
    "equal_counts": "all are kept, so check that no rows were copied",
}


def screen(
    data: Observations,
    options: ReadOptions,
    spare: Sequence[str],
    reread: Reread,
    local: bool,
    traits: Traits,
    joined: bool,
) -> Observations:
    """Without strays and copies, and with a note of whatever else would mislead an estimator."""
    more = [*data.covariates.values(), *([data.replicate] if data.replicate else [])]
    group = None if data.group is None else data.group.codes
    found = Screen(data.coords, data.values, data.geographic, as_numbers(more), group, joined)
    found.counted, found.below = traits.counted, data.extras.get("below")
    # Without replicates, the rows at a site are years that nobody named, and a flag says so.
    maxima = traits.raw_maxima and data.replicate is not None
    found.run([what for what in KEPT if options.keeps(what)], local, maxima)
    data = replace(data, values=found.values)
    data = data if found.kept.all() else data.take(found.kept)

    dropped, notes = dict(data.dropped), list(data.notes)
    doubts = [] if "below" in data.extras else doubt_counts(data.values, traits)
    for kind, text, count in (*found.findings, *doubts):
        if count:
            dropped[f"{text} (--keep {kind} keeps them)"] = count
        elif kind in _REMEDIES and not (options.split and kind == "far_apart"):
            notes.append(f"{text}; {_REMEDIES[kind]}.")
    notes += _layers(found, len(data.values), spare, reread)
    if "repeats" in options.keep and not maxima:
        notes.append("--keep repeats has no effect but with --replicate and a model for maxima.")
    data = replace(data, dropped=dropped, notes=tuple(notes))
    return _split(data) if options.split else data


def screen_raster(data: Observations, options: ReadOptions, traits: Traits) -> Observations:
    """The cells of one raster have no copies and no strays, so only the values are judged."""
    doubts = [] if "below" in data.extras else doubt_counts(data.values, traits)
    notes = [f"{text}; {_REMEDIES[kind]}." for kind, text, _ in doubts]
    data = replace(data, notes=(*data.notes, *notes))
    return _split(data) if options.split else data


def doubt_coordinates(data: Observations, columns: Columns, options: ReadOptions) -> list[str]:
    """A note if one file's coordinates look like another kind, and nothing says which they are."""
    x, y = data.coord_names
    unit = columns.unit(x) or columns.unit(y)
    if data.crs is not None or options.crs is not None:
        return []
    if data.geographic:
        if options.angles or unit or not angles.look_like_radians(data.coords):
            return []
        return [
            f"'{x}' and '{y}' are taken as degrees, but are small enough to be radians; "
            "pass --angles radians or --angles degrees."
        ]
    if options.x or options.y:
        return []
    if units.is_degrees(unit) or (not unit and angles.look_like_degrees(data.coords)):
        return [
            f"'{x}' and '{y}' are taken as a plane, but look like degrees; "
            f"pass --lon {x} --lat {y} if they are, or --x {x} --y {y} if not."
        ]
    return []


def _split(data: Observations) -> Observations:
    """Far-apart groups become data sets, numbered by their first coordinate and then the second."""
    groups = gaps.groups(data.coords, data.geographic)
    codes = np.zeros(len(data.values), int) if groups is None else groups.codes
    middles = np.array([np.median(data.coords[codes == c], axis=0) for c in range(codes.max() + 1)])
    order = np.lexsort(middles.T[::-1])
    around = [f"{x:.6g}, {y:.6g}" for x, y in middles[order]]
    notes = [f"Group {number} lies around {place}." for number, place in enumerate(around, 1)]
    if groups is None:
        notes = ["--split found no far-apart groups, so there is one."]
    group = Labels(order.argsort()[codes], [str(i + 1) for i in range(len(order))])
    return replace(data, group=group, group_name="group", notes=(*data.notes, *notes))


def _layers(found: Screen, rows: int, spare: Sequence[str], reread: Reread) -> list[str]:
    """Repeated sites may be true repeats. They get a note if anything suggests otherwise."""
    if found.repeats <= repeats.LAYERS_SHARE * rows:
        return []
    columns = reread(spare) if spare and rows <= MOST_REREAD else None
    usual = [name for name in spare if _LAYER.fullmatch(plain(name))]
    column = _layer_column(columns, spare, usual) if columns else next(iter(usual), None)
    most = 2 * found.repeats >= rows
    layered = any(each.kind == "layers" for each in found.findings)
    if not ((most and not found.counted) or column in usual or layered):
        return []
    start = "Most" if most else "Some"
    start += " sites are repeated, and the differences at a site count as noise."
    if column is None:
        return [
            f"{start} If the rows are separate fields, such as years or depths, name their column "
            "with --replicate to pool them, or with estimate's --by to fit each."
        ]
    return [
        f"{start} The rows differ in '{column}': if it tells fields apart, pass --replicate "
        f"{column} to pool them, or estimate each with --by {column}."
    ]


def _layer_column(columns: Columns, spare: Sequence[str], usual: Sequence[str]) -> str | None:
    """The column that best tells a site's rows apart, with entries that many sites share."""
    x, y, values = columns.numbers
    known = [column for name, column in columns.covariates.items() if name not in spare]
    more = as_numbers([*columns.labels.values(), *known])
    sites = repeats.site_keys(np.column_stack([x, y]), columns.choice.geographic, more)
    rows = np.isfinite(x + y + values)

    def distinct(*columns: np.ndarray) -> int:
        return rows.sum() - repeats.count_repeats(repeats.mixed(sites, *columns)[rows])

    alone, needed, merits = distinct(), distinct(values), {}
    for name in spare:
        (codes,) = as_numbers([columns.covariates[name]])
        levels, told = len(np.unique(codes[rows])), distinct(codes)
        whole, crossed = told - alone > 0.95 * (needed - alone), told > 0.8 * alone * levels
        if told > 1.05 * alone and (name in usual or (levels < told / 5 and (whole or crossed))):
            merits[name] = whole, name in usual, -levels
    return max(merits, key=merits.__getitem__, default=None)
