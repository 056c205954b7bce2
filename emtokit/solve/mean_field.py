"""The full potential of a cell under the local solver, in a mean field.

The local zones have only spherical potentials. So the cell gets what the full potential gives the random alloy on its
underlying lattice, in the CPA:

    E = E_local(spherical) + E_CPA(full potential) - E_CPA(spherical)

Its energy then has the zero of every other run. The moments and the charges stay those of the spherical potentials.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from emtokit.calculation import Calculation, Result
from emtokit.crystal.tiling import underlying


def with_full_potential(local: Result, solve: Callable[[Calculation], Result]) -> Result:
    """`local` is the result of the cell in spherical potentials."""
    cell = local.calculation
    alloy = replace(cell, structure=underlying(cell.structure).lattice, solver="zone", zone_shells=None)
    spherical = solve(alloy).values["energies_ry"]
    full = solve(replace(alloy, full_potential=True))
    energies = {
        name: energy + full.values["energies_ry"][name] - spherical[name]
        for name, energy in local.values["energies_ry"].items()
        if name in spherical and name in full.values["energies_ry"]
    }
    terms = {**local.values["energy_terms_ry"], "full_potential": energies[cell.xc] - local.energy_ry}
    values = {
        **local.values,
        "energy_ry": energies[cell.xc],
        "energies_ry": energies,
        "energy_terms_ry": terms,
    }
    warnings = tuple(dict.fromkeys(local.warnings + full.warnings))
    return replace(local, calculation=replace(cell, full_potential=True), values=values, warnings=warnings)
