"""Inverses of many small matrices."""

from __future__ import annotations

import numpy as np

from emtokit.errors import CalculationError
from emtokit.numerics.kernels import RANK, asymmetry, invert_symmetric
from emtokit.numerics.lanes import LANES, aligned_empty

_ROUNDING = 1e-5
"""The asymmetry that rounding can leave after an ill-conditioned inverse."""


def sweep_space(order: int, elements: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cells for a matrix, and the two sets of spare ones that inverting it needs."""
    work = aligned_empty(elements + 2 * RANK * order, 2, LANES)
    return work[:elements], work[elements : elements + RANK * order], work[elements + RANK * order :]


def symmetric_part(matrices: np.ndarray) -> np.ndarray:
    return (matrices + matrices.swapaxes(-1, -2)) / 2


def require_symmetric(matrices: np.ndarray) -> None:
    """Code that reads one triangle of [..., n, n] would give a wrong number for any other matrix."""
    if asymmetry(np.ascontiguousarray(matrices, complex).reshape(-1, *matrices.shape[-2:])) > _ROUNDING:
        raise CalculationError(
            "A scattering matrix differs from its transpose, which collinear spins do not allow. "
            "If model.disorder names a plugin, remove it and tell its authors."
        )


def symmetric_inverse(matrices: np.ndarray) -> np.ndarray:
    """For complex symmetric [..., n, n] whose imaginary parts are definite."""
    require_symmetric(matrices)
    result, order = np.array(matrices, complex, order="C"), matrices.shape[-1]
    invert_symmetric(result.reshape(-1, order, order), *sweep_space(order, order * (order + 1) // 2))
    return result
