"""Mean-field entropies per site, in units of Boltzmann's constant."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from emtokit.calculation import Result


def mixing_entropy(fractions: ArrayLike) -> np.ndarray:
    """-sum c ln c over the last axis."""
    c = np.asarray(fractions, float)
    return -(c * np.log(np.where(c > 0, c, 1))).sum(axis=-1)


def magnetic_entropy(result: Result) -> float:
    """sum c ln(1 + m) for complete disorder, unless the result's energy holds it already."""
    calculation = result.calculation
    if not calculation.has_disordered_moments or calculation.magnetic_temperature_k:
        return 0.0
    total = sum(c["fraction"] * np.log1p(abs(c["moment_mub"])) for c in result.values["components"])
    return float(total) / calculation.structure.site_count
