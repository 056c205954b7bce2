"""The first potential: from overlapping atoms, or from a stored one."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from emtokit.crystal.kmesh import width_of
from emtokit.numerics.contour import make_contour
from emtokit.numerics.radial import LogMesh
from emtokit.scf.atoms import open_shell
from emtokit.scf.potential import exchange_correlation
from emtokit.scf.problem import MESH_STEP, Problem
from emtokit.scf.sampling import Sampling
from emtokit.scf.step import ScfState
from emtokit.structure import VACANCY

_FERMI_OMEGA = 4.0
"""(E_F - v0) w^2 of a typical metal."""
_LIKE_MESH = 0.1
"""Meshes whose widths differ by less than this share are thinned alike."""


def atomic_potential(problem: Problem, moments: np.ndarray) -> np.ndarray:
    """That of overlapping neutral atoms, with `moments` [atom] in their open f or d shells."""
    layout, (total, coulomb) = problem.layout, problem.atomic_fields
    density = np.repeat(total[:, None] / layout.spins, layout.spins, axis=1)
    for index, atom in enumerate(layout.atoms):
        if atom.element != VACANCY and layout.spin.polarised:
            shell, electrons = open_shell(atom, problem.mesh.r[index])
            density[index] += np.outer([0.5, -0.5], np.clip(moments[index] / electrons, -0.9, 0.9) * shell)
    return coulomb[:, None] + exchange_correlation(problem, density)[1]


def _mesh_width(problem: Problem) -> float:
    return width_of(problem.geometry.shape.cell, problem.calculation.kmesh)


def stored_form(problem: Problem, state: ScfState) -> dict[str, np.ndarray]:
    layout, sampling, optional = problem.layout, state.valence.sampling, {}
    if sampling.thinning is not None:
        optional = {"mesh_thinning": sampling.thinning, "mesh_width": np.array(_mesh_width(problem))}
    if problem.calculation.full_potential:
        optional["relaxed_moments_mub"] = state.moments
    return optional | {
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
    """For each atom, the stored potential of the same element and direction of moment on the same site.

    A stored crystal of one site serves for every site.
    """
    layout, values, sites = problem.layout, stored["potential_ry"], len(problem.geometry.kinds)
    if values.shape[1] != layout.spins or len(stored["on_site"]) not in (1, sites):
        return None
    on_site = np.broadcast_to(stored["on_site"], (sites, len(values)))
    potential = []
    for atom, charge, r in zip(layout.atoms, layout.charges, problem.mesh.r, strict=True):
        same = (stored["atomic_numbers"] == charge) & on_site[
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
    arc, thermal, widths = (
        int(stored["contour_arc"]),
        float(stored["contour_thermal_ry"]),
        stored["contour_widths"],
    )
    if len(widths) != len(make_contour(1.0, 0.3, arc, thermal)):
        return None  # An earlier version of the contour made it.
    like = abs(float(stored.get("mesh_width", 0)) / _mesh_width(problem) - 1) < _LIKE_MESH
    return Sampling(
        arc, thermal, widths, stored["mesh_thinning"] if like and problem.calculation.thin_kmesh else None
    )


def first_potential(problem: Problem, stored: Mapping[str, np.ndarray] | None) -> tuple[np.ndarray, float]:
    """The potential, and a guess of its Fermi level."""
    if stored and (potential := _transferred(problem, stored)) is not None:
        return potential, float(stored["fermi_ry"])
    potential = atomic_potential(problem, problem.layout.starting_moments)
    return potential, float(problem.muffin_tin_zeros(potential).mean()) + _FERMI_OMEGA / problem.unit**2
