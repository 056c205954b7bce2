"""The first potential: from overlapping atoms, or from a stored one."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from emtokit.atom.free import rough_atom
from emtokit.numerics.radial import LogMesh
from emtokit.scf.potential import exchange_correlation
from emtokit.scf.problem import MESH_STEP, Problem
from emtokit.scf.sampling import Sampling
from emtokit.scf.step import ScfState
from emtokit.structure import VACANCY

_FERMI_OMEGA = 4.0
"""(E_F - v0) w^2 of a typical metal."""


def atomic_potential(problem: Problem, moments: np.ndarray) -> np.ndarray:
    """That of overlapping neutral atoms, with `moments` [atom] in their open f or d shells."""
    layout, (total, coulomb) = problem.layout, problem.atomic_fields
    density = np.repeat(total[:, None] / layout.spins, layout.spins, axis=1)
    for index, atom in enumerate(layout.atoms):
        if atom.element != VACANCY and layout.spin.polarised:
            free = rough_atom(atom.element)
            shell = max(
                atom.valence, key=lambda s: (s.l * (s.l > 1 and s.unpaired > 0), s.l == 2, s.electrons)
            )
            orbitals = free.densities[free.select({shell.label})].sum(axis=0)
            share = np.clip(moments[index] / (free.mesh.volumes @ orbitals), -0.9, 0.9)
            density[index] += np.outer(
                [0.5, -0.5], share * free.mesh.interpolate(orbitals, problem.mesh.r[index])
            )
    return coulomb[:, None] + exchange_correlation(problem, density)[1]


def stored_form(problem: Problem, state: ScfState) -> dict[str, np.ndarray]:
    layout, sampling = problem.layout, state.valence.sampling
    return {
        "potential_ry": state.potential,
        "fermi_ry": np.array(state.valence.fermi),
        "contour_arc": np.array(sampling.arc),
        "contour_thermal_ry": np.array(sampling.thermal_ry),
        "contour_widths": sampling.widths,
        "mesh_step": np.array(MESH_STEP),
        "radii_bohr": problem.mesh.r[:, -1],
        "atomic_numbers": layout.charges,
        "starting_moments_mub": layout.starting_moments,
        "stiffening_ry": np.array(problem.stoner_correction),
        "on_site": problem.geometry.kinds[:, None] == layout.kinds,
    }


def _transferred(problem: Problem, stored: Mapping[str, np.ndarray]) -> np.ndarray | None:
    """For each atom, the stored potential of the same element and direction of moment on the same site."""
    layout, values = problem.layout, stored["potential_ry"]
    if values.shape[1] != layout.spins or len(stored["on_site"]) != len(problem.geometry.kinds):
        return None
    potential = []
    for atom, charge, r in zip(layout.atoms, layout.charges, problem.mesh.r, strict=True):
        same = (stored["atomic_numbers"] == charge) & stored["on_site"][
            problem.geometry.symmetry.representatives[atom.kind]
        ]
        if not same.any():
            return None
        signs = np.sign(stored["starting_moments_mub"]) * np.sign(atom.moment_mub)
        source = int(np.argmax(same * (2 + signs)))
        mesh = LogMesh.ending_at(
            float(stored["radii_bohr"][source]), float(stored["mesh_step"]), values.shape[2]
        )
        # Near the nucleus the radius is kept; toward the surface, the share of the sphere's radius.
        old_r = r * (1 + (mesh.r[-1] / r[-1] - 1) * (r / r[-1]) ** 2)
        moved = mesh.interpolate(values[source], old_r) + 2 * charge * (1 / r - 1 / old_r)
        potential.append(moved[::-1] if signs[source] < 0 else moved)
    return np.array(potential)


def can_start(problem: Problem, stored: Mapping[str, np.ndarray]) -> bool:
    return _transferred(problem, stored) is not None


def stored_sampling(problem: Problem, stored: Mapping[str, np.ndarray] | None) -> Sampling | None:
    """The contour of a stored potential that fits, if it was stored with one."""
    if not stored or "contour_arc" not in stored or not can_start(problem, stored):
        return None
    return Sampling(int(stored["contour_arc"]), float(stored["contour_thermal_ry"]), stored["contour_widths"])


def first_potential(problem: Problem, stored: Mapping[str, np.ndarray] | None) -> tuple[np.ndarray, float]:
    """The potential, and a guess of its Fermi level."""
    if stored and (potential := _transferred(problem, stored)) is not None:
        return potential, float(stored["fermi_ry"])
    potential = atomic_potential(problem, problem.layout.starting_moments)
    return potential, float(problem.muffin_tin_zeros(potential).mean()) + _FERMI_OMEGA / problem.unit**2
