"""Linear algebra on small matrices, for kernels. Numba's `np.linalg` takes seconds to compile."""

import math

import numpy as np

from fieldfit.numerics.compiled import part

SWEEPS = 5  # of Jacobi's rotations, which converge quadratically


@part
def cholesky(matrix: np.ndarray) -> None:
    """Replace the lower triangle with its factor. Rounding is not let to make a pivot negative."""
    for a in range(len(matrix)):
        for b in range(a + 1):
            entry = matrix[a, b]
            for k in range(b):
                entry -= matrix[a, k] * matrix[b, k]
            if b < a:
                matrix[a, b] = entry / matrix[b, b]
            else:
                matrix[a, a] = math.sqrt(max(entry, 1e-16 * abs(matrix[a, a])))


@part
def forward(factor: np.ndarray, vector: np.ndarray) -> None:
    """Multiply by the inverse of a lower triangle."""
    for a in range(len(factor)):
        for b in range(a):
            vector[a] -= factor[a, b] * vector[b]
        vector[a] /= factor[a, a]


@part
def solve(factor: np.ndarray, vector: np.ndarray) -> None:
    """Multiply by the inverse of the matrix that has this Cholesky `factor`."""
    forward(factor, vector)
    for a in range(len(factor) - 1, -1, -1):
        for b in range(a + 1, len(factor)):
            vector[a] -= factor[b, a] * vector[b]
        vector[a] /= factor[a, a]


@part
def diagonalise(matrix: np.ndarray, axes: np.ndarray) -> None:
    """Turn a symmetric `matrix` into its eigenvalues, and the identity into its `axes`, as rows."""
    for _ in range(SWEEPS):
        for a in range(len(matrix)):
            for b in range(a):
                angle = math.atan(2 * matrix[a, b] / (matrix[a, a] - matrix[b, b] or 1e-300)) / 2
                c, s = math.cos(angle), math.sin(angle)
                for k in range(len(matrix)):
                    x, y = matrix[k, a], matrix[k, b]
                    matrix[k, a], matrix[k, b] = c * x + s * y, c * y - s * x
                for rows in (matrix, axes):
                    for k in range(len(matrix)):
                        x, y = rows[a, k], rows[b, k]
                        rows[a, k], rows[b, k] = c * x + s * y, c * y - s * x
