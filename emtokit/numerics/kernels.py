"""Complex linear algebra on eight matrices at a time.

A matrix is stored by rows; a symmetric one may keep only its lower triangle. Nothing here pivots, which is
safe for the matrices of scattering theory: off the real axis, their imaginary parts are definite.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from emtokit.numerics.jit import inlined, kernel
from emtokit.numerics.lanes import LANES, get, multiply_add, put, spread

RANK = 16
"""The most pivots whose updates are applied in one pass over the matrix."""
_LARGE, _TILE, _BAND_CELLS = 112, 128, 5200
"""These keep what is read again within about a megabyte."""


@inlined
def element(i: int, j: int, n: int, symmetric: bool) -> int:
    if symmetric:
        return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)
    return i * n + j


@inlined
def _four(cells: np.ndarray, i: int) -> Any:
    return get(cells, 4 * i), get(cells, 4 * i + 1), get(cells, 4 * i + 2), get(cells, 4 * i + 3)


@inlined
def _updated(value: Any, u: Any, v: Any) -> Any:
    value = multiply_add(u[1], v[1], multiply_add(u[0], v[0], value))
    return multiply_add(u[3], v[3], multiply_add(u[2], v[2], value))


@inlined
def _take_pivot(
    a: np.ndarray, n: int, symmetric: bool, u: np.ndarray, v: np.ndarray, k: int, r: int, rank: int
) -> None:
    """Fill place r of u and v from row and column k, with the r updates that the matrix has not yet had."""
    if k >= n:
        for i in range(n):
            put(u, rank * i + r, spread(0j))
            put(v, rank * i + r, spread(0j))
        return
    diagonal = element(k, k, n, symmetric)
    pivot = get(a, diagonal)
    for s in range(r):
        pivot = multiply_add(get(u, rank * k + s), get(v, rank * k + s), pivot)
    scale = -1.0 / pivot
    put(a, diagonal, get(a, diagonal) - 1.0)
    for i in range(n):
        column = get(a, element(i, k, n, symmetric))
        for s in range(min(r, rank - 1)):
            column = multiply_add(get(u, rank * i + s), get(v, rank * k + s), column)
        put(u, rank * i + r, column * scale)
        put(v, rank * i + r, column)
    if not symmetric:
        for i in range(n):
            row = get(a, k * n + i)
            for s in range(min(r, rank - 1)):
                row = multiply_add(get(u, rank * k + s), get(v, rank * i + s), row)
            put(v, rank * i + r, row)
    put(a, diagonal, get(a, diagonal) - 1.0)


@inlined
def _sweep_small(a: np.ndarray, n: int, symmetric: bool, u: np.ndarray, v: np.ndarray) -> None:
    """Four pivots a pass, whose factors for two rows stay in registers."""
    for first in range(0, n, 4):
        for r in range(4):
            _take_pivot(a, n, symmetric, u, v, first + r, r, 4)
        for i in range(0, n - 1, 2):
            upper, lower = element(i, 0, n, symmetric), element(i + 1, 0, n, symmetric)
            above, below = _four(u, i), _four(u, i + 1)
            for j in range(i + 1 if symmetric else n):
                factors = _four(v, j)
                put(a, upper + j, _updated(get(a, upper + j), above, factors))
                put(a, lower + j, _updated(get(a, lower + j), below, factors))
            if symmetric:
                put(a, lower + i + 1, _updated(get(a, lower + i + 1), below, _four(v, i + 1)))
        if n % 2:
            last = element(n - 1, 0, n, symmetric)
            for j in range(n):
                put(a, last + j, _updated(get(a, last + j), _four(u, n - 1), _four(v, j)))


@inlined
def _add_two_by_two(
    total: np.ndarray, cells: Any, a: np.ndarray, rows: Any, b: np.ndarray, columns: Any, inner: int
) -> None:
    """Add products of two rows of `a` and two of `b` to four `cells`. Of cells that coincide, the last is kept."""
    t00, t01, t10, t11 = (
        get(total, cells[0]),
        get(total, cells[1]),
        get(total, cells[2]),
        get(total, cells[3]),
    )
    for p in range(inner):
        a0, a1 = get(a, rows[0] * inner + p), get(a, rows[1] * inner + p)
        b0, b1 = get(b, columns[0] * inner + p), get(b, columns[1] * inner + p)
        t00, t01 = multiply_add(a0, b0, t00), multiply_add(a0, b1, t01)
        t10, t11 = multiply_add(a1, b0, t10), multiply_add(a1, b1, t11)
    put(total, cells[0], t00)
    put(total, cells[1], t01)
    put(total, cells[2], t10)
    put(total, cells[3], t11)


@inlined
def _sweep_large(a: np.ndarray, n: int, symmetric: bool, u: np.ndarray, v: np.ndarray) -> None:
    """RANK pivots a pass, in tiles of columns, since the matrix does not fit in the cache."""
    for first in range(0, n, RANK):
        for r in range(RANK):
            _take_pivot(a, n, symmetric, u, v, first + r, r, RANK)
        for tile in range(0, n, _TILE):
            for i in range(tile if symmetric else 0, n, 2):
                below = min(i + 1, n - 1)
                for j in range(tile, min(tile + _TILE, i + 1 if symmetric else n, n), 2):
                    right = min(j + 1, n - 1)
                    cells = (
                        element(i, j, n, symmetric), element(i, right, n, symmetric),
                        element(below, j, n, symmetric), element(below, right, n, symmetric),
                    )  # fmt: skip
                    _add_two_by_two(a, cells, u, (i, below), v, (j, right), RANK)


@kernel
def sweep(a: np.ndarray, n: int, symmetric: bool, u: np.ndarray, v: np.ndarray) -> None:
    """Replace the matrices in the cells `a` by minus their inverses. `u` and `v` are RANK n spare cells.

    Gauss-Jordan elimination of one pivot is a single rank-one update, if 1 is taken from the pivot in both
    its row and its column, and 2 from the matrix. Several updates are applied in one pass.
    """
    if n < _LARGE:
        _sweep_small(a, n, symmetric, u, v)
    else:
        _sweep_large(a, n, symmetric, u, v)


@kernel
def add_product(a: np.ndarray, b: np.ndarray, total: np.ndarray) -> None:
    """total [i, j] += the sum over p of a [i, p] b [j, p], for cells."""
    rows, columns = len(a), len(b)
    band = max(2, _BAND_CELLS // a.shape[1] // 2 * 2)
    for top in range(0, rows, band):
        for j in range(0, columns, 2):
            right = min(j + 1, columns - 1)
            for i in range(top, min(top + band, rows), 2):
                below = min(i + 1, rows - 1)
                cells = i * columns + j, i * columns + right, below * columns + j, below * columns + right
                _add_two_by_two(total, cells, a, (i, below), b, (j, right), a.shape[1])


@kernel
def asymmetry(matrices: np.ndarray) -> float:
    """The largest |M - M^T| / |M| among plain complex matrices [matrix, n, n], from their lower triangles."""
    worst = 0.0
    for matrix in matrices:
        odd, whole = 0.0, 1e-300
        for i in range(len(matrix)):
            for j in range(i + 1):
                value, gap = matrix[i, j], matrix[i, j] - matrix[j, i]
                odd += gap.real**2 + gap.imag**2
                whole += value.real**2 + value.imag**2
        worst = max(worst, odd / whole)
    return np.sqrt(worst)


@kernel
def invert_symmetric(matrices: np.ndarray, a: np.ndarray, u: np.ndarray, v: np.ndarray) -> None:
    """In place, for plain complex matrices [matrix, n, n]. The rest are spare cells, as for `sweep`."""
    count, n = len(matrices), matrices.shape[1]
    for first in range(0, count, LANES):
        for lane in range(LANES):
            matrix, p = matrices[min(first + lane, count - 1)], 0
            for i in range(n):
                for j in range(i + 1):
                    a[p, 0, lane], a[p, 1, lane] = matrix[i, j].real, matrix[i, j].imag
                    p += 1
        sweep(a, n, True, u, v)
        for lane in range(min(LANES, count - first)):
            matrix, p = matrices[first + lane], 0
            for i in range(n):
                for j in range(i + 1):
                    matrix[i, j] = matrix[j, i] = complex(-a[p, 0, lane], -a[p, 1, lane])
                    p += 1
