"""Cholesky's factorisation of several matrices at once, one in each lane."""

import numpy as np

from fieldfit.numerics.compiled import part
from fieldfit.numerics.lanes import load, maximum, sqrt, store


@part
def factorise(matrix: np.ndarray, stride: int, columns: int, rows: int, floor: np.ndarray) -> None:
    """Cholesky in place, four rows by two columns at a time. Diagonals keep the pivots.

    `matrix` must have three spare rows and one spare column, whose contents do not matter.
    """
    least = load(floor, 0)
    for j in range(0, columns, 2):
        left, right = j * stride, (j + 1) * stride
        first = second = link = least
        for i in range(j, rows, 4):
            p, q, r, s = i * stride, (i + 1) * stride, (i + 2) * stride, (i + 3) * stride
            p0, q0 = load(matrix, p + j), load(matrix, q + j)
            r0, s0 = load(matrix, r + j), load(matrix, s + j)
            p1, q1 = load(matrix, p + j + 1), load(matrix, q + j + 1)
            r1, s1 = load(matrix, r + j + 1), load(matrix, s + j + 1)
            for k in range(j):
                x, y = load(matrix, left + k), load(matrix, right + k)
                pk, qk = load(matrix, p + k), load(matrix, q + k)
                rk, sk = load(matrix, r + k), load(matrix, s + k)
                p0, q0, r0, s0 = p0 - pk * x, q0 - qk * x, r0 - rk * x, s0 - sk * x
                p1, q1, r1, s1 = p1 - pk * y, q1 - qk * y, r1 - rk * y, s1 - sk * y
            if i == j:
                p0 = maximum(p0, least)
                first = 1 / sqrt(p0)
                link = q0 * first
                q1 = maximum(q1 - link * link, least)
                second = 1 / sqrt(q1)
                q0 = link
            else:
                p0, q0 = p0 * first, q0 * first
                p1, q1 = (p1 - p0 * link) * second, (q1 - q0 * link) * second
            r0, s0 = r0 * first, s0 * first
            store(matrix, p + j, p0)
            store(matrix, q + j, q0)
            store(matrix, r + j, r0)
            store(matrix, s + j, s0)
            store(matrix, p + j + 1, p1)
            store(matrix, q + j + 1, q1)
            store(matrix, r + j + 1, (r1 - r0 * link) * second)
            store(matrix, s + j + 1, (s1 - s0 * link) * second)
