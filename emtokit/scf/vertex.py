"""The first-order answer of the path operators to a change of the scatterers, with the CPA's vertex corrections."""

from __future__ import annotations

import numpy as np

from emtokit.errors import CalculationError
from emtokit.numerics.anderson import AndersonHistory
from emtokit.numerics.harmonics import degrees
from emtokit.numerics.inverse import symmetric_inverse
from emtokit.scattering.zone import Kink
from emtokit.scf.medium import MAX_PASSES, Medium, by_mesh
from emtokit.scf.problem import Problem

_NUDGE = 1e-6
"""The share of a change that a finite difference takes. Near a false pole of D, more would not be linear."""
_TOLERANCE = 2e-3
"""As a share of the answer."""


def _symmetric(blocks: np.ndarray) -> np.ndarray:
    return (blocks + blocks.swapaxes(-1, -2)) / 2


class PathResponse:
    """Each call starts from the answer to the last. Arrays are changes of those of the `Medium`, in their shapes."""

    def __init__(self, problem: Problem, medium: Medium, needed: np.ndarray) -> None:
        """The answer holds only where `needed` [energy] is true."""
        self._problem, self._medium, self._needed = problem, medium, np.tile(needed, problem.layout.media)
        self._inverse, self._cavity = symmetric_inverse(medium.coherent), np.zeros_like(medium.cavity)
        norms = abs(medium.waves.norms[:, degrees(problem.calculation.lmax)]).swapaxes(1, 2)
        means = [
            np.tensordot(c, self._of_kind(norms, k), 1) for k, (_, c) in enumerate(problem.layout.scatterers)
        ]
        self._amplitudes = np.sqrt(np.stack(means, axis=1))

    def _of_kind(self, values: np.ndarray, kind: int) -> np.ndarray:
        """From [well, energy, ...] to [scatterer, point, ...]."""
        members = self._problem.layout.scatterers[kind][0]
        return values[members].reshape(len(members), -1, *values.shape[2:])

    def _size(self, blocks: np.ndarray) -> np.ndarray:
        """[point]. A path operator counts as much as the waves that it joins."""
        weighted = blocks * self._amplitudes[..., None] * self._amplitudes[..., None, :]
        return np.linalg.norm(weighted.reshape(len(blocks), -1), axis=1)

    def _embedded(self, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The components' path operators in the present cavity, and the effective scatterers that they ask for."""
        paths, wanted, disorder = (
            np.empty_like(own),
            np.empty_like(self._cavity),
            self._problem.methods.disorder,
        )
        for kind, (members, fractions) in enumerate(self._problem.layout.scatterers):
            g, hole, change = (
                self._of_kind(self._medium.paths, kind),
                self._medium.cavity[:, kind],
                self._cavity[:, kind],
            )
            scatterers = self._of_kind(own, kind)
            found = g @ (scatterers - change) @ g
            paths[members] = found.reshape(*members.shape, *own.shape[1:])
            if len(fractions) == 1:
                wanted[:, kind] = scatterers[0]
            else:
                nudged = disorder.medium(hole + _NUDGE * change, g + _NUDGE * found, fractions)
                wanted[:, kind] = (nudged - disorder.medium(hole, g, fractions)) / _NUDGE
        return paths, wanted

    def __call__(self, own: np.ndarray) -> np.ndarray:
        """[well, energy, L, L'], for a change of a D in the same shape."""
        medium, geometry, low = self._medium, self._problem.geometry, slice(0, own.shape[-1])
        effective, count = self._embedded(own)[1], len(medium.coherent)
        coherent, active = np.zeros_like(effective), np.flatnonzero(self._needed)
        history = AndersonHistory(1.0, 5, 1e-6)
        # The finite difference has rounding errors of its own.
        noise = 1e-12 / _NUDGE * self._size(medium.coherent)
        for _ in range(MAX_PASSES):
            scatterers = medium.kink.scatterers + _NUDGE * geometry.to_sites(effective)
            kink = Kink(medium.kink.basis, medium.kink.slopes, scatterers)
            for divisions, points in by_mesh(medium.meshes, active):
                sums = geometry.zone(divisions).on_site(kink[points], self._problem.each)[0]
                nudged = _symmetric(geometry.symmetrised(sums, low, low))
                coherent[points] = (nudged - medium.coherent[points]) / _NUDGE
            cavity = effective - self._inverse @ coherent @ self._inverse
            self._cavity = _symmetric(geometry.projected(cavity, low, low))
            paths, wanted = self._embedded(own)
            lack = wanted - effective
            errors = self._needed * self._size(medium.coherent @ lack @ medium.coherent)
            if not len(active := np.flatnonzero(errors > _TOLERANCE * self._size(coherent) + noise)):
                return paths
            step = history(effective.reshape(count, -1), lack.reshape(count, -1))
            effective[active] = step.reshape(effective.shape)[active]
        raise CalculationError(
            f"The response of the CPA did not converge in {MAX_PASSES} passes. Try a denser numerics.kmesh, "
            "a model.electronic_temperature_k of a few hundred, or model.full_potential = false."
        )
