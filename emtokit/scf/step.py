"""One step of the loop: from a potential to its density, energy and the potential of that density."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emtokit.scf.core import Core, CoreSolver
from emtokit.scf.density import ValenceDensity, valence_density
from emtokit.scf.entropy import magnetic_entropy
from emtokit.scf.fermi import Valence, occupy
from emtokit.scf.potential import field, kohn_sham, local_moments
from emtokit.scf.problem import MESH_POINTS, Problem


@dataclass(frozen=True)
class ScfState:
    potential: np.ndarray
    core: Core
    valence: Valence
    valence_density: ValenceDensity
    density: np.ndarray
    output: np.ndarray
    """The potential of `density`."""
    moments: np.ndarray
    """[atom], Bohr magnetons."""
    level_sum: float
    """Of core and valence in the cell, less TS of the electrons and the moments."""
    energy: float
    """Of the cell."""


def scf_step(
    problem: Problem,
    cores: CoreSolver,
    potential: np.ndarray,
    fermi: float,
    tolerance: float,
    before: ScfState | None = None,
    *,
    slack: float = 0.0,
    keep_tails: bool = False,
) -> ScfState:
    """`fermi` is a guess, and `before` a nearby state. For `tolerance` and `slack`, see `occupy`."""
    layout, core = problem.layout, cores(potential, before.core if before else None)
    valence = occupy(
        problem, problem.wells(potential), core, fermi, before.valence if before else None, tolerance, slack
    )
    same_contour = before is not None and before.valence.medium.meshes is valence.medium.meshes
    outer = valence_density(
        problem, valence, before.valence_density.tails if before and keep_tails and same_contour else None
    )
    density = outer.spherical + core.density[..., :MESH_POINTS]
    output, interaction = kohn_sham(problem, density, outer.multipoles)
    moments = local_moments(problem, density)
    entropy_term, strengths = magnetic_entropy(problem, moments)
    if strengths.any():
        output += field(strengths)

    level_sum = layout.counts @ core.energy - entropy_term
    level_sum += valence.grand_potential + valence.fermi * layout.valence_electrons
    energy = level_sum - layout.counts @ problem.integral(density * potential).sum(axis=1) + interaction
    return ScfState(
        potential, core, valence, outer, density, output, moments, float(level_sum), float(energy)
    )
