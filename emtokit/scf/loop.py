"""The self-consistent loop, and how it recovers when it struggles.

One step maps a potential v to the potential of its density, v_out. The loop seeks the fixed point v_out = v:

    residual = v_out - v
    screened = P residual                   the preconditioner, a model of the metal's own screening
    next v   = mixer(v, screened)           kept within a trust radius by the steering

The Fermi level is mixed along with the potential. Every density holds the right number of electrons all the same,
so this is stable, and an ordered crystal needs one zone integral a step.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from emtokit.calculation import Step
from emtokit.errors import CalculationError
from emtokit.scf import vacuum
from emtokit.scf.core import CoreSolver
from emtokit.scf.magnetism import constrained, exchange_field, is_constrained, regrowth, unstable_atoms
from emtokit.scf.preconditioner import Preconditioner
from emtokit.scf.problem import Problem
from emtokit.scf.sampling import LEAST_MARGIN_RY
from emtokit.scf.start import first_potential, stored_sampling
from emtokit.scf.steering import Point, Steering
from emtokit.scf.step import ScfState, scf_step

_FIRST_RESIDUAL_RY = 0.1
"""What is assumed before the first step."""
_LINEAR_RY = 0.02
"""Below this residual the map is nearly linear, and the preconditioner is left alone."""
_INNER_SHARE, _INNER_LIMITS = 2e-2, (1e-9, 1e-3)
"""The tolerance of the CPA and the count, in electrons a site, for each Ry of residual; and its bounds."""
_STIFFNESS = 10.0
"""The residual that counts is the screened one, unless the bare one is this many times larger."""
_FERMI_TOLERANCE_RY, _TOLERANT_STEPS = 0.01, 30
"""A slow loop searches for the Fermi level in every step: in a pseudogap the count can stand still for some mRy."""
_LARGE_ORDER, _SETTLED_RY = 64, 3e-3
"""With a kink matrix this large the tails are costly, and below this residual they hardly change."""
_TRACE_FRACTION = 0.05
"""In the residual, a rarer component counts as if it had this share of its site."""
_INNER_PART = 0.3
"""Within this share of the radius, the potential counts for more than its volume, since the core feels it."""
_MOST_FAILURES = 6
_MOST_CROWDED = 8
"""Steps with a core level in the contour. A poor start has a few; with more, the loop never settles."""
_LARGEST_EXCESS = 0.6
"""Electrons a site that overlapping spheres may count twice."""


@dataclass(frozen=True)
class _Coordinates:
    """From a potential and a Fermi level to the mixer's vector, whose norm is a root-mean-square potential."""

    weights: np.ndarray
    """[atom, spin, r]."""

    @classmethod
    def of(cls, problem: Problem) -> _Coordinates:
        layout, mesh, x = problem.layout, problem.mesh, problem.mesh.r / problem.mesh.r[:, -1:]
        counts = np.maximum(layout.counts, _TRACE_FRACTION * layout.multiplicities[layout.kinds])
        counts = counts * np.clip(
            problem.surface_densities / vacuum.FULL_WEIGHT_SHARE, vacuum.LEAST_WEIGHT, 1
        )
        radial = 3 * x**3 * mesh.dr / mesh.r / (x + _INNER_PART)
        shares = counts[:, None] / layout.multiplicities.sum() * radial / layout.spins
        return cls(np.sqrt(np.repeat(shares[:, None], layout.spins, axis=1)))

    def mean(self, potential: np.ndarray) -> float:
        return float(np.average(potential, weights=self.weights**2))

    def vector(self, potential: np.ndarray, fermi: float = 0.0) -> np.ndarray:
        return np.append(potential * self.weights, fermi)

    def potential(self, vector: np.ndarray) -> np.ndarray:
        return vector[:-1].reshape(self.weights.shape) / self.weights


def _iterate(
    problem: Problem,
    cores: CoreSolver,
    potential: np.ndarray,
    fermi: float,
    before: ScfState | None,
    guarded: np.ndarray,
) -> Iterator[tuple[ScfState, float]]:
    """States and their residuals, without end. Moments of `guarded` atoms never shrink against the residual."""
    coordinates, sites = _Coordinates.of(problem), len(problem.geometry.kinds)
    steering = Steering(problem.methods.mixer, variational=not is_constrained(problem))
    size, failures, preconditioner = _FIRST_RESIDUAL_RY, 0, None
    large = problem.geometry.packing.order >= _LARGE_ORDER

    # Two moves change no density, so they are taken at once and kept from the mixer: a common shift of all
    # potentials, `zero`, and a move of the Fermi level toward the middle of a gap, `centring`.
    zero, centring = coordinates.mean(potential), 0.0
    position = coordinates.vector(potential - zero, fermi - zero)
    for steps in count():
        potential, fermi = coordinates.potential(position) + zero, position[-1] + zero + centring
        try:
            state = scf_step(
                problem,
                cores,
                potential,
                fermi,
                float(np.clip(size * _INNER_SHARE, *_INNER_LIMITS)),
                before,
                fermi_tolerance=_FERMI_TOLERANCE_RY if steps < _TOLERANT_STEPS else 0.0,
                keep_tails=large and size < _SETTLED_RY,
            )
        except CalculationError:
            failures += 1
            if failures > _MOST_FAILURES or (nearer := steering.retreat(position)) is None:
                raise
            position = nearer
            continue

        if preconditioner is None or size > _LINEAR_RY:
            preconditioner = Preconditioner.of(problem, state)
        residual = constrained(problem, state, preconditioner)
        screened = preconditioner.screen(residual)
        shift = coordinates.mean(screened)
        screened -= shift
        fermi_residual = state.valence.fermi_error + preconditioner.fermi_shift(
            problem.layout.counts, screened
        )
        point = Point(
            np.append(position[:-1], state.valence.fermi - zero - centring),
            coordinates.vector(screened, fermi_residual),
            state.energy / sites,
        )
        size = max(point.size, float(np.linalg.norm(coordinates.vector(residual))) / _STIFFNESS)
        yield state, size

        position = steering(point)
        if size > _SETTLED_RY:
            centring += state.valence.to_midgap
        if guarded.any():
            step = coordinates.potential(position - point.position)
            position += coordinates.vector(regrowth(preconditioner, guarded, potential, residual, step))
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


def _settled(problem: Problem, states: Iterable[tuple[ScfState, float]]) -> ScfState:
    """The first of these states that is self-consistent."""
    calculation, crowded, size = problem.calculation, 0, np.inf
    for state, size in states:
        crowded += not _has_gap(state)
        if size < calculation.tolerance_ry or (crowded > _MOST_CROWDED and not _has_gap(state)):
            _check(state)
            return state
    raise CalculationError(
        f"The potential did not converge in {calculation.max_iterations} iterations: it still changes by "
        f"{size:.1e} Ry. Raise numerics.max_iterations; then try a denser numerics.kmesh, or a "
        "model.electronic_temperature_k."
    )


def converge_near(problem: Problem, near: ScfState) -> ScfState:
    """The self-consistent state of a problem that differs very little from the one that gave `near`."""
    problem, guarded = (
        problem.changed(series=near.valence.sampling),
        np.zeros(len(problem.layout.atoms), bool),
    )
    states = _iterate(problem, CoreSolver(problem), near.potential, near.valence.fermi, near, guarded)
    return _settled(problem, islice(states, problem.calculation.max_iterations))


def converge(
    problem: Problem, stored: Mapping[str, np.ndarray] | None, on_step: Callable[[Step], None]
) -> ScfState:
    """The self-consistent state, from a stored potential if that fits."""
    problem = problem.changed(series=stored_sampling(problem, stored))
    layout, cores, sites = problem.layout, CoreSolver(problem), problem.calculation.structure.site_count
    numbers = iter(range(1, problem.calculation.max_iterations + 1))  # Restarts share the limit.

    def reported(states: Iterator[tuple[ScfState, float]]) -> Iterator[tuple[ScfState, float]]:
        for number, (state, size) in zip(numbers, states, strict=False):
            moment = layout.net_moment(state.moments) / sites
            on_step(Step(number, size, state.energy / sites, float(state.valence.fermi), moment))
            yield state, size

    potential, fermi = first_potential(problem, stored)
    state, guarded = None, np.zeros(len(layout.atoms), bool)
    while True:
        state = _settled(problem, reported(_iterate(problem, cores, potential, fermi, state, guarded)))
        unstable = unstable_atoms(problem, cores, state) & ~guarded
        if not unstable.any():
            return state
        # These atoms lost a moment that would grow, so they get it back, and the loop guards it.
        guarded, starts = guarded | unstable, np.clip(layout.starting_moments, -1, 1)
        potential, fermi = state.potential + exchange_field(problem, unstable * starts), state.valence.fermi
