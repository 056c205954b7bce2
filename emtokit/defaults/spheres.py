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
    added = _filled(structure.without_moments()).sites[len(structure.sites) :]
    return replace(structure, sites=(*structure.sites, *added))


def _filled(structure: Structure) -> Structure:
    """Fill the largest voids, which are corners of Voronoi cells, until no corner is far from a site."""
    is_gas = set(structure.elements) <= NOBLE_GASES
    while True:
        symmetry, unit = (
            find_symmetry(structure),
            structure.radius_bohr * np.cbrt(structure.site_count / len(structure.sites)),
        )
        cell, positions = structure.cell / unit, structure.positions
        cells = divide_space(cell, positions, symmetry.kinds, np.ones(len(symmetry.representatives)))
        kind = int(np.argmax([round(c.circumscribed, 6) for c in cells]))
        corners, bond = cells[kind].corners, 2 * min(c.inscribed for c in cells)
        is_bare_gas = is_gas and not any(VACANCY in dict(site.composition) for site in structure.sites)
        worst = _WORST_GAS_CORNER if is_bare_gas else max(_WORST_CORNER, _LEAST_CLEARANCE * bond)
        if cells[kind].circumscribed < worst:
            return structure
        farthest = corners[np.linalg.norm(corners, axis=1).round(6).argmax()]
        void = positions[symmetry.representatives[kind]] + farthest @ np.linalg.inv(cell)
        added = [
            Site(vector(p), ((VACANCY, 1.0),), added=True) for p in _orbit(structure, void, 0.6 * bond * unit)
        ]
        filled = replace(structure, sites=(*structure.sites, *added))
        gaps = np.array([site.position for site in added])[:, None] - positions
        if (
            len(filled.sites) > MAX_SITES
            or np.linalg.norm((gaps - np.round(gaps)) @ cell, axis=-1).min() < 0.5 * bond
        ):
            return structure
        structure = filled


def choose_sphere_sizes(structure: Structure) -> Structure:
    """Voronoi's sizes, unless their spheres overlap so far that the steps of the potential spoil the bands."""
    if len(structure.sites) == 1 or any(site.size != 1 for site in structure.sites):
        return structure
    atoms = structure.without_moments()
    if _has_holes_in_dense_host(atoms):
        sizes = sizes_around_holes(atoms)
    else:
        from emtokit.defaults.overlap import balanced_sizes  # needs numba, which reading an input must not

        sizes = balanced_sizes(atoms.scaled(estimate_radius(atoms.without_added_spheres())))
    return replace(
        structure, sites=tuple(replace(s, size=float(x)) for s, x in zip(structure.sites, sizes, strict=True))
    )
