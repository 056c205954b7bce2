"""The self-consistent loop, and how it recovers when it struggles."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from itertools import count, islice

import numpy as np

from emtokit.calculation import Step
from emtokit.errors import CalculationError
from emtokit.scf.core import CoreSolver
from emtokit.scf.fermi import LEAST_MARGIN_RY
from emtokit.scf.magnetism import constrained, exchange_field, is_constrained, unstable_atoms
from emtokit.scf.problem import Problem
from emtokit.scf.response import Response
from emtokit.scf.start import first_potential
from emtokit.scf.steering import Point, Steering
from emtokit.scf.step import ScfState, scf_step

_LINEAR_RY = 0.02
"""Below this residual the map is nearly linear, and the response model is left alone."""
_INNER_SHARE = 2e-2
"""The tolerance of the CPA and the count, in electrons a site, for each Ry of residual."""
_STIFFNESS = 10.0
"""The residual that counts is the screened one, unless the bare one is this many times larger."""
_FERMI_SLACK_RY, _SLACK_STEPS = 0.01, 30
"""A slow loop searches for the Fermi level in every step: in a pseudogap the count can stand still for some mRy."""
_LARGE_ORDER, _SETTLED_TAILS_RY = 64, 3e-3
"""With a kink matrix this large the tails are costly, and below this residual they hardly change."""
_MOST_FAILURES = 6
_MOST_CROWDED = 8
"""Steps with a core level in the contour. A poor start has a few; with more, the loop never settles."""
_LARGEST_EXCESS = 0.6


def _metric(problem: Problem) -> np.ndarray:
    """Weights [atom, 1, r] for a root-mean-square potential. A trace element counts; a vacuum, little."""
    layout, mesh = problem.layout, problem.mesh
    shares = (
        np.maximum(layout.counts, 0.05 * layout.multiplicities[layout.kinds]) / layout.multiplicities.sum()
    )
    shares = shares * np.clip(5 * problem.presence, 0.01, 1)
    x = mesh.r / mesh.r[:, -1:]
    return np.sqrt(shares[:, None] * mesh.dr / mesh.r * 3 * x**3 / (x + 0.3) / layout.spins)[:, None]


def _iterate(
    problem: Problem,
    cores: CoreSolver,
    potential: np.ndarray,
    fermi: float,
    before: ScfState | None,
    guarded: np.ndarray,
) -> Iterator[tuple[ScfState, float]]:
    """States and their residuals, without end. Moments of `guarded` atoms never shrink against the residual.

    The Fermi level is mixed along with the potential. Every density holds the right number of electrons all
    the same, so this is stable, and an ordered crystal needs one zone integral a step.
    """
    metric, sites = _metric(problem), len(problem.geometry.kinds)
    steering = Steering(problem.methods.mixer, variational=not is_constrained(problem))
    size, failures, response = 0.1, 0, None
    large = problem.geometry.packing.order >= _LARGE_ORDER

    def mean(values: np.ndarray) -> float:
        return float((values * metric**2).sum() / (problem.layout.spins * (metric**2).sum()))

    # A common shift changes nothing, so it is taken at once and kept from the mixer.
    # So is a move of the Fermi level to the middle of a gap.
    zero, centring = mean(potential), 0.0
    position = np.append((potential - zero) * metric, fermi - zero)
    for steps in count():
        potential = position[:-1].reshape(potential.shape) / metric + zero
        fermi = position[-1] + zero + centring
        tolerance, keep = float(np.clip(size * _INNER_SHARE, 1e-9, 1e-3)), large and size < _SETTLED_TAILS_RY
        slack = _FERMI_SLACK_RY * (steps < _SLACK_STEPS)
        try:
            state = scf_step(
                problem, cores, potential, fermi, tolerance, before, slack=slack, keep_tails=keep
            )
        except CalculationError:
            failures += 1
            if failures > _MOST_FAILURES or (nearer := steering.retreat(position)) is None:
                raise
            position = nearer
            continue
        if response is None or size > _LINEAR_RY:
            response = Response.of(problem, state)
        residual = constrained(problem, state, response)
        screened = response.screen(residual)
        shift, screened = mean(screened), screened - mean(screened)
        lag = state.valence.lag + response.fermi_shift(problem.layout.counts, screened)
        point = Point(
            np.append(position[:-1], state.valence.fermi - zero - centring),
            np.append(screened * metric, lag),
            state.energy / sites,
        )
        size = max(point.size, float(np.linalg.norm(residual * metric)) / _STIFFNESS)
        yield state, size

        position = steering(point)
        if size > _SETTLED_TAILS_RY:
            centring += state.valence.to_midgap
        if guarded.any():
            step = (position - point.position)[:-1].reshape(potential.shape) / metric
            now, wanted, taken = (response.splitting(part) for part in (potential, residual, step))
            backward = guarded & (wanted * now > 0) & (taken * now < -0.02 * now**2)
            growth = np.divide(4 * wanted - taken, now, out=np.zeros_like(now), where=backward)
            position[:-1] += (growth[:, None, None] * (potential - potential[:, ::-1]) / 2 * metric).ravel()
        zero, before = zero + shift, state


def _has_gap(state: ScfState) -> bool:
    return state.core.band_bottom - state.core.top >= 2 * LEAST_MARGIN_RY


def _check(state: ScfState) -> None:
    """What makes a converged state worthless."""
    excess = state.valence_density.excess
    if not _has_gap(state):
        (element, shell), (other, band) = state.core.neighbours
        raise CalculationError(
            f"The {shell} core level of {element} leaves no gap below the {band} band of {other}, so the electron "
            f'count is unsafe. Take it into the valence: model.semicore = "auto", or list "{shell}" for {element}.'
        )
    if abs(excess) > _LARGEST_EXCESS:
        raise CalculationError(
            f"The spheres hold {excess:+.2f} electrons a site more than the count of states. "
            "Check the volume, and leave numerics.slope and numerics.empty_spheres at their defaults."
        )


def converge(
    problem: Problem, stored: Mapping[str, np.ndarray] | None, on_step: Callable[[Step], None]
) -> ScfState:
    """The self-consistent state, from a stored potential if that fits."""
    calculation, layout, cores = problem.calculation, problem.layout, CoreSolver(problem)
    potential, fermi = first_potential(problem, stored)
    sites, guarded = calculation.structure.site_count, np.zeros(len(layout.atoms), bool)
    done, crowded, size = 0, 0, np.inf
    states = _iterate(problem, cores, potential, fermi, None, guarded)
    while True:
        for state, size in islice(states, calculation.max_iterations - done):
            done += 1
            moment = float(layout.counts @ state.moments) * (layout.media - 1) / sites
            on_step(Step(done, size, state.energy / sites, float(state.valence.fermi), moment))
            crowded += not _has_gap(state)
            if size < calculation.tolerance_ry or (crowded > _MOST_CROWDED and not _has_gap(state)):
                break
        else:
            raise CalculationError(
                f"The potential did not converge in {done} iterations: it still changes by {size:.1e} Ry. Raise "
                "numerics.max_iterations; then try a denser numerics.kmesh, or a model.electronic_temperature_k."
            )
        _check(state)
        unstable = unstable_atoms(problem, cores, state) & ~guarded
        if not unstable.any():
            return state
        guarded = guarded | unstable
        starts = layout.starting_moments
        kick = exchange_field(problem, unstable * np.sign(starts) * np.minimum(abs(starts), 1.0))
        states = _iterate(problem, cores, state.potential + kick, state.valence.fermi, state, guarded)
