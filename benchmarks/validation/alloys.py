"""The CPA against small ordered cells, in emtokit and in an all-electron code."""

from __future__ import annotations

import numpy as np

from emtokit.units import BOLTZMANN_RY_PER_K, GPA_PER_RY_BOHR3
from validation import Run, table

RADIUS, STRAIN = 2.97, 0.03
ELK = {  # mRy an atom: from the two metals, and the cost of the strain
    "Ti Ti Ti Ti": (0.0, 0.1591),
    "Ti Ti Ti Mo": (-7.201, 0),
    "Ti Mo Ti Mo": (-8.276, 1.7759),
    "Ti Ti Mo Mo": (-10.224, 2.3114),
    "Ti Mo Mo Mo": (-8.846, 0),
    "Mo Mo Mo Mo": (0.0, 4.8976),
}
NAMES = ("Ti", "Ti3Mo, D03", "TiMo, B2", "TiMo, B32", "TiMo3, D03", "Mo")
WEIGHTS = np.array([1, 4, 2, 4, 4, 1]) / 16
"""How often a random alloy has each of these on a tetrahedron (Connolly and Williams, Phys. Rev. B 27, 5169)."""
_GPA_PER_MRY = 1e-3 * GPA_PER_RY_BOHR3 / (6 * STRAIN**2 * 4 * np.pi / 3 * RADIUS**3)


def _energies(run: Run, occupants: list[str], full: bool) -> np.ndarray:
    """In mRy an atom, without the strain and with it. Four bcc sites lie along the diagonal of an fcc cell."""
    model = {
        "magnetism": "none",
        "electronic_temperature_k": 0.02 / BOLTZMANN_RY_PER_K,
        "semicore": {"Ti": ["3s", "3p"], "Mo": ["4s", "4p"]},
        "full_potential": full,
    }
    model["semicore"] = {e: shells for e, shells in model["semicore"].items() if e in "".join(occupants)}
    sites = [{"position": [i / 4] * 3, "composition": what} for i, what in enumerate(occupants)]
    # The meshes of the smaller primitive cells are about as fine as 6^3 on this one.
    numerics = {
        "kmesh": [{1: 10, 2: 8, 4: 6}[next(n for n in (1, 2, 4) if occupants == occupants[:n] * (4 // n))]]
        * 3
    }
    found = []
    for d in (0, STRAIN):
        cell = (1 - np.eye(3)) * [1 + d, 1 + d, (1 + d) ** -2]
        structure = {"cell_bohr": (2 * RADIUS * cell).tolist(), "sites": sites, "radius_bohr": RADIUS}
        found.append(1e3 * run({"structure": structure, "model": model, "numerics": numerics})["energy_ry"])
    return np.array(found)


def _columns(run: Run, full: bool) -> np.ndarray:
    """[cell, then their mean, then the CPA; mixing energy or cost of the strain]."""
    cells = [name.split() for name in ELK]
    energies = np.array([_energies(run, each, full) for each in [*cells, ["TiMo"] * 4]])
    shares = np.array([*(each.count("Mo") / 4 for each in cells), 0.5])
    mixing = energies[:, 0] - (1 - shares) * energies[0, 0] - shares * energies[-2, 0]
    values = np.column_stack([mixing, energies[:, 1] - energies[:, 0]])
    return np.insert(values, -1, WEIGHTS @ values[:-1], axis=0)


def report(run: Run) -> str:
    theirs = np.array(list(ELK.values()))
    theirs = np.vstack([theirs, WEIGHTS @ theirs, [np.nan, np.nan]])
    values = np.stack([_columns(run, True), theirs, _columns(run, False)], axis=-1)
    values[:, 1] *= _GPA_PER_MRY
    rows = [
        [
            name,
            *(
                "" if np.isnan(x) else f"{x:z.{digits}f}"
                for part, digits in zip(row, (2, 1), strict=True)
                for x in part
            ),
        ]
        for name, row in zip([*NAMES, "Random, from the cells", "Random, CPA"], values, strict=True)
    ]
    return "\n\n".join(
        [
            "## Alloys: the CPA against ordered cells",
            f"bcc Ti-Mo at w = {RADIUS} bohr, with no relaxation, in non-magnetic PBE with a Fermi function of 0.02 Ry. "
            "The mixing energy is in mRy an atom, from the two metals at that volume. c' is in GPa, from one "
            f"tetragonal strain of {STRAIN:.0%}. The six ordered cells are all the ways to fill a tetrahedron of "
            "neighbours, so their weighted mean estimates the random alloy. Elk 10.2 had 6³ k-points on four atoms, "
            "`rgkmax` 8, `gmaxvr` 14, `lmaxapw` 9, `lmaxo` 7 and `nxoapwlo` 1, with spheres of 2.3 bohr.",
            table(["", "Mixing energy", "Elk", "Spherical", "c'", "Elk", "Spherical"], rows),
        ]
    )
