"""Stacking faults of fcc metals and of a paramagnetic steel."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from validation import Run, table
from validation.comparison import Attempts, alloy, figure

METALS = (("Ni", "none"), ("Cu", "twin"), ("Al", "slip"))
FAULTS = ("stacking_fault_energy", "extrinsic_fault_energy", "twin_energy")
BARRIERS = ("unstable_fault_energy", "unstable_twinning_energy")
STEEL = "Fe70Cr18Ni12"
STATES = (("Relaxed", {}, 200), ("Relaxed", {}, 400), ("Measured, a = 3.59 Å", {"a_angstrom": 3.59}, 300))


def _metal(got: Mapping[str, Any]) -> list[str]:
    tilted = [f"{p['energy_mj_m2']:.0f}" for p in got.get("curve", ()) if p["slip"] in (1, 2)]
    barriers = [figure(got, name, "mj_m2", 0) for name in BARRIERS if f"{name}_mj_m2" in got]
    return [*(figure(got, name, "mj_m2", 0) for name in FAULTS), ", ".join(tilted), ", ".join(barriers)]


def report(run: Run) -> str:
    attempt, metals, steels = Attempts(run), [], []
    for element, curve in METALS:
        if got := attempt(element, "stacking-fault", alloy("fcc", element), options={"curve": curve}):
            metals.append([element, *_metal(got)])
    for name, size, kelvin in STATES:
        sections = {
            "model": {"magnetism": "dlm"},
            "options": {"temperature_k": kelvin, "vibrations": "bulk-modulus"},
        }
        if got := attempt(f"Steel at {kelvin} K", "stacking-fault", alloy("fcc", STEEL, **size), **sections):
            moments = [f"{row['moments_mub']['Fe']:.2f}" for row in got["stackings"][:2]]
            steels.append([name, kelvin, f"{got['radius_bohr']:.3f}", _metal(got)[0], *moments])
    return attempt.page(
        "## Stacking faults",
        "In mJ/m², with the planes relaxed. The first three columns are from the axial model. The tilted "
        "cells give the intrinsic and extrinsic faults a second way, and the barriers before them. For Ni, the "
        "Fortran code gives an intrinsic fault of 150 (Zhao et al., Comput. Mater. Sci. 158, 140).",
        table(["", "Intrinsic", "Extrinsic", "Twin", "From tilted cells", "Barriers"], metals),
        f"The intrinsic fault of {STEEL} under DLM. In the book's section 9.3.1 it is positive, and rises by "
        "about 10 mJ/m² per 100 K, in theory and in experiment. The book's steels have w near 2.66 bohr. Ours "
        "[relax to less](#304-steel-the-books-table-92), where hcp is stable when cold, against experiment.",
        table(["Volume", "T (K)", "w (bohr)", "mJ/m²", "Fe in fcc (μB)", "Fe in hcp (μB)"], steels),
    )
