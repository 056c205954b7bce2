"""The wave vector of an order, and from `magnetism = "afm"` to the magnetic cell."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from emtokit.crystal.lattice import reciprocal
from emtokit.crystal.special_points import special_points
from emtokit.defaults.antiferromagnet import magnetic_cell, orders
from emtokit.errors import InputError
from emtokit.inputs.names import find_name, quoted
from emtokit.inputs.structures import check_site_count
from emtokit.structure import Structure, Vector, vector

_ROUNDING = 0.02
"""Of a fractional coordinate. It lets a Cartesian wave vector serve for a few percent of strain."""


def wavevector(structure: Structure, model: Mapping[str, Any]) -> np.ndarray | None:
    """In fractions of the reciprocal vectors, from whichever key gives it."""
    key = "wavevector" if "wavevector" in model else "wavevector_per_bohr"
    if (typed := model.get(key)) is None:
        return None
    if isinstance(typed, str):
        points = special_points(structure.without_moments())[0]
        if (name := "Γ" if typed.lower() in ("g", "gamma") else find_name(typed, points)) is None:
            raise InputError(
                f"model.wavevector: this lattice has no point {quoted(typed)}. Choose from {', '.join(points)}."
            )
        return points[name]
    return np.array(typed) if key == "wavevector" else typed @ np.linalg.inv(reciprocal(structure.cell))


def _half_wavevector(structure: Structure, model: Mapping[str, Any]) -> Vector | None:
    """The same, where each fraction must be 0 or 1/2."""
    if (q := wavevector(structure, model)) is None:
        return None
    key = "wavevector" if "wavevector" in model else "wavevector_per_bohr"
    if abs(q - np.round(2 * q) / 2).max() > _ROUNDING:
        raise InputError(
            f"model.{key} is {np.round(q, 3).tolist()} in fractions of the primitive reciprocal vectors, and a "
            "simple antiferromagnet needs multiples of 1/2. For a longer period, set model.magnetism = 'spiral', or "
            "list the sites of its cell with their moments_mub."
        )
    return vector(np.round(2 * q) % 2 / 2)


def antiferromagnet(structure: Structure, model: Mapping[str, Any]) -> Structure:
    """The magnetic cell, for a resolved [model] section. Sites whose moments already oppose keep them."""
    starts = tuple((model["moments_mub"] | model["fixed_moments_mub"]).items())
    q = _half_wavevector(structure, model)
    if q is None and structure.has_opposed_sites(starts):
        return structure
    found = orders(structure, starts, None if q is None else [q])
    if not found:
        raise InputError(
            "At a wave vector of zero, the moments of this cell's equivalent sites cannot cancel. Choose another "
            "model.wavevector, or remove it."
        )
    check_site_count(cell := magnetic_cell(structure, starts, found[0]))
    return cell
