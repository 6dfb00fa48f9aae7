"""Where the cells of a raster lie."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Grid:
    """`shape` is (rows, columns), and the cells run row by row.

    With `transform` (a, b, c, d, e, f), as in rasterio, a cell's corner is at
    x = a column + b row + c and y = d column + e row + f.
    """

    shape: tuple[int, int]
    transform: tuple[float, float, float, float, float, float]

    def centres(self) -> np.ndarray:
        """(cells, 2)."""
        a, b, c, d, e, f = self.transform
        rows, columns = np.ogrid[0.5 : self.shape[0], 0.5 : self.shape[1]]
        centres = np.empty((*self.shape, 2))
        centres[..., 0], centres[..., 1] = (
            a * columns + (b * rows + c),
            d * columns + (e * rows + f),
        )
        return centres.reshape(-1, 2)
