"""The torque of spin-orbit coupling in potentials that were converged without it: the magnetic force theorem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from emtokit.crystal.kmesh import Divisions
from emtokit.scattering.spinor_geometry import SpinorGeometry
from emtokit.scf.core import CoreSolver
from emtokit.scf.fermi import occupy
from emtokit.scf.problem import Problem
from emtokit.scf.start import first_potential, stored_sampling, with_stored_shells
from emtokit.solve.orbitals import torque
from emtokit.structure import Vector

_COUNT_TOLERANCE, _FERMI_TOLERANCE_RY = 2e-5, 1e-3
"""The first is in electrons a site. Within the second, first order in the Fermi level's error makes up the rest."""


def torques(
    own: Problem, stored: Mapping[str, np.ndarray], direction: Vector, kmeshes: Sequence[Divisions]
) -> np.ndarray:
    """[mesh, xyz], Ry a site. Each mesh starts from the Fermi level and the medium of the one before."""
    found, valence = [], None
    for kmesh in kmeshes:
        calculation = replace(
            own.calculation, spin_orbit=True, direction=direction, kmesh=kmesh, thin_kmesh=False
        )
        problem = with_stored_shells(Problem.of(calculation, own.methods), stored)
        assert isinstance(problem.geometry, SpinorGeometry)
        geometry = replace(problem.geometry, keeps_sums=problem.layout.is_alloy)
        problem = replace(problem, geometry=geometry, series=stored_sampling(problem, stored))
        potential, fermi = first_potential(problem, stored)
        valence = occupy(
            problem,
            problem.wells(potential),
            CoreSolver(problem)(potential, None),
            valence.fermi + valence.fermi_error if valence else fermi,
            valence,
            _COUNT_TOLERANCE,
            _FERMI_TOLERANCE_RY,
        )
        found.append(torque(problem, valence) / calculation.structure.site_count)
        geometry.forget_zones()
    return np.array(found)
