"""Local moments, moved to the minimum of the full density's energy.

The loop's spherical functional misses the crystal field, and so misjudges the exchange splitting. That is much where
a peak of the density of states is about to cross the Fermi level: the energy of bcc iron would kink just above its
volume. Linear response cannot follow this. So the loop gets a correction of the Stoner parameter, the energy
s m^2 / 2 for each moment m, and s is chosen to make the full density's energy least:

    dE/ds = the integral of U dn/ds = 0

U is the Kohn-Sham potential of the full density less the wells, and dn/ds comes from a second loop at a larger s.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from emtokit.calculation import Step
from emtokit.cell.density import TAIL_WIDTH
from emtokit.cell.neutral import neutral_grids
from emtokit.crystal.kmesh import coarsened
from emtokit.errors import CalculationError
from emtokit.response.perturbation import Perturbation
from emtokit.scf.loop import converge, converge_near
from emtokit.scf.potential import excess_electrons
from emtokit.scf.problem import Problem
from emtokit.scf.start import can_start, stored_form
from emtokit.scf.step import ScfState

_PROBE, _LONGEST_STEP = 4e-4, 3e-3
"""Of s, in Ry per square Bohr magneton."""
_PROBE_TOLERANCE_RY = 2e-5
"""The probe's error scales the slope and the curvature alike, so it need not be small."""
_DISORDERED_WIDTH, _DISORDERED_TAIL_WIDTH = 19.0, 11.0
"""Disordered moments shorten the range of the Green's function, so k-meshes this wide, in w, give s and the tails."""
_SETTLED_MUB, _LINEAR_MUB = 0.004, 0.03
"""A step that moves the moments less than the first is not taken, since it gains under a microrydberg.
One that moves them less than the second is not checked."""
_SMALL_MUB = 0.05
"""Smaller moments need no correction."""
_MAX_ROUNDS = 12


def _size(problem: Problem, moments: np.ndarray) -> float:
    """The root mean square over the sites."""
    return float(np.sqrt(problem.layout.counts @ moments**2 / problem.calculation.structure.site_count))


def _newton_step(problem: Problem, state: ScfState) -> tuple[float, float]:
    """The change of s that leaves the energy no slope, and the moments' rate of change with it."""
    calculation = replace(problem.calculation, tolerance_ry=_PROBE_TOLERANCE_RY)
    stiffer = problem.changed(calculation=calculation, stoner_correction=problem.stoner_correction + _PROBE)
    probe = converge_near(stiffer, state)
    width = _DISORDERED_TAIL_WIDTH if calculation.magnetism == "dlm" else TAIL_WIDTH
    (grids, _), (moved, _) = neutral_grids(problem, state, width), neutral_grids(stiffer, probe, width)
    densities, counts = [grid.site.radial for grid in grids], problem.layout.counts
    perturbations = Perturbation(problem, state, grids)(densities, excess_electrons(problem, state.density))
    gain = -counts @ np.concatenate(
        [
            (u * (new.site.radial - old)).sum(axis=(1, 2, 3))
            for u, new, old in zip(perturbations, moved, densities, strict=True)
        ]
    )
    # A larger s takes its own field out of U, which gives the curvature.
    shrinkage = counts @ (state.moments * (state.moments - probe.moments))
    step = float(np.clip(gain / max(shrinkage, 1e-12), -_LONGEST_STEP, _LONGEST_STEP))
    return step, _size(problem, probe.moments - state.moments) / _PROBE


def _on_coarse_mesh(problem: Problem) -> Problem | None:
    """The problem on a k-mesh that is fine enough to find s, if that saves time."""
    calculation = problem.calculation
    mesh = coarsened(problem.geometry.shape.cell, calculation.kmesh, _DISORDERED_WIDTH)
    if calculation.magnetism != "dlm" or 2 * math.prod(mesh) > math.prod(calculation.kmesh):
        return None
    return problem.changed(calculation=replace(calculation, kmesh=mesh))


def settle(
    problem: Problem, start: Mapping[str, np.ndarray] | None, on_step: Callable[[Step], None]
) -> tuple[Problem, ScfState]:
    """The problem with the Stoner correction that it needs, and its self-consistent state."""
    if not problem.calculation.full_potential or not problem.layout.spin.polarised:
        return problem, converge(problem, start, on_step)
    inherited = float(start.get("stiffening_ry", 0)) if start and can_start(problem, start) else 0.0
    problem = problem.changed(stoner_correction=inherited)
    if (coarse := _on_coarse_mesh(problem)) is None:
        return _search(problem, start, on_step)
    coarse, rough = _search(coarse, start, on_step)
    problem = problem.changed(stoner_correction=coarse.stoner_correction)
    state = converge(problem, stored_form(coarse, rough), on_step)
    if _size(problem, state.moments - rough.moments) < _LINEAR_MUB:
        return problem, state
    return _search(problem, stored_form(problem, state), on_step)


def _search(
    problem: Problem, start: Mapping[str, np.ndarray] | None, on_step: Callable[[Step], None]
) -> tuple[Problem, ScfState]:
    """Newton's method for s, from the problem's own."""
    change = np.inf
    below, above = -np.inf, np.inf
    for _ in range(_MAX_ROUNDS):
        state = converge(problem, start, on_step)
        if change < _LINEAR_MUB or _size(problem, state.moments) < _SMALL_MUB:
            return problem, state
        (step, rate), here = _newton_step(problem, state), problem.stoner_correction
        # Near the onset of a moment, whole steps can jump to and fro for ever.
        below, above = (here, above) if step > 0 else (below, here)
        step = float(np.clip(step, (below - here) / 2, (above - here) / 2))
        if (change := rate * abs(step)) < _SETTLED_MUB:
            return problem, state
        start = stored_form(problem, state)
        problem = problem.changed(stoner_correction=here + step)
    raise CalculationError(
        f"The moments did not settle in the full potential in {_MAX_ROUNDS} rounds, so they are probably at a "
        "transition. Move the volume, hold them with model.fixed_moments_mub, or set model.full_potential = false."
    )
