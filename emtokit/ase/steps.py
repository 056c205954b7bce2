"""Automatic choices that change between calculations, and so put a step in their energies.

Each calculation is chosen for its own cell, whatever ran before. What came before only decides the warning.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emtokit.calculation import Calculation
from emtokit.structure import PerElement, Structure

_SAME_CRYSTAL = 0.15
"""The largest change of shape, as a strain, within which two cells are points of one curve."""


@dataclass
class History:
    """The latest semicore shells of each element, and the latest calculation of each set of sites."""

    shells: dict[str, list[str]] = field(default_factory=dict)
    calculations: dict[tuple[PerElement, ...], Calculation] = field(default_factory=dict)

    def steps(self, new: Calculation, given: Mapping[str, Any]) -> list[str]:
        """Warnings of what has changed since. `given` is the resolved input of the new calculation."""
        shells = {e: [label for owner, label in new.semicore if owner == e] for e in new.structure.elements}
        changes = []
        if given["model"]["semicore"] == "auto":
            before = {element: self.shells.get(element, now) for element, now in shells.items()}
            if changed := [element for element in shells if shells[element] != before[element]]:
                every = {element: sorted({*shells[element], *before[element]}) for element in shells}
                changes.append((f"The semicore shells of {', '.join(changed)}", f"semicore={every}"))
        self.shells |= shells
        sites = tuple(sorted(site.composition for site in new.structure.without_added_spheres().sites))
        old, self.calculations[sites] = self.calculations.get(sites), new
        if old and _strain(old.structure, new.structure) < _SAME_CRYSTAL:
            changes += _numerical_changes(old, new, given["numerics"])
        return [
            f"{what} changed since an earlier calculation, which puts a step between their energies. "
            f"To compare them, repeat both with EMTO({remedy})."
            for what, remedy in changes
        ]


def _numerical_changes(
    old: Calculation, new: Calculation, numerics: Mapping[str, Any]
) -> list[tuple[str, str]]:
    changes = []
    if numerics["empty_spheres"] == "auto" and len(old.structure.sites) != len(new.structure.sites):
        changes.append(("The number of empty spheres", "empty_spheres='none', with the holes as X atoms"))
    equal = {all(site.size == 1 for site in one.structure.sites) for one in (old, new)}
    if numerics["sphere_sizes"] == "auto" and len(equal) > 1:
        changes.append(("The choice of equal or unequal spheres", "sphere_sizes='equal'"))
    if numerics["kmesh"] == "auto" and old.kmesh != new.kmesh:
        changes.append(("The k-mesh", f"kmesh={list(map(max, old.kmesh, new.kmesh))}"))
    return changes


def _strain(old: Structure, new: Structure) -> float:
    """The largest principal strain from one cell to the other, at the same volume."""
    stretches = np.linalg.svd(np.linalg.solve(old.cell, new.scaled(old.radius_bohr).cell), compute_uv=False)
    return float(np.abs(stretches - 1).max())
