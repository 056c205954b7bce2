"""One calculation, from its description to its result."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from emtokit.atom.elements import MAGNETIC
from emtokit.atom.free import rough_atom
from emtokit.calculation import Calculation, Result, Step
from emtokit.errors import CalculationError
from emtokit.fcd.energy import FullEnergy, full_energy
from emtokit.fcd.moments import settle
from emtokit.numerics.cache import kernels_compiled, mark_compiled
from emtokit.numerics.inverse import symmetric_inverse
from emtokit.numerics.radial import LogMesh
from emtokit.protocols import Expansion, Methods
from emtokit.scattering.packing import Packing
from emtokit.scattering.slope import HardSpheres, slope_matrix
from emtokit.scattering.waves import PartialWaves, Wells
from emtokit.scattering.zone import Kink, Zone
from emtokit.scf.entropy import magnetic_entropy
from emtokit.scf.magnetism import stoner_factors
from emtokit.scf.potential import excess_electrons, stiffening_energy
from emtokit.scf.problem import Problem
from emtokit.scf.start import stored_form
from emtokit.scf.step import ScfState

_MISFIT_WARNING, _MISFIT_ERROR = 0.01, 0.05
"""Electrons a site."""
_HIGHEST_OMEGA = 0.85
"""As a share of the slope matrix's first pole."""
_LARGEST_DEPARTURE_RY = 0.2
"""Up to about here, the full potential's energy hardly depends on the sizes of the spheres."""
_STONER_WARNING = 1.1
"""The estimate is too rough to call anything nearer to 1 a magnet."""


@contextmanager
def posed(calculation: Calculation, methods: Methods, threads: int) -> Iterator[Problem]:
    """The problem, with a pool of our own threads in place of those of BLAS."""
    # glibc returns large blocks to the system until it has seen a larger one freed. Without this, a quarter
    # of the time goes to page faults in NumPy's temporaries.
    np.empty(30_000_000, np.uint8)
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        yield Problem.of(calculation, methods, pool.map if threads > 1 else map)


def solve(
    calculation: Calculation,
    methods: Methods,
    *,
    start: Mapping[str, np.ndarray] | None = None,
    threads: int = 1,
    on_step: Callable[[Step], None] | None = None,
) -> Result:
    history: list[Step] = []

    def record(step: Step) -> None:
        history.append(replace(step, iteration=len(history) + 1))
        if on_step:
            on_step(history[-1])

    with posed(calculation, methods, threads) as problem:
        problem, state = settle(problem, start, record)
        full = full_energy(problem, state)
    mark_compiled()
    warnings = _checked(problem, state, full)
    potential = stored_form(problem, state.potential, state.valence.fermi)
    return Result(
        calculation, _values(problem, state, full, history[-1]), potential, tuple(history), warnings
    )


def _checked(problem: Problem, state: ScfState, full: FullEnergy) -> tuple[str, ...]:
    """Warnings about a result that stands; an error for one that does not."""
    misfit, warnings = full.misfit / problem.calculation.structure.site_count, []
    advice = "Check the volume, and leave numerics.slope and numerics.empty_spheres at their defaults."
    if not np.isfinite(full.energies[problem.calculation.xc]):
        raise CalculationError(
            f"The energy in {problem.calculation.xc} is not finite. Try another functional."
        )
    if abs(misfit) > _MISFIT_WARNING:
        message = f"The full density misses the electron count by {misfit:+.3f} a site"
        if abs(misfit) > _MISFIT_ERROR:
            raise CalculationError(f"{message}. {advice}")
        warnings.append(f"{message}, so the energy may be off by {abs(misfit) * 100:.0f} mRy or so.")
    omega = (state.valence.fermi - problem.floors(state.potential).min()) * problem.unit**2
    if omega > _HIGHEST_OMEGA * problem.geometry.pole:
        warnings.append(
            f"The Fermi level is near the limit of the slope matrix, so the energy is less exact. {advice}"
        )
    if full.departure_ry > _LARGEST_DEPARTURE_RY:
        warnings.append(
            f"The full potential departs from the spherical one by {full.departure_ry:.2f} Ry, which is much "
            "for a second-order energy. Check how the result depends on numerics.sphere_sizes."
        )
    # With a magnetic element, no moments is not the default, so the user has chosen it.
    if problem.layout.spins == 1 and not MAGNETIC & set(problem.calculation.structure.elements):
        factors = stoner_factors(problem, state)
        if factors.max() > _STONER_WARNING:
            warnings.append(
                f"{problem.layout.atoms[factors.argmax()].element} has a Stoner factor of {factors.max():.1f}, "
                'so it would form a moment. Try model.magnetism = "fm", or the workflow magnetic-state.'
            )
    return tuple(warnings)


def _values(problem: Problem, state: ScfState, full: FullEnergy, last: Step) -> dict[str, Any]:
    structure, layout = problem.calculation.structure, problem.layout
    sites, charges = structure.site_count, excess_electrons(problem, state.density)
    components = [
        {
            "site": index,
            "element": layout.atoms[member.atom].element,
            "fraction": member.fraction,
            "moment_mub": member.sign * float(state.moments[member.atom]) + 0.0,
            "excess_electrons": float(charges[member.atom]),
        }
        for index, kind in enumerate(problem.geometry.kinds)
        if not structure.sites[index].added
        for member in layout.members[kind]
    ]
    values = {
        "energy_ry": full.energies[problem.calculation.xc] / sites,
        "energies_ry": {
            name: energy / sites for name, energy in full.energies.items() if np.isfinite(energy)
        },
        "sca_energy_ry": last.energy_ry - stiffening_energy(problem, state.moments) / sites,
        "fermi_ry": last.fermi_ry,
        "charge_misfit": full.misfit / sites,
        "iterations": last.iteration,
        "moment_mub": last.moment_mub + 0.0,
        "components": components,
        "semicore": problem.calculation.semicore_by_element,
    }
    if problem.calculation.electronic_temperature_k:
        values["entropy_term_ry"] = state.valence.entropy_term / sites
    if problem.calculation.magnetic_temperature_k:
        values["magnetic_entropy_term_ry"] = magnetic_entropy(problem, state.moments)[0] / sites
    return values


def compile_kernels() -> None:
    """Fill the kernel cache, so that worker processes need not each compile."""
    if kernels_compiled():
        return
    rough_atom("H")
    mesh, one = LogMesh.ending_at(np.ones(1), 0.1, 20), np.ones((1, 1))
    PartialWaves.at(Wells(mesh, 0 * mesh.r, np.zeros(1), np.full(1, 0.7), 0), np.array([1j]))
    spheres = HardSpheres(1.6 * np.eye(3), np.zeros((1, 3)), np.full(1, 0.6), 0)
    slope = slope_matrix(spheres, Expansion(-one[0], one, lambda omega: (omega, omega)), 1, 2.0)
    zone, kink = (
        Zone(slope, Packing.of(1, 0, None), np.zeros((1, 3)), one[0]),
        Kink(one + 0j, one + 0j, one[None, None] * 1j),
    )
    symmetric_inverse(zone.on_site(kink)[0])
    zone.tails(kink, 4)
    mark_compiled()
