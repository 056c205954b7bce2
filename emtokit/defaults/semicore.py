"""The split between core and valence."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from emtokit.atom.elements import shells, usual_valence
from emtokit.crystal.cells import divide_space
from emtokit.crystal.holes import find_holes
from emtokit.crystal.symmetry import find_symmetry
from emtokit.defaults.size import estimate_radius
from emtokit.structure import Structure

LEAKAGE = 0.002
"""Electrons of one shell outside the sphere, beyond which it overlaps its neighbours too much for a core."""
TRACE = 1e-3
"""The leakage of so dilute an element costs nothing, and must not drag its host's shells into the valence."""
SHALLOW_RY = -2.0
GAP_RY = 0.7
"""Between the lowest valence shell and the highest core shell in free atoms, which shift in a solid."""


Semicore = tuple[tuple[str, str], ...]


class _Shell(NamedTuple):
    top: float
    bottom: float
    element: str
    label: str
    usual: bool


def _sphere_radii(structure: Structure) -> np.ndarray:
    """[site], bohr. The mean will do, unless small holes lie between the atoms."""
    if not find_holes(structure).any():
        count = len(structure.sites)
        return np.full(count, structure.radius_bohr * (structure.site_count / count) ** (1 / 3))
    symmetry = find_symmetry(structure)
    sizes = np.array([structure.sites[site].size for site in symmetry.representatives])
    cells = divide_space(structure.cell, structure.positions, symmetry.kinds, sizes)
    return np.array([cell.radius for cell in cells])[symmetry.kinds]


def choose_semicore(structure: Structure) -> Semicore:
    """The closed shells that are shallow or leak, and those that must go with them.

    The choice holds for the estimated volume and down to a little less, so a series of volumes keeps it.
    """
    from emtokit.atom.free import rough_atom  # needs numba, which reading an input must not

    radii = _sphere_radii(
        structure.scaled(min(0.96 * estimate_radius(structure), 1.03 * structure.radius_bohr))
    )
    needed = []
    for element in structure.elements:
        atom = rough_atom(element)
        radius = radii[[element in dict(site.composition) for site in structure.sites]].min()
        share = max(dict(site.composition).get(element, 0) for site in structure.sites)
        for label in (shell.label for shell in shells(element)):
            chosen = atom.select({label})
            leak = atom.densities[chosen].sum(axis=0) * 4 * np.pi * atom.mesh.r**2
            outside = atom.mesh.interpolate(atom.mesh.cumulative(leak, inward=True), np.array(radius))
            if atom.levels[chosen].max() > SHALLOW_RY or (outside > LEAKAGE and share > TRACE):
                needed.append((element, label))
    return with_gap(structure.elements, needed)


def with_gap(elements: Iterable[str], semicore: Collection[tuple[str, str]]) -> Semicore:
    """Those of the shells that the elements have, and any others that lie above or too close below them.

    One contour holds the valence of all elements, so it needs a gap that is common to them.
    """
    from emtokit.atom.free import rough_atom

    found = []
    for element in elements:
        atom = rough_atom(element)
        for label in (shell.label for shell in shells(element)):
            levels = atom.levels[atom.select({label})]
            found.append(_Shell(levels.max(), levels.min(), element, label, label in usual_valence(element)))

    floor = min((s.bottom for s in found if s.usual or (s.element, s.label) in semicore), default=0.0)
    valence = []
    for shell in sorted(found, reverse=True):
        if shell.top > floor - GAP_RY:
            floor = min(floor, shell.bottom)
            valence.append(shell)
    return tuple(sorted((s.element, s.label) for s in valence if not s.usual))
