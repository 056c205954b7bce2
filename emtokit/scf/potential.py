"""The potential and the energy of spherical densities: the spherical cell approximation."""

from __future__ import annotations

import numpy as np

from emtokit.atom.xc import spherical_xc
from emtokit.numerics.harmonics import Y00
from emtokit.scf.problem import Problem

_VACUUM_DENSITY = 2e-6
"""Below this, in bohr^-3, a density is the noise of the expansion, and its potential would never settle."""
_THIN_DENSITY = 5e-5
"""Of one spin. In a thinner gas, gradient exchange gains more from a ripple than it costs in kinetic energy."""


def excess_electrons(problem: Problem, density: np.ndarray) -> np.ndarray:
    """[atom]."""
    return problem.integral(density).sum(axis=1) - problem.layout.charges


def charge_coupling(problem: Problem) -> np.ndarray:
    """[atom, atom']: the shift of one sphere's potential for an electron more on every atom'.

    It is the Madelung potential of the sites' mean charges, and the screened impurity model for the rest.
    """
    layout = problem.layout
    mean = layout.site_mean[layout.kinds]
    madelung = (Y00 * problem.geometry.madelung[..., 0] @ layout.site_mean)[layout.kinds]
    return (madelung - 2 * problem.calculation.screening_alpha * (np.eye(len(mean)) - mean)) / problem.unit


def screening_shifts(problem: Problem, charges: np.ndarray) -> np.ndarray:
    """[atom]: the potential of the screened impurity model."""
    deviations = charges - (problem.layout.site_mean @ charges)[problem.layout.kinds]
    return -2 * problem.calculation.screening_alpha * deviations / problem.unit


def screening_energy(problem: Problem, charges: np.ndarray) -> float:
    """Of the screened impurity model, for the cell."""
    shifts = screening_shifts(problem, charges)
    return float(problem.calculation.screening_beta * problem.layout.counts @ (charges * shifts) / 2)


def field(strengths: np.ndarray) -> np.ndarray:
    """The potential [atom, spin, 1] of a field [atom] that favours spin up."""
    return strengths[:, None, None] * np.array([[-1.0], [1.0]])


def local_moments(problem: Problem, density: np.ndarray) -> np.ndarray:
    """[atom], Bohr magnetons."""
    electrons = problem.integral(density)
    return electrons[:, 0] - electrons[:, -1]


def stiffening_energy(problem: Problem, moments: np.ndarray) -> float:
    """For the cell."""
    return problem.stiffening * float(problem.layout.counts @ moments**2) / 2


def exchange_correlation(problem: Problem, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The energy per volume [atom, r], and the potential."""
    functional = problem.methods.functionals[problem.calculation.scf_xc]
    return spherical_xc(functional, problem.mesh, np.hypot(density, _VACUUM_DENSITY), _THIN_DENSITY)


def kohn_sham(
    problem: Problem, density: np.ndarray, multipoles: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """The potential, and the cell's energy without the kinetic term and each atom's attraction to its own nucleus."""
    layout, mesh, madelung = problem.layout, problem.mesh, problem.geometry.madelung / problem.unit
    total, charges = density.sum(axis=1), excess_electrons(problem, density)
    hartree = mesh.hartree(total)
    xc_energy, xc = exchange_correlation(problem, density)
    fields = np.zeros(len(madelung)) if multipoles is None else np.tensordot(madelung, multipoles, 2)
    shifts = charge_coupling(problem) @ charges + fields[layout.kinds]

    means = layout.site_mean @ charges
    energy = layout.counts @ ((total * hartree / 2 + xc_energy) * mesh.volumes).sum(axis=1)
    energy += (layout.multiplicities * means) @ (Y00 * madelung[..., 0] @ means / 2 + fields)
    if problem.stiffening:
        moments = local_moments(problem, density)
        xc, energy = xc - field(problem.stiffening * moments), energy + stiffening_energy(problem, moments)
    return xc + (hartree + shifts[:, None])[:, None], float(energy) + screening_energy(problem, charges)
