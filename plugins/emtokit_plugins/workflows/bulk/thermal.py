"""Thermal expansion in the Debye-Grueneisen model."""

from __future__ import annotations

import math

from scipy.integrate import quad

from emtokit.calculation import Calculation
from emtokit.protocols import Job
from emtokit.units import BOLTZMANN_RY_PER_K, GPA_PER_RY_BOHR3
from emtokit_plugins.workflows.bulk.equilibrium import Equilibrium, relax
from emtokit_plugins.workflows.bulk.polycrystal import sound

_SHEAR_OVER_BULK = 0.3
"""Typical of metals: a Poisson's ratio of 0.36. It sets only the temperature at which the phonons thaw."""
_FROZEN = 50.0
"""In kT. Higher modes hold no energy."""


def phonon_energy(temperature_k: float, debye_k: float) -> float:
    """Ry an atom, above the zero-point energy."""
    integral = quad(lambda x: x**3 / math.expm1(x), 0, min(debye_k / temperature_k, _FROZEN))[0]
    return 9 * BOLTZMANN_RY_PER_K * temperature_k * (temperature_k / debye_k) ** 3 * integral


def expanded(
    job: Job, calculation: Calculation, temperature_k: float, c_over_a: float | None = None
) -> Equilibrium:
    """The cell whose tension balances the pressure of its phonons, gamma U / V.

    Zero-point motion is left out, as everywhere else, so the cell tends to the static one on cooling.
    """
    static = relax(job, calculation, c_over_a=c_over_a)
    if not temperature_k:
        return static
    structure, bulk = static.calculation.structure, static.bulk_modulus_gpa
    debye = sound(bulk, _SHEAR_OVER_BULK * bulk, structure)["debye_temperature_k"]
    pressure = (
        static.values["gruneisen_constant"] * phonon_energy(temperature_k, debye) / structure.volume_bohr3
    )
    return relax(job, calculation, c_over_a=c_over_a, pressure_gpa=-pressure * GPA_PER_RY_BOHR3)
