"""Where the cells of a raster lie."""

import math
from dataclasses import dataclass

import numpy as np

_SLACK = 0.02  # of a cell; coordinates are often stored as float32
_EDGE = 1e-9  # of a cell; rounding does not decide the side of a point on an edge


@dataclass(frozen=True)
class Grid:
    """`shape` is (rows, columns), and the cells run row by row.

    With `transform` (a, b, c, d, e, f), as in rasterio, a cell's corner is at
    x = a column + b row + c and y = d column + e row + f.
    """

    shape: tuple[int, int]
    transform: tuple[float, float, float, float, float, float]

    @classmethod
    def through(cls, x: np.ndarray, y: np.ndarray) -> "Grid | None":
        """The grid whose centres are these, each (rows, columns), if they are evenly spaced."""
        if x.ndim != 2 or min(x.shape) < 2 or not np.isfinite(x + y).all():
            return None
        terms = []
        for axis in x, y:
            across = (axis[0, -1] - axis[0, 0]) / (x.shape[1] - 1)
            down = (axis[-1, 0] - axis[0, 0]) / (x.shape[0] - 1)
            terms += [across, down, axis[0, 0] - (across + down) / 2]
        a, b, c, d, e, f = map(float, terms)
        grid = cls((x.shape[0], x.shape[1]), (a, b, c, d, e, f))
        slack = _SLACK * min(math.hypot(a, d), math.hypot(b, e))
        pairs = zip(grid.centres().T, (x, y), strict=True)
        even = all(np.abs(ours - given.ravel()).max() <= slack for ours, given in pairs)
        return grid if even and a * e != b * d else None

    def cells_at(self, points: np.ndarray) -> np.ndarray:
        """The number of the cell that holds each point, or -1. The outer edges are inside."""
        a, b, c, d, e, f = self.transform
        (height, width), x, y = self.shape, points[:, 0] - c, points[:, 1] - f
        column, row = (e * x - b * y) / (a * e - b * d), (a * y - d * x) / (a * e - b * d)
        inside = (
            (column > -_EDGE) & (column < width + _EDGE) & (row > -_EDGE) & (row < height + _EDGE)
        )
        cells = np.floor(row + _EDGE).clip(0, height - 1) * width
        cells += np.floor(column + _EDGE).clip(0, width - 1)
        return np.where(inside, cells, -1).astype(np.int64)

    def centres(self, among: np.ndarray | None = None) -> np.ndarray:
        """(cells, 2), of all cells or of those that `among`, (cells,), marks."""
        a, b, c, d, e, f = self.transform
        rows, columns = np.ogrid[0.5 : self.shape[0], 0.5 : self.shape[1]]
        centres = np.empty((math.prod(self.shape) if among is None else among.sum(), 2))
        for axis, (across, down, start) in enumerate([(a, b, c), (d, e, f)]):
            whole = (across * columns + (down * rows + start)).ravel()
            centres[:, axis] = whole if among is None else whole[among]
        return centres
