"""The entropy of completely disordered local moments, k ln(1 + m) each (Vitos 2007, section 9.3)."""

from __future__ import annotations

import numpy as np

from emtokit.scf.problem import Problem
from emtokit.units import BOLTZMANN_RY_PER_K


def magnetic_entropy(problem: Problem, moments: np.ndarray) -> tuple[float, np.ndarray]:
    """TS of the cell in Ry, and its derivative by each atom's moment, [atom].

    That derivative is the field in which the moments minimise E - TS. It acts along the starting moment, so
    an element that starts with none gets none.
    """
    calculation, layout = problem.calculation, problem.layout
    thermal = BOLTZMANN_RY_PER_K * calculation.magnetic_temperature_k * calculation.has_disordered_moments
    directions = np.sign(layout.starting_moments)
    sizes = np.maximum(directions * moments, 0)
    return thermal * float(layout.counts @ np.log1p(sizes)), thermal * directions / (1 + sizes)
