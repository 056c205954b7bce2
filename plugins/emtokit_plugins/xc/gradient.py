"""Gradient-level functionals, as energies per volume in Ry."""

from __future__ import annotations

import numpy as np

from emtokit.toolkit import value_of
from emtokit_plugins.xc.base import Field
from emtokit_plugins.xc.local import exchange, perdew_wang

_GAMMA = (1 - np.log(2)) / np.pi**2


def _reduced_gradient_squared(density: Field, sigma: Field) -> Field:
    """s^2 for one spin. The tiny term keeps the derivatives of its powers finite at zero."""
    return sigma / np.square(2 * (6 * np.pi**2) ** (1 / 3) * density * np.cbrt(density)) + 1e-30


def perdew_burke_ernzerhof(
    mu: float, beta: float, up: Field, down: Field, uu: Field, ud: Field, dd: Field
) -> Field:
    """Phys. Rev. Lett. 77, 3865. PBEsol (100, 136406) changes mu and beta."""
    kappa, total, local = 0.804, up + down, perdew_wang(up, down)
    phi = (np.square(np.cbrt(2 * up / total)) + np.square(np.cbrt(2 * down / total))) / 2
    t2 = (uu + 2 * ud + dd) * (np.pi / 16) / (np.square(phi * total) * np.cbrt(3 * np.pi**2 * total))
    scale = 2 * _GAMMA * phi * np.square(phi)
    at2 = beta / _GAMMA * t2 / np.expm1(-local / scale)
    energy = total * (local + scale * np.log1p(beta / _GAMMA * t2 * (1 + at2) / (1 + at2 * (1 + at2))))
    for density, sigma in ((up, uu), (down, dd)):
        enhancement = 1 + kappa - kappa / (1 + mu / kappa * _reduced_gradient_squared(density, sigma))
        energy = energy + exchange(density) * enhancement
    return energy


def local_airy_gas(up: Field, down: Field, uu: Field, ud: Field, dd: Field) -> Field:
    """Phys. Rev. B 62, 10046, with local correlation."""
    energy = (up + down) * perdew_wang(up, down)
    for density, sigma in ((up, uu), (down, dd)):
        power = _reduced_gradient_squared(density, sigma) ** (2.626712 / 2)
        energy = energy + exchange(density) * (1 + 0.041106 * power / (1 + 0.092070 * power) ** 0.657946)
    return energy


def _lambert_w(x: Field) -> Field:
    """For x > 0. The last of Newton's steps, taken at the root, carries the exact derivative."""
    plain = value_of(x)
    w = np.log1p(plain) * (1 - np.log1p(np.log1p(plain)) / (2 + np.log1p(plain)))
    for argument in (plain, plain, plain, x):
        w = w / (1 + w) * (1 + np.log(argument / w))
    return w


def armiento_mattsson(up: Field, down: Field, uu: Field, ud: Field, dd: Field) -> Field:
    """Phys. Rev. B 72, 085108, with the spin scaling of Phys. Rev. B 79, 155101."""
    alpha, c, gamma = 2.804, 0.7168, 0.8098
    local, energy = perdew_wang(up, down), 0.0
    for density, sigma in ((up, uu), (down, dd)):
        s2 = _reduced_gradient_squared(density, sigma)
        zeta = np.square(np.cbrt(1.5 * _lambert_w(s2**0.75 / (2 * np.sqrt(6)))))
        bound = ((4 / 3) ** (1 / 3) * 2 * np.pi / 3) ** 4
        airy = np.pi / 3 * np.sqrt(s2) / (zeta * np.sqrt(np.sqrt(bound + np.square(zeta))))
        bulk = 1 / (1 + alpha * s2)
        enhancement = bulk + (1 - bulk) * (c * s2 + 1) / (c * s2 / airy + 1)
        energy = energy + exchange(density) * enhancement + density * local * (bulk + (1 - bulk) * gamma)
    return energy
