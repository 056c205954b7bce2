"""The named points of the Brillouin zone, from seekpath."""

from __future__ import annotations

import warnings

import numpy as np

from emtokit.crystal.symmetry import find_symmetry
from emtokit.structure import Structure


def special_points(structure: Structure) -> tuple[dict[str, np.ndarray], list[tuple[str, str]]]:
    """Fractional coordinates by name, and the legs of the standard path."""
    import seekpath

    with warnings.catch_warnings(action="ignore"):  # of borderline lattices, where either path serves
        found = seekpath.get_path_orig_cell(
            (structure.cell, structure.positions, find_symmetry(structure).kinds)
        )
    points = {name.replace("GAMMA", "Γ"): np.array(k) for name, k in found["point_coords"].items()}
    return points, [(a.replace("GAMMA", "Γ"), b.replace("GAMMA", "Γ")) for a, b in found["path"]]
