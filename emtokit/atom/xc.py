"""Exchange and correlation of spherical densities."""

from __future__ import annotations

import numpy as np

from emtokit.numerics.radial import LogMesh
from emtokit.protocols import Functional

DENSITY_FLOOR = 1e-14
"""Functionals see no less than this, in bohr^-3."""
_CENTRE_BOHR = 0.03
"""The gradient term of the potential fades within about this radius over Z. The mesh there is so fine that the
term would amplify the density's slight relativistic response to it. The energy feels this in second order."""


def both_spins(density: np.ndarray) -> np.ndarray:
    """From [..., spin, r], where a lone spin holds the total, to [2, ..., r]."""
    spins = np.moveaxis(density, -2, 0)
    return spins if len(spins) == 2 else np.concatenate([spins, spins]) / 2


def _arguments(
    mesh: LogMesh, density: np.ndarray, gradient: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    spins = np.maximum(both_spins(density), DENSITY_FLOOR)
    slopes = mesh.derivative(spins) if gradient else np.zeros_like(spins)
    return spins.reshape(2, -1), (slopes[[0, 0, 1]] * slopes[[0, 1, 1]]).reshape(3, -1), slopes


def spherical_xc(
    functional: Functional, mesh: LogMesh, density: np.ndarray, thin: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The energy per volume [..., r] and the potential [..., spin, r], for a density [..., spin, r].

    The gradient term of the potential fades where a spin's density is below `thin`.
    """
    spins, sigma, slopes = _arguments(mesh, density, functional.uses_gradient)
    energy, by_density, by_sigma = functional.derivatives(spins, sigma)
    potential = by_density.reshape(slopes.shape)
    if functional.uses_gradient:
        by_sigma = by_sigma.reshape(3, *slopes.shape[1:])
        flux = 2 * by_sigma[[0, 2]] * slopes + by_sigma[1] * slopes[::-1]
        centre = _CENTRE_BOHR / (1 + np.cbrt(density.sum(axis=-2)[..., :1]))
        fade = (1 + (centre / mesh.r) ** 4) * (1 + (thin / spins.reshape(slopes.shape)) ** 4)
        potential = potential - mesh.derivative(flux * mesh.r**2) / mesh.r**2 / fade
    return energy.reshape(slopes.shape[1:]), np.moveaxis(potential[: density.shape[-2]], 0, -2)
