"""Empty spheres for open structures, and the sizes of the spheres in compounds.

Both follow the symmetry of the atoms and not that of their moments, so every magnetic state gets the same.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emtokit.atom.elements import NOBLE_GASES
from emtokit.calculation import MAX_SITES
from emtokit.crystal.cells import divide_space
from emtokit.crystal.holes import find_holes, sizes_around_holes, without_holes
from emtokit.crystal.symmetry import find_symmetry
from emtokit.defaults.size import estimate_radius
from emtokit.structure import VACANCY, Site, Structure, vector

_WORST_CORNER = 1.385
"""A cell's farthest corner, in mean radii. fcc and hcp have 1.28; simple cubic, which needs filling, has 1.40."""
_LEAST_CLEARANCE = 0.85
"""A void's distance from its nearest site, as a share of the shortest distance between sites."""
_WORST_GAS_CORNER = 1.2
"""The same for a solid of noble gases, whose corners are too thin for the cells' expansion even in fcc."""


def _orbit(structure: Structure, position: np.ndarray, merge_bohr: float) -> np.ndarray:
    """The distinct images of a point. Images that crowd each other are merged, at a point of higher symmetry."""
    symmetry = find_symmetry(structure)
    for _ in range(len(symmetry.rotations) + 1):
        offsets = symmetry.rotations @ position + symmetry.translations - position
        offsets -= np.round(offsets)
        distances = np.linalg.norm(offsets @ structure.cell, axis=1)
        if not ((distances > 1e-7) & (distances < merge_bohr)).any():
            break
        position = position + offsets[distances < merge_bohr].mean(axis=0)
    images = (position + offsets + 1e-9) % 1 - 1e-9
    gaps = images[:, None] - images
    first = (np.abs(gaps - np.round(gaps)).max(axis=-1) < 1e-5).argmax(axis=1)
    return images[np.unique(first)].round(12) + 0.0


def _has_holes_in_dense_host(structure: Structure) -> bool:
    """Whether there are holes between atoms that would need no empty spheres on their own."""
    if not find_holes(structure).any():
        return False
    host = without_holes(structure.without_moments())
    return len(_filled(host).sites) == len(host.sites)


def add_empty_spheres(structure: Structure) -> Structure:
    if _has_holes_in_dense_host(structure):
        return structure
    atoms = structure.without_moments()
    filled = _filled(atoms)
    if filled is atoms and set(atoms.elements) <= NOBLE_GASES:
        filled = _with_void_filled(atoms, _WORST_GAS_CORNER, 0.0)
    return replace(structure, sites=(*structure.sites, *filled.sites[len(structure.sites) :]))


def _filled(structure: Structure) -> Structure:
    """Fill the largest voids until no corner is far from a site."""
    while (filled := _with_void_filled(structure, _WORST_CORNER, _LEAST_CLEARANCE)) is not structure:
        structure = filled
    return structure


def _with_void_filled(structure: Structure, worst_corner: float, least_clearance: float) -> Structure:
    """With spheres in the farthest corner of the Voronoi cells and its images, if that is past both limits."""
    symmetry = find_symmetry(structure)
    unit = structure.radius_bohr * np.cbrt(structure.site_count / len(structure.sites))
    cell, positions = structure.cell / unit, structure.positions
    cells = divide_space(cell, positions, symmetry.kinds, np.ones(len(symmetry.representatives)))
    kind = int(np.argmax([round(c.circumscribed, 6) for c in cells]))
    bond = 2 * min(c.inscribed for c in cells)
    if cells[kind].circumscribed < max(worst_corner, least_clearance * bond):
        return structure
    corners = cells[kind].corners
    farthest = corners[np.linalg.norm(corners, axis=1).round(6).argmax()]
    void = positions[symmetry.representatives[kind]] + farthest @ np.linalg.inv(cell)
    added = [
        Site(vector(p), ((VACANCY, 1.0),), added=True) for p in _orbit(structure, void, 0.6 * bond * unit)
    ]
    gaps = np.array([site.position for site in added])[:, None] - positions
    crowded = np.linalg.norm((gaps - np.round(gaps)) @ cell, axis=-1).min() < 0.5 * bond
    if crowded or len(structure.sites) + len(added) > MAX_SITES:
        return structure
    return replace(structure, sites=(*structure.sites, *added))


def choose_sphere_sizes(structure: Structure) -> Structure:
    """Voronoi's sizes, unless their spheres overlap so far that the steps of the potential spoil the bands."""
    if len(structure.sites) == 1 or any(site.size != 1 for site in structure.sites):
        return structure
    atoms = structure.without_moments()
    # The spheres that a dense noble gas gains are holes like any that the user lists.
    listed = replace(atoms, sites=tuple(replace(site, added=False) for site in atoms.sites))
    holed = listed if set(atoms.elements) <= NOBLE_GASES else atoms
    if _has_holes_in_dense_host(holed):
        sizes = sizes_around_holes(holed)
    else:
        from emtokit.defaults.overlap import balanced_sizes  # needs numba, which reading an input must not

        sizes = balanced_sizes(atoms.scaled(estimate_radius(atoms.without_added_spheres())))
    return replace(
        structure, sites=tuple(replace(s, size=float(x)) for s, x in zip(structure.sites, sizes, strict=True))
    )
