"""Fields that hold moments fixed, and the test that a vanished moment has a right to vanish."""

from __future__ import annotations

import numpy as np

from emtokit.errors import InputError
from emtokit.scf.core import CoreSolver
from emtokit.scf.potential import exchange_correlation, field
from emtokit.scf.problem import Problem
from emtokit.scf.response import Response
from emtokit.scf.start import atomic_potential
from emtokit.scf.step import ScfState, scf_step

_VANISHED_MUB = 0.03
_PROBE_MUB = 0.04


def held_atoms(problem: Problem) -> np.ndarray:
    return np.array([atom.held_mub is not None for atom in problem.layout.atoms])


def is_constrained(problem: Problem) -> bool:
    return bool(held_atoms(problem).any()) or problem.calculation.fixed_moment_mub is not None


def constrained(problem: Problem, state: ScfState, response: Response) -> np.ndarray:
    """The residual, with whatever fields make the error in the fixed moments its only spin part.

    The fields thus live in the potential. The energy needs no term for them: it subtracts the whole potential.
    """
    calculation, layout, residual = problem.calculation, problem.layout, state.output - state.potential
    if not is_constrained(problem):
        return residual
    held = held_atoms(problem)
    if layout.spins == 1 or (calculation.fixed_moment_mub is not None and (layout.media == 1 or held.all())):
        raise InputError(
            'A fixed moment needs model.magnetism = "fm", or "dlm" for fixed local moments; '
            "and the cell's moment cannot be fixed as well as every local one."
        )
    # The moments that the plain residual would lead to.
    ahead = state.moments + response.states * response.splitting(residual)
    targets = np.array([atom.held_mub or 0.0 for atom in layout.atoms])
    strengths = held * (targets - ahead) / response.states
    if calculation.fixed_moment_mub is not None:
        missing = calculation.fixed_moment_mub * calculation.structure.site_count - layout.counts @ np.where(
            held, targets, ahead
        )
        strengths += ~held * missing / (layout.counts @ (~held * response.states))
    return residual + field(strengths)


def exchange_field(problem: Problem, moments: np.ndarray) -> np.ndarray:
    """The spin part of the potential of free atoms with these moments."""
    potential = atomic_potential(problem, moments)
    return (potential - potential[:, ::-1]) / 2


def unstable_atoms(problem: Problem, cores: CoreSolver, state: ScfState) -> np.ndarray:
    """[atom]: those that lost their moment although a small one would grow.

    Mixers find roots, stable or not, and zero moment is always a root. Two plain steps from a nudged
    potential give each atom's Stoner factor.
    """
    starts = problem.layout.starting_moments
    suspects = (starts != 0) & (abs(state.moments) < _VANISHED_MUB) & ~held_atoms(problem)
    if problem.layout.spins == 1 or problem.calculation.fixed_moment_mub is not None or not suspects.any():
        return np.zeros_like(suspects)
    nudge, changes = exchange_field(problem, _PROBE_MUB * np.sign(starts) * suspects), []
    for _ in range(2):
        probe = scf_step(
            problem,
            cores,
            state.potential + nudge,
            state.valence.fermi,
            2e-5,
            state,
            slack=1e-3,
            keep_tails=True,
        )
        answer = probe.output - state.output
        nudge = (answer - answer[:, ::-1]) / 2
        changes.append((probe.moments - state.moments) * np.sign(starts))
    return suspects & (changes[0] > 0.1 * _PROBE_MUB) & (changes[1] > 1.01 * changes[0])


def stoner_factors(problem: Problem, state: ScfState) -> np.ndarray:
    """[atom]: I N(E_F), for a state without spins. Above 1 a moment would grow (Janak, Phys. Rev. B 16, 255).

    A small moment has the shape of the states at the Fermi level, and I is the splitting that they feel from it.
    """
    shapes = np.maximum(state.valence_density.at_fermi, 1e-12)
    states = problem.integral(shapes)
    moment = 1e-3 * shapes / states[..., None]
    potential = exchange_correlation(
        problem, np.hstack([state.density + moment, state.density - moment]) / 2
    )[1]
    splitting = problem.integral(shapes * (potential[:, 1:] - potential[:, :1])) / 1e-3
    return splitting[:, 0] / 2
