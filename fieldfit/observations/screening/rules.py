"""What is looked for, in which order, and what becomes of the rows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fieldfit.numerics.sphere import to_cartesian
from fieldfit.observations.records import sort_by_code
from fieldfit.observations.screening import gaps, repeats
from fieldfit.observations.traits import Traits

LARGE_COUNT = 30  # smaller ones are often equal by chance
SMALL_MEAN, LEAST_VALUES = 20, 30


class Finding(NamedTuple):
    """A fault of some `kind`, for which `dropped` rows were left out. `text` lacks the remedy."""

    kind: str
    text: str
    dropped: int = 0


def doubt_counts(values: np.ndarray, traits: Traits) -> list[Finding]:
    """Whether a Gaussian model is given small whole numbers. NaN is missing."""
    if traits.counted or not traits.kriges or any(x % 1 > 0 for x in values.flat[:8].tolist()):
        return []
    values = values[~np.isnan(values)]
    if len(values) < LEAST_VALUES or (values % 1).any() or not 0 <= values.min() < values.max():
        return []
    text = (
        "The values are small whole numbers, which a Gaussian model fits badly if they are counts"
    )
    return [Finding("counts", text)] if (values / len(values)).sum() <= SMALL_MEAN else []


class _Part:
    """The rows of one data set that are still in play. Each that goes may uncover another gap."""

    def __init__(self, coords: np.ndarray, rows: np.ndarray | slice, geographic: bool) -> None:
        self.coords, self._rows, self._geographic = coords, rows, geographic
        self.signs = gaps.signs(coords, geographic)

    def leave_out(self, these: np.ndarray) -> np.ndarray:
        """Drop the marked rows, and return their numbers in the whole table."""
        if not these.any():
            return np.flatnonzero(these)
        rows = np.arange(len(these)) if isinstance(self._rows, slice) else self._rows
        self.coords, self._rows = self.coords[~these], rows[~these]
        self.signs = gaps.signs(self.coords, self._geographic)
        return rows[these]


@dataclass
class Screen:
    """One pass over a long table. `kept` marks the rows that stay, and `values` may be replaced.

    Rows with equal entries in all of `fields`, such as a replicate or a covariate, could be
    repeats. `group` has a code for each data set. Rows that were `joined` from several files may
    have been stored with different precision. Values that are `counted`, or limits that the truth
    lies `below`, are often equal at a site without being copies.
    """

    coords: np.ndarray
    values: np.ndarray
    geographic: bool
    fields: Sequence[np.ndarray] = ()
    group: np.ndarray | None = None
    joined: bool = False
    counted: bool = False
    below: np.ndarray | None = None
    findings: list[Finding] = field(default_factory=list)
    repeats: int = 0  # the rows that are left with an earlier row's site

    def __post_init__(self) -> None:
        self.kept = np.ones(len(self.values), dtype=bool)
        self._apart = [*self.fields, *([] if self.group is None else [self.group])]
        self._sites = repeats.site_keys(self._comparable(self.coords), self.geographic, self._apart)

    def run(self, keep: Collection[str] = (), local: bool = False, maxima: bool = False) -> None:
        """`keep` names the steps to skip. Fits that are `local`, as in a map, bear distant sites.
        Block `maxima` allow one value for each site and replicate."""
        with np.errstate(over="ignore", invalid="ignore"):
            self.repeats = repeats.count_repeats(self._sites)
            self._look_at_gaps("strays" not in keep, local)
            if self.repeats and "copies" not in keep:
                (self._doubt_copies if self.counted else self._merge_copies)()
            if self.repeats and maxima and "repeats" not in keep:
                self._take_maxima()
            many = self.repeats > repeats.LAYERS_SHARE * np.count_nonzero(self.kept)
            if many and not self.counted:
                self._look_for_layers()

    def _look_at_gaps(self, drop: bool, local: bool) -> None:
        lost, lone = self._piled_at_origin() & drop, np.zeros_like(self.kept)
        apart: list[gaps.Groups] = []
        for rows in self._data_sets():
            part = _Part(self.coords[rows], rows, self.geographic)
            if drop and part.signs.origin:
                lost[rows] |= gaps.lone_origin(part.coords, self.geographic)
            part.leave_out(lost[rows])
            if drop and part.signs.strays:
                far = gaps.strays(part.coords, self.geographic)
                (lone if local else lost)[part.leave_out(far)] = True
            if not local and part.signs.groups:
                apart += filter(None, [gaps.groups(part.coords, self.geographic)])
        if lost.any():
            self._drop("strays", f"far from the other sites, {self._example(lost)}", lost)
        if lone.any():
            text = f"{np.count_nonzero(lone):,} of the observations lie far from the other sites"
            self.findings.append(Finding("islands", f"{text}, {self._example(lone)}"))
        if apart:
            self.findings.append(Finding("far_apart", self._describe(apart)))

    def _piled_at_origin(self) -> np.ndarray:
        """Even amid other sites, 0, 0 is no real place if it alone is repeated."""
        if self.geographic and self.repeats > 1:
            rows = gaps.at_origin(self.coords)
            piled = repeats.count_repeats(self._sites[rows])
            if piled > max(1, self.repeats / 2) and not rows.all():
                return rows
        return np.zeros_like(self.kept)

    def _data_sets(self) -> list[np.ndarray | slice]:
        if self.group is None:
            return [slice(None)]
        order, starts = sort_by_code(self.group, int(self.group.max()) + 1)
        large = np.flatnonzero(np.diff(starts) > repeats.LEAST_SITES)
        return [order[starts[code] : starts[code + 1]] for code in large]

    def _merge_copies(self) -> None:
        """Limits are copies only if measured values show that rows were copied."""
        surplus = self._copies(self.kept if self.below is None else self.kept & ~self.below)
        if not surplus.any():
            return
        if self.below is not None and len(rows := np.flatnonzero(self.kept & self.below)):
            keys = repeats.mixed(self._sites[rows], self._comparable(self.values[rows]))
            surplus[np.delete(rows, np.unique(keys, return_index=True)[1])] = True
        self._drop("copies", "an exact copy of another row's site and value", surplus)

    def _doubt_copies(self) -> None:
        if self._copies(self.kept & (self.values >= LARGE_COUNT)).any():
            text = "Large counts are equal at a site more often than chance explains"
            self.findings.append(Finding("equal_counts", text))

    def _copies(self, among: np.ndarray) -> np.ndarray:
        rows, surplus = slice(None) if among.all() else among, np.zeros_like(among)
        sites = self._sites[rows]
        if count := self.repeats if among is self.kept else repeats.count_repeats(sites):
            found = repeats.copies(sites, self._comparable(self.values[rows]), count)
            surplus[rows] = False if found is None else found
        return surplus

    def _take_maxima(self) -> None:
        rows = self._rows()
        later, largest = repeats.largest_at_each(self._sites[rows], self.values[rows])
        self.values = self.values.copy()
        self.values[rows] = largest
        text = "a further value for one site and replicate, where the largest is the block maximum"
        self._drop("repeats", text, self._all(later))

    def _look_for_layers(self) -> None:
        sample = repeats.whole_sites(self._sites[self._rows()], self.repeats // 4, self.repeats)
        rows = np.flatnonzero(self.kept)[sample]
        fields = repeats.mixed(np.zeros(len(rows), np.uint64), *(c[rows] for c in self._apart))
        points = to_cartesian(self.coords[rows]) if self.geographic else self.coords[rows]
        if repeats.are_layers(self._sites[rows], fields, points, self.values[rows]):
            text = "Values at one site differ more than noise would, as if from several fields"
            self.findings.append(Finding("layers", text))

    def _comparable(self, numbers: np.ndarray) -> np.ndarray:
        """Rounded to float32, unless that would blur numbers that are close beside their size."""
        if self.joined and np.abs(numbers).max() < min(1e30, 1e3 * np.ptp(numbers.T, -1).max()):
            return numbers.astype(np.float32).astype(np.float64)
        return numbers

    def _rows(self) -> np.ndarray | slice:
        return slice(None) if self.kept.all() else self.kept

    def _all(self, among_kept: np.ndarray) -> np.ndarray:
        rows = self.kept.copy()
        rows[self.kept] = among_kept
        return rows

    def _drop(self, kind: str, text: str, rows: np.ndarray) -> None:
        self.kept &= ~rows
        self.repeats = repeats.count_repeats(self._sites[self.kept])
        self.findings.append(Finding(kind, text, int(np.count_nonzero(rows))))

    def _example(self, rows: np.ndarray) -> str:
        x, y = self.coords[rows.argmax()] + 0.0
        return f"such as the one at {x:.10g}, {y:.10g}"

    def _describe(self, apart: list[gaps.Groups]) -> str:
        codes, *lengths = apart[0]
        width, diameter = (f"{float(f'{n:.2g}'):,.10g}{' km' * self.geographic}" for n in lengths)
        which = "" if self.group is None else f" of {len(apart):,} of the data sets"
        return (
            f"The sites{which} lie in {codes.max() + 1} far-apart groups, up to {width} wide and "
            f"{diameter} apart. The gap sets the prior, so a short range comes out too long"
        )
