"""Pairs of sites, and their classes under the space group."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from emtokit.crystal.kmesh import divisions_of_width, irreducible_mesh
from emtokit.crystal.lattice import neighbours
from emtokit.crystal.symmetry import Symmetry, find_symmetry
from emtokit.structure import Structure

_SPAN = 1024
"""More than twice the number of cells that any bond crosses."""


@dataclass(frozen=True)
class Bonds:
    """Directed bonds, from the site `first` in the home cell to the site `second` in another."""

    structure: Structure
    first: np.ndarray
    """[bond]."""
    second: np.ndarray
    """[bond]."""
    cells: np.ndarray
    """[bond, 3]: the lattice translation of `second`, in integers."""

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, chosen: np.ndarray) -> Bonds:
        return Bonds(self.structure, self.first[chosen], self.second[chosen], self.cells[chosen])

    def joined(self, others: Bonds) -> Bonds:
        """These bonds, followed by others of the same structure."""
        return Bonds(
            self.structure,
            np.concatenate([self.first, others.first]),
            np.concatenate([self.second, others.second]),
            np.concatenate([self.cells, others.cells]),
        )

    @property
    def offsets(self) -> np.ndarray:
        """[bond, 3]: the vectors in fractional coordinates."""
        positions = self.structure.positions
        return self.cells + positions[self.second] - positions[self.first]

    @property
    def vectors_bohr(self) -> np.ndarray:
        """[bond, xyz]."""
        return self.offsets @ self.structure.cell

    @property
    def distances_bohr(self) -> np.ndarray:
        """[bond]."""
        return np.linalg.norm(self.vectors_bohr, axis=1)

    def shells(self) -> tuple[np.ndarray, np.ndarray]:
        """One bond of each class of equivalent bonds, [shell], nearest first; and the shell of each bond."""
        least = keys(self)
        for image in images(self, find_symmetry(self.structure)):
            least = np.minimum(least, keys(image))
        _, leaders, classes = np.unique(least, return_index=True, return_inverse=True)
        order = np.argsort(self.distances_bohr[leaders].round(6), kind="stable")
        return leaders[order], np.argsort(order)[classes]


def _spanning(structure: Structure, first: np.ndarray, second: np.ndarray, offsets: np.ndarray) -> Bonds:
    positions = structure.positions
    return Bonds(
        structure, first, second, np.rint(offsets - positions[second] + positions[first]).astype(int)
    )


def bonds_within(structure: Structure, reach_bohr: float) -> Bonds:
    """Every bond no longer than `reach_bohr`, in both directions, sorted by `first`."""
    # The allowance keeps a shell whole when the reach is its very distance.
    pairs = neighbours(structure.cell, structure.positions, reach_bohr + 1e-4)
    found = _spanning(structure, pairs.row, pairs.column, -pairs.vectors @ np.linalg.inv(structure.cell))
    return found[pairs.distances > 1e-8]


def equivalent_sites(structure: Structure) -> np.ndarray:
    """[site]: the first site that is equivalent to each."""
    return find_symmetry(structure).images.min(axis=0)


def kmesh_of_width(structure: Structure, width_bohr: float) -> tuple[int, int, int]:
    """The divisions of the least mesh whose periodic crystal is this wide."""
    return divisions_of_width(structure.cell, width_bohr)


def irreducible_points(
    structure: Structure, divisions: tuple[int, int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """The fractional points [k, 3] of a mesh that symmetry leaves distinct, the origin first; and their weights."""
    return irreducible_mesh(divisions, find_symmetry(structure).rotations)


def images(bonds: Bonds, symmetry: Symmetry) -> Iterator[Bonds]:
    """The bonds under each operation."""
    offsets = bonds.offsets
    for rotation, sites in zip(symmetry.rotations, symmetry.images, strict=True):
        yield _spanning(bonds.structure, sites[bonds.first], sites[bonds.second], offsets @ rotation.T)


def keys(bonds: Bonds) -> np.ndarray:
    """[bond]: an integer that names each bond, and sorts by `first`, then `second`."""
    return np.ravel_multi_index((bonds.first, bonds.second, *(bonds.cells.T + _SPAN // 2)), (_SPAN,) * 5)


def from_keys(structure: Structure, values: np.ndarray) -> Bonds:
    first, second, *cells = np.unravel_index(values, (_SPAN,) * 5)
    return Bonds(structure, first, second, np.column_stack(cells) - _SPAN // 2)
