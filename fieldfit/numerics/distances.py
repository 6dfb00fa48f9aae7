"""Sites as kernels take them, and the distances between them."""

import numpy as np

from fieldfit.numerics.compiled import part


@part
def squared_distance(points: np.ndarray, first: int, second: int) -> float:
    """Between two rows of `points`, (sites, 3)."""
    i, j = np.uint64(first), np.uint64(second)
    x, y, z = points[i, 0] - points[j, 0], points[i, 1] - points[j, 1], points[i, 2] - points[j, 2]
    return float(x * x + y * y + z * z)


def as_points(coords: np.ndarray) -> np.ndarray:
    """Coordinates, (sites, 2 or 3), as the contiguous (sites, 3) that kernels take."""
    points = np.zeros((len(coords), 3))
    points[:, : coords.shape[1]] = coords
    return points
