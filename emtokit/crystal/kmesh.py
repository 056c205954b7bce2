"""Uniform meshes in the Brillouin zone."""

from __future__ import annotations

import numpy as np
import spglib

from emtokit.crystal.symmetry import call_spglib

Divisions = tuple[int, int, int]

LEAST_WIDTH, _USUAL_WIDTH = 7.0, 55.0
"""A mesh makes the crystal periodic. Its width is the size of that period, in mean Wigner-Seitz radii."""


def coarsened(cell: np.ndarray, kmesh: Divisions, width: float) -> Divisions:
    """`kmesh`, or one that is coarser by powers of the root of 2 and still has this width. `cell` is in units of w.

    Beyond the usual width, the coarser meshes grow with `kmesh`, or their error would remain.
    """
    full = np.array(kmesh)
    spacings = 1 / np.linalg.norm(np.linalg.inv(cell), axis=0)
    # A mean over the axes hardly feels a strain, so a series of strains keeps its meshes.
    present = np.exp(np.log((full * spacings)[full > 1]).mean()) if (full > 1).any() else 1.0
    level = max(0, int(2 * np.log2(min(present, _USUAL_WIDTH) / max(width, LEAST_WIDTH))))
    a, b, c = np.minimum(full, np.ceil(np.maximum(full * 2 ** (-level / 2), LEAST_WIDTH / spacings - 0.5)))
    return int(a), int(b), int(c)


def irreducible_mesh(divisions: Divisions, rotations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fractional points [k, 3] of the mesh through the origin, and weights that sum to 1.

    Time reversal and those of the `rotations` that map the mesh onto itself reduce it.
    """
    n = np.array(divisions)
    distinct = np.unique(rotations, axis=0)
    kept = distinct[((distinct * n) % n[:, None] == 0).all(axis=(1, 2))]
    mapping, addresses = call_spglib(spglib.get_stabilized_reciprocal_mesh, n, kept, is_time_reversal=True)
    chosen, counts = np.unique(mapping, return_counts=True)
    return addresses[chosen] / n, counts / len(mapping)


def half_mesh(divisions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A mesh that avoids the origin, with one of each pair k and -k. Weights sum to 1."""
    points = (np.indices(tuple(divisions)).reshape(3, -1).T + 0.5) / divisions - 0.5
    if np.all(divisions % 2):  # the origin would be on the mesh
        points = (points + 0.5 / divisions * [1, 0, 0] + 0.5) % 1 - 0.5
    address = np.round(2 * points * divisions).astype(int)
    own, opposite = (np.ravel_multi_index(a.T, 2 * divisions, mode="wrap") for a in (address, -address))
    kept = own <= opposite
    return points[kept], np.where(own == opposite, 1, 2)[kept] / len(points)
