"""The term that gives total energies one zero, whichever closed shells are in the valence.

A shell in the core obeys Dirac's equation. In the valence it is scalar-relativistic, and loses the energy of its
spin-orbit coupling, which is of second order: 10 mRy for 3p of Ni, and 480 mRy for 5p of Pt. That energy arises near
the nucleus, so the free atom gives it back:

    dE = E_atom(the semicore shells obey Dirac's equation) - E_atom(they are scalar-relativistic)

The usual valence is scalar-relativistic in both atoms, as it is in the solid.
"""

from __future__ import annotations

from emtokit.atom.elements import usual_valence
from emtokit.atom.free import solve_atom
from emtokit.protocols import Functional
from emtokit.scf.problem import Problem

_TOLERANCE_RY = 1e-3
"""Of an atom's potential. Its energy is stationary, and so is within 1e-6 Ry."""

_known: dict[tuple[object, ...], float] = {}
"""By the element, its semicore shells, and what identifies the functional. Every point of a series asks again."""


def _coupling_energy(element: str, semicore: frozenset[str], functional: Functional) -> float:
    """dE of one atom."""
    valence = set(usual_valence(element))
    coupled = solve_atom(element, functional, tolerance_ry=_TOLERANCE_RY, scalar=valence)
    scalar = solve_atom(element, functional, tolerance_ry=_TOLERANCE_RY, scalar=valence | semicore)
    return coupled.energy_ry - scalar.energy_ry


def semicore_energy(problem: Problem) -> float:
    """For the cell. Under spin-orbit coupling the valence has that energy already."""
    calculation = problem.calculation
    if calculation.spin_orbit or not calculation.semicore_correction:
        return 0.0
    functional = problem.methods.functionals[calculation.scf_xc]
    options = tuple(calculation.options_of("xc", functional.name).items())
    energy = 0.0
    for atom, count in zip(problem.layout.atoms, problem.layout.counts, strict=True):
        split = {shell.label for shell in atom.valence if shell.l and shell.electrons}
        if semicore := frozenset(split - set(usual_valence(atom.element))):
            key = (atom.element, semicore, functional.name, functional.revision, options)
            if key not in _known:
                _known[key] = _coupling_energy(atom.element, semicore, functional)
            energy += count * _known[key]
    return float(energy)
