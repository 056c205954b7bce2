"""The momentum that flows through a sphere around a nucleus, which is the force on that nucleus.

By the Hellmann-Feynman theorem, the force is Z times the electric field at the nucleus. But that field is a small
difference of large terms from the innermost lobes of the waves. The electrons within a sphere are in equilibrium, so
the same force is the integral of the stress over its surface, where all functions are smooth:

    F = the integral over the surface of [kinetic + (n v + e_xc) r^ - (flux . r^) grad n + Maxwell]

v is the electrostatic potential, and flux = de_xc/d(grad n). The core moves with its nucleus, and has no kinetic term.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from emtokit.atom.xc import DENSITY_FLOOR, both_spins, gradient_flux, gradient_products
from emtokit.numerics.harmonics import gaunt, rows_of, sphere_quadrature
from emtokit.protocols import Functional

if TYPE_CHECKING:
    from emtokit.cell.grid import CellGrid

XYZ = [3, 1, 2]
"""The harmonics that go as x, y and z."""
_DEGREE = 30
"""Of the quadrature on the sphere."""


def kinetic_push(
    lower: np.ndarray,
    upper: np.ndarray,
    matrix: np.ndarray,
    energies: np.ndarray,
    radius: float,
    added: Sequence[int] = (),
) -> np.ndarray:
    """[energy, xyz]: the kinetic term, for the part f_L matrix[L, L'] h_L' of a symmetric Green's function.

    `lower` holds f and `upper` holds h, each as values and radial slopes [2, function, energy]. The functions are
    one for each l, and then those of the `added` degrees. Only l' = l + 1 pushes:

        -2 r^2 [z f h + (f' - l f / r) (h' + (l + 2) h / r)] <L| r^ |L'>

    With the potential's term, this is the matrix element of grad v of Gaspari and Gyorffy, PRL 28, 801 (1972).
    """
    lmax = lower.shape[1] - len(added) - 1
    degrees = np.array([*range(lmax + 1), *added])
    functions, harmonics = rows_of(degrees.tolist())
    directions = math.sqrt(4 * np.pi / 3) * gaunt(lmax, lmax, 1)[harmonics[:, None], harmonics][..., XYZ]
    push = np.zeros((len(energies), 3), complex)
    for first, second in np.argwhere(degrees[:, None] + 1 == degrees):
        l = degrees[first]
        f, df = lower[:, first]
        h, dh = upper[:, second]
        radial = -2 * radius**2 * (energies * f * h + (df - l * f / radius) * (dh + (l + 2) * h / radius))
        rows, columns = np.ix_(functions == first, functions == second)
        push += radial[:, None] * np.tensordot(matrix[:, rows, columns], directions[rows, columns], 2)
    return push


def field_push(
    grid: CellGrid, point: int, radial: np.ndarray, potential: np.ndarray, functional: Functional
) -> np.ndarray:
    """[xyz]: all other terms, at this point of the radial mesh.

    `radial` is one atom's density [spin, K, r], and `potential` its electrostatic potential [K, r] in the ball,
    nucleus included.
    """
    directions, angles = sphere_quadrature(_DEGREE)
    sphere, r = replace(grid, directions=directions, solid_angles=angles), grid.site.mesh.r[point]

    def on_sphere(values: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From harmonics [..., K] to values [..., ray] and gradients [..., xyz, ray]."""
        outward = (slopes @ sphere.harmonics.T)[..., None, :] * directions.T
        sideways = np.einsum("...k,tdk,tdx->...xd", values, sphere.angular_slopes, sphere.tangents)
        return values @ sphere.harmonics.T, outward + sideways / r

    def outward(vectors: np.ndarray) -> np.ndarray:
        return (vectors * directions.T).sum(axis=-2, keepdims=True)

    density, gradient = on_sphere(radial[..., point], grid.site.mesh.derivative(radial)[..., point])
    spins, gradients = np.maximum(both_spins(density), DENSITY_FLOOR), both_spins(gradient.swapaxes(0, 1))
    energy, _, by_sigma = functional.derivatives(spins, gradient_products(gradients))
    xc = energy * directions.T - (outward(gradient_flux(by_sigma, gradients)) * gradients).sum(axis=0)
    v, field = on_sphere(potential[:, point], grid.ball.derivative(potential)[:, point])
    maxwell = (outward(field) * field - np.square(field).sum(axis=0) / 2 * directions.T) / (8 * np.pi)
    return r**2 * (density.sum(axis=0) * v * directions.T + xc + maxwell) @ angles
