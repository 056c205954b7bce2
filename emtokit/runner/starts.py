"""Which stored potential may start a calculation.

A start can decide the magnetic state, and a moment that has collapsed does not come back. So the rules
are narrow: a worse start costs a few steps, and a wrong one costs the answer.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from emtokit.calculation import REVISION, Calculation
from emtokit.runner import forms, hashing
from emtokit_db import calculations
from emtokit_db.calculations import Entry
from emtokit_db.database import Database

REACH = {False: (0.03, 0.15), True: (0.01, 0.05)}
"""The largest relative change of radius and change of a fraction, without and with magnetism."""
FIRM_MOMENT_MUB = 0.5
CANDIDATES = 64
_FREE = (
    "structure",
    "kmesh",
    "xc",
    "full_potential",
    "tail_correction",
    "slope",
    "mixer",
    "max_iterations",
    "tolerance_ry",
)


def family_of(calculation: Calculation) -> str:
    """Equal for calculations that differ only in radius, fractions, and the settings in `_FREE`."""
    structure = calculation.structure
    shape = np.round(structure.cell / structure.radius_bohr, 6)
    sites = [
        (
            np.round(s.position, 6),
            [element for element, _ in s.composition],
            s.moments_mub,
            round(s.size, 2),
            s.added,
        )
        for s in structure.sites
    ]
    settings = {name: value for name, value in vars(calculation).items() if name not in _FREE}
    return hashing.digest(forms.plain([REVISION, shape, sites, settings]))


def nearest(database: Database, calculation: Calculation, process: int) -> int | None:
    """Never the command's own: which of those have ended depends on the workers, and results must not."""
    radius = calculation.structure.radius_bohr
    within = REACH[calculation.magnetism != "none"][0] * radius
    found = calculations.nearby(database, family_of(calculation), radius, within, CANDIDATES, process)
    near = [(gap, id_) for id_, entry in found.items() if (gap := distance(calculation, entry)) is not None]
    return min(near)[1] if near else None


def distance(calculation: Calculation, entry: Entry) -> float | None:
    """In units of the reach, from a calculation of the same family; None if it must not be the start."""
    magnetic = calculation.magnetism != "none"
    stretch = entry.radius_bohr / calculation.structure.radius_bohr - 1
    change = max(
        abs(ours - theirs)
        for site, stored in zip(
            calculation.structure.sites, entry.definition["structure"]["sites"], strict=True
        )
        for (_, ours), (_, theirs) in zip(site.composition, stored["composition"], strict=True)
    )
    gap = max(abs(stretch) / REACH[magnetic][0], change / REACH[magnetic][1])
    # Moments shrink under compression, so a larger cell of the same alloy has lost none that this one has.
    from_above = change < 1e-9 and stretch > -1e-9 and list(calculation.kmesh) == entry.definition["kmesh"]
    safe = not magnetic or from_above or _kept_moments(calculation, entry.result or {})
    return gap if gap <= 1 and safe else None


def _kept_moments(calculation: Calculation, values: Mapping[str, Any]) -> bool:
    given = [
        *calculation.moments_mub,
        *(pair for site in calculation.structure.sites for pair in site.moments_mub),
    ]
    magnetic = {element for element, moment in given if moment}
    return all(
        abs(c["moment_mub"]) >= FIRM_MOMENT_MUB for c in values["components"] if c["element"] in magnetic
    )
