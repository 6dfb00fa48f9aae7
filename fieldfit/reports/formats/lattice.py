"""The raster whose cells some sites are."""

from typing import NamedTuple

import numpy as np

from fieldfit.observations import limits
from fieldfit.observations.grids import Grid
from fieldfit.observations.sites import unbroken

LEEWAY = 0.02  # of a cell, for coordinates that were rounded


class Lattice(NamedTuple):
    """A `grid`, and each site's place among its `cells`, row by row, or -1 if it has none."""

    grid: Grid
    cells: np.ndarray

    @classmethod
    def whole(cls, grid: Grid, sites: int) -> "Lattice":
        """For sites that run through all the cells, once or several times."""
        return cls(grid, np.arange(sites) % (grid.shape[0] * grid.shape[1]))

    @classmethod
    def through(cls, coords: np.ndarray, geographic: bool) -> "Lattice | None":
        """The one with north up that has `coords` at its centres, if they form one. They need not
        fill it, but most must touch another: any rounded coordinates lie on a fine enough one."""
        x, y = coords[placed := np.isfinite(coords).all(axis=1)].T
        if geographic and np.ptp(x) > 180 and _spacing(whole := unbroken(x)):
            across = _spacing(x)
            x = x if across and np.ptp(x) < np.ptp(whole) + across / 2 else whole
        if None in (steps := (_spacing(x), _spacing(y))) or not any(steps):
            return None
        width, height = (step or max(filter(None, steps)) for step in steps)
        columns, rows = np.rint((x - x.min()) / width), np.rint((y.max() - y) / height)
        shape = int(rows.max()) + 1, int(columns.max()) + 1
        if shape[0] * shape[1] > limits.MAX_GRID_SITES:
            return None
        cells = np.full(len(coords), -1)
        cells[placed] = rows * shape[1] + columns
        taken = np.unique(cells[placed])
        if np.mean(np.isin(taken + 1, taken) | np.isin(taken + shape[1], taken)) < 0.5:
            return None
        corner = float(x.min() - width / 2), float(y.max() + height / 2)
        return cls(Grid(shape, (width, 0.0, corner[0], 0.0, -height, corner[1])), cells)

    def north_up(self) -> "Lattice":
        """With its rows reversed if they run from south to north, which few viewers expect."""
        (height, width), (a, b, c, d, e, f) = self.grid.shape, self.grid.transform
        if e < 0 or b or d:
            return self
        rows, columns = np.divmod(self.cells, width)
        cells = np.where(self.cells < 0, -1, (height - 1 - rows) * width + columns)
        return Lattice(Grid((height, width), (a, b, c, d, -e, f + e * height)), cells)


def _spacing(axis: np.ndarray) -> float | None:
    """The step of which all differences are multiples: 0 if there are none, and None if uneven."""
    gaps = np.diff(values := np.unique(axis))
    apart = gaps > 1e-6 * gaps.max(initial=0)  # the others are one value, but for rounding
    if not apart.any():
        return 0.0
    least = gaps[apart & (gaps < 1.5 * gaps[apart].min())].mean()
    places = np.append(0, np.rint(gaps / least).cumsum())
    step = float(f"{np.ptp(values) / places[-1]:.12g}")
    return step if np.abs(values - values[0] - step * places).max() <= LEEWAY * step else None
