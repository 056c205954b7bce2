"""A first estimate of the volume. Workflows relax it; it never enters a relaxed result."""

from __future__ import annotations

import numpy as np

from emtokit.atom.elements import SYMBOLS
from emtokit.crystal.holes import find_holes, without_holes
from emtokit.crystal.lattice import neighbours
from emtokit.structure import VACANCY, Structure

# Wigner-Seitz radii of the close-packed elements from H to Cm, in bohr and to two figures or so: measured
# for the metals, and for the others the room that they take in a dense compound.
_PERIODS = """
1.7 3.0
3.2 2.35 2.1 2.1 2.1 2.2 2.5 3.3
3.9 3.34 2.99 2.85 2.85 2.95 3.25 3.9
4.9 4.1 3.4 3.04 2.8 2.67 2.65 2.65 2.61 2.61 2.67 2.9 3.13 3.17 3.15 3.2 3.5 4.1
5.25 4.46 3.76 3.35 3.07 2.93 2.86 2.81 2.82 2.9 3.04 3.28 3.52 3.55 3.52 3.57 3.83 4.5
5.7 4.66 3.92 3.5 3.7 3.7 3.7 3.75 4.1 3.76 3.7 3.7 3.67 3.66 3.65 4.0 3.62
3.3 3.08 2.95 2.89 2.85 2.86 2.92 3.05 3.5 3.64 3.7 3.7 3.75 4.0 4.7
5.7 4.85 4.15 3.74 3.42 3.25 3.15 3.2 3.6 3.6
"""
_RADII_BOHR = dict(zip(SYMBOLS[1:], map(float, _PERIODS.split()), strict=True))
_CLOSE_PACKED_BOND = (16 * np.pi / 3) ** (1 / 3) / np.sqrt(2)
"""The nearest-neighbour distance of fcc, in Wigner-Seitz radii."""
_SHORTEST_BOND = 0.87
"""Bonds shrink with coordination; by about this factor from twelve neighbours to four."""


def site_radii(structure: Structure) -> np.ndarray:
    """[site]: the radius of the mean volume of the atoms on each site, in bohr; zero for an empty one."""
    radii = []
    for site in structure.sites:
        atoms = [(c, _RADII_BOHR[e]) for e, c in site.composition if e != VACANCY]
        radii.append(np.cbrt(sum(c * r**3 for c, r in atoms) / sum(c for c, _ in atoms)) if atoms else 0.0)
    return np.array(radii)


def estimate_radius(structure: Structure) -> float:
    """The mean Wigner-Seitz radius in bohr: additive volumes, or more where that would crush the bonds."""
    if (holes := find_holes(structure)).any():
        host = without_holes(structure)
        guests = [pair for index in np.flatnonzero(holes) for pair in structure.sites[index].composition]
        cubes = host.site_count * estimate_radius(host) ** 3
        cubes += sum(c * _RADII_BOHR[element] ** 3 for element, c in guests if element != VACANCY)
        return round(float(np.cbrt(cubes / structure.site_count)), 3)
    radii = site_radii(structure)
    filled = radii > 0
    if not filled.any():
        return structure.radius_bohr
    unit = structure.scaled(1.0)
    pairs = neighbours(unit.cell, unit.positions[filled], 4.0 * np.cbrt(len(radii) / filled.sum()))
    bonds = _SHORTEST_BOND * _CLOSE_PACKED_BOND / 2 * (radii[filled][pairs.row] + radii[filled][pairs.column])
    apart = pairs.distances > 0
    uncrushed = np.max(bonds[apart] / pairs.distances[apart], initial=0.0)
    return round(float(max(np.cbrt(np.mean(radii[filled] ** 3)), uncrushed)), 3)
