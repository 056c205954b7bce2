"""The axes along which a shell's orbitals may order. They are the crystal's own, so they turn with it."""

from __future__ import annotations

import numpy as np

from emtokit.crystal.lattice import neighbours
from emtokit.crystal.symmetry import Symmetry, find_symmetry
from emtokit.structure import Structure

_LOOSE_BOHR = 0.2
"""Of the symmetry that ranks the axes. A slightly strained crystal then tries those of the unstrained one."""
_REACH = 3.0
"""Of the bonds that are candidates, in Wigner-Seitz radii."""
_RANKS, _AXES_A_RANK = 2, 2
"""In a cubic crystal, the first two ranks are the edges and the diagonals, which part orbitals in different ways."""
_PARALLEL = 1e-6


def _candidates(atoms: Structure, symmetry: Symmetry, site: int) -> np.ndarray:
    """[axis, 3], fractional: the site's bonds from the shortest up, and then the axes of the rotations."""
    pairs = neighbours(atoms.cell, atoms.positions, _REACH * atoms.radius_bohr)
    own = np.flatnonzero((pairs.column == site) & (pairs.distances > 0))
    own = own[np.argsort(pairs.distances[own].round(5), kind="stable")]
    axes = list(pairs.vectors[own] @ np.linalg.inv(atoms.cell))
    for rotation in np.unique(symmetry.rotations, axis=0):
        proper = round(np.linalg.det(rotation)) * rotation
        if np.trace(proper) < 3:
            # Every order divides 12, so this sum projects on the axis.
            images = sum(np.linalg.matrix_power(proper, power) for power in range(12)).T
            axes.append(images[abs(images).sum(axis=1).argmax()])
    return np.array(axes)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _are_parallel(axes: np.ndarray, axis: np.ndarray, within: float = _PARALLEL) -> np.ndarray:
    return np.linalg.norm(np.cross(_unit(axes), _unit(axis)), axis=-1) < within


def trial_axes(structure: Structure, state: Symmetry, site: int) -> list[np.ndarray]:
    """Cartesian unit vectors, of which no two are equivalent under the symmetry of the magnetic `state`.

    They are the most symmetric axes of the atoms. Where symmetry does not decide, the bonds of `site` do.
    """
    atoms = structure.without_moments().without_added_spheres()
    loose = find_symmetry(atoms, _LOOSE_BOHR)
    fractional = _candidates(atoms, loose, site)
    axes = _unit(fractional @ atoms.cell)
    ranks = np.array([_are_parallel(loose.rotations @ axis, axis, 0.02).sum() for axis in fractional])
    kept = np.array([len(state.about(axis).rotations) for axis in axes])
    chosen: list[np.ndarray] = []
    for rank in np.unique(ranks)[::-1][:_RANKS]:
        tied, limit = np.flatnonzero(ranks == rank), len(chosen) + _AXES_A_RANK
        for axis in axes[tied[np.argsort(-kept[tied], kind="stable")]]:
            is_new = not any(_are_parallel(state.cartesian @ old, axis).any() for old in chosen)
            if is_new and len(chosen) < limit:
                chosen.append(axis)
    return chosen
