"""The potential and the energy of spherical densities: the spherical cell approximation.

Equation numbers are those of Vitos (2007). The well of component i on site R is

    v = v_I + v_M + dv_SIM + mu_xc                                              (5.23)

v_I is the electrostatic potential of the sphere's own charge (5.18), and v_M the Madelung potential of the mean
multipoles of all other sites (2.64). A component holds q_i electrons more than the mean of its site. Its real
neighbours would screen them, and the screened impurity model stands for that:

    dv_SIM = -2 alpha q_i / w,        E_SIM = -alpha beta (sum of c_i q_i^2) / w        (5.22, 5.33)
"""

from __future__ import annotations

import numpy as np

from emtokit.atom.xc import spherical_xc
from emtokit.numerics.harmonics import Y00
from emtokit.scf import vacuum
from emtokit.scf.problem import Problem


def excess_electrons(problem: Problem, density: np.ndarray) -> np.ndarray:
    """[atom]."""
    return problem.integral(density).sum(axis=1) - problem.layout.charges


def screening_shifts(problem: Problem, charges: np.ndarray) -> np.ndarray:
    """dv_SIM [atom, ...], for excess electrons in the same shape."""
    deviations = charges - (problem.layout.site_mean @ charges)[problem.layout.kinds]
    return -2 * problem.calculation.screening_alpha * deviations / problem.unit


def charge_coupling(problem: Problem) -> np.ndarray:
    """[atom, atom']: v_M + dv_SIM of an atom, for one electron more on every atom'."""
    layout = problem.layout
    madelung = (Y00 * problem.geometry.madelung[..., 0] @ layout.site_mean)[layout.kinds] / problem.unit
    return madelung + screening_shifts(problem, np.eye(len(layout.atoms)))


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


def stoner_correction_energy(problem: Problem, moments: np.ndarray) -> float:
    """For the cell."""
    return problem.stoner_correction * float(problem.layout.counts @ moments**2) / 2


def exchange_correlation(problem: Problem, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The energy per volume [atom, r], and the potential."""
    functional = problem.methods.functionals[problem.calculation.scf_xc]
    return spherical_xc(
        functional, problem.mesh, np.hypot(density, vacuum.NOISE_DENSITY), vacuum.THIN_SPHERICAL_DENSITY
    )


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
    if problem.stoner_correction:
        moments = local_moments(problem, density)
        xc, energy = (
            xc - field(problem.stoner_correction * moments),
            energy + stoner_correction_energy(problem, moments),
        )
    return xc + (hartree + shifts[:, None])[:, None], float(energy) + screening_energy(problem, charges)
