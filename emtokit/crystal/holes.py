"""Holes: sites between the atoms that are empty, or nearly, such as those of carbon in a steel.

A hole takes no volume of its own, unlike a vacancy, which stands in the place of an atom.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emtokit.crystal.cells import power_cell
from emtokit.crystal.lattice import neighbours
from emtokit.crystal.symmetry import find_symmetry
from emtokit.structure import VACANCY, Structure

_CLOSER = 0.9
"""A hole is nearer to an atom than this share of that atom's shortest bond."""
_ATOM_SHARE = 2 / 3
"""The face between an atom and a hole lies this far from the midpoint toward the surface of touching atoms.

At the midpoint it would cut through the atom's inner shells, and at the surface the hole's cell would be a sliver.
"""


def _gaps(structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """[site], bohr: the distance to the nearest other atom, and that atom's own distance to its nearest."""
    atoms = np.array([dict(site.composition).get(VACANCY, 0) <= 0.5 for site in structure.sites])
    gaps, nearest = np.full(len(atoms), np.inf), np.arange(len(atoms))
    if atoms.any() and not atoms.all():
        reach = 2.5 * structure.radius_bohr * np.cbrt(structure.site_count / atoms.sum())
        pairs = neighbours(structure.cell, structure.positions, reach)
        to_atoms = np.flatnonzero(atoms[pairs.column] & (pairs.distances > 0))
        for pair in to_atoms[np.argsort(-pairs.distances[to_atoms], kind="stable")]:
            gaps[pairs.row[pair]], nearest[pairs.row[pair]] = pairs.distances[pair], pairs.column[pair]
    return np.where(atoms, np.inf, gaps), gaps[nearest]


def find_holes(structure: Structure) -> np.ndarray:
    """[site]: which of the user's sites are holes."""
    gaps, bonds = _gaps(structure)
    return (gaps < _CLOSER * bonds) & [not site.added for site in structure.sites]


def without_holes(structure: Structure) -> Structure:
    holes = find_holes(structure)
    return replace(
        structure, sites=tuple(s for s, hole in zip(structure.sites, holes, strict=True) if not hole)
    )


def screening_radii(structure: Structure, rule: str = "host") -> np.ndarray:
    """[site], bohr: the w of the screened impurity model, which stands for the distance to the screening charge.

    It is the radius of the mean sphere. Holes screen nothing, so under the rule "host" they do not count for the
    atoms. A guest in a hole has nearer neighbours, and keeps the mean over all sites.
    """
    holes = find_holes(structure) & (rule == "host")
    spheres = np.where(holes, len(holes), len(holes) - holes.sum())
    return structure.radius_bohr * (structure.site_count / spheres) ** (1 / 3)


def sizes_around_holes(structure: Structure) -> np.ndarray:
    """[site]: factors on Voronoi's radii that leave the atoms most of the room that they have without holes."""
    holes, (gaps, bonds) = find_holes(structure), _gaps(structure)
    faces = (gaps[holes] + _ATOM_SHARE * (bonds[holes] - gaps[holes])) / 2
    # A face lies at (d^2 + p - p') / 2d from a site of power p, if the one at the distance d has p'.
    powers = np.zeros(len(holes))
    powers[holes] = gaps[holes] * (gaps[holes] - 2 * np.minimum(faces, 0.8 * gaps[holes]))
    symmetry = find_symmetry(structure)
    plain, moved = (
        np.array(
            [power_cell(structure.cell, structure.positions, s, p).radius for s in symmetry.representatives]
        )
        for p in (0 * powers, powers)
    )
    return (moved / plain).round(3)[symmetry.kinds]
