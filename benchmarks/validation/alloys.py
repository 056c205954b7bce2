"""The CPA against small ordered cells, in emtokit and in an all-electron code."""

from __future__ import annotations

from typing import Any

import numpy as np

from emtokit.units import BOLTZMANN_RY_PER_K, GPA_PER_RY_BOHR3
from validation import Run, table
from validation.comparison import alloy

RADIUS, STRAIN = 2.97, 0.03
ELK_RY = {  # for an atom, without the strain and with it
    "Ti Ti Ti Ti": (-1707.7285728, -1707.7284411),
    "Ti Ti Ti Mo": (-3305.6339287, -3305.6328879),
    "Ti Mo Ti Mo": (-4903.5330204, -4903.5313909),
    "Ti Ti Mo Mo": (-4903.5350980, -4903.5327777),
    "Ti Mo Mo Mo": (-6501.4318593, -6501.4280897),
    "Mo Mo Mo Mo": (-8099.3210129, -8099.3162868),
}
NAMES = (
    "Ti",
    "Ti3Mo, D03",
    "TiMo, B2",
    "TiMo, B32",
    "TiMo3, D03",
    "Mo",
    "Random, from the cells",
    "Random, CPA",
)
WEIGHTS = np.array([1, 4, 2, 4, 4, 1]) / 16
"""How often a random alloy has each of these on a tetrahedron (Connolly and Williams, Phys. Rev. B 27, 5169)."""
FCC_ALLOYS = (("Cu", "Zn", 2.75), ("Ni", "Al", 2.7), ("Al", "Li", 2.97))
MODEL = {"magnetism": "none", "electronic_temperature_k": 0.02 / BOLTZMANN_RY_PER_K}
_SEMICORE = {"Ti": ["3s", "3p"], "Mo": ["4s", "4p"]}
_DIVISIONS = {1: 10, 2: 8, 4: 6}
"""By the number of sites in the primitive cell."""


def _energies(run: Run, occupants: list[str], full: bool) -> list[float]:
    """Without the strain and with it. Four bcc sites lie along the diagonal of an fcc cell."""
    semicore = {element: shells for element, shells in _SEMICORE.items() if element in "".join(occupants)}
    period = next(n for n in _DIVISIONS if occupants == occupants[:n] * (4 // n))
    sites = [{"position": [i / 4] * 3, "composition": what} for i, what in enumerate(occupants)]
    settings = {
        "model": MODEL | {"semicore": semicore, "full_potential": full},
        "numerics": {"kmesh": [_DIVISIONS[period]] * 3},
    }
    cells = (2 * RADIUS * (1 - np.eye(3)) * [1 + d, 1 + d, (1 + d) ** -2] for d in (0, STRAIN))
    structures = ({"cell_bohr": cell.tolist(), "sites": sites, "radius_bohr": RADIUS} for cell in cells)
    return [run({"structure": structure, **settings})["energy_ry"] for structure in structures]


def _figures(energies: np.ndarray) -> np.ndarray:
    """From [cell, then the CPA; strain] in Ry to [row of NAMES; mixing energy in mRy, or c' in GPa]."""
    shares = np.array([*(cell.count("Mo") / 4 for cell in ELK_RY), 0.5])
    mixing = energies[:, 0] - (1 - shares) * energies[0, 0] - shares * energies[-2, 0]
    moduli = (energies[:, 1] - energies[:, 0]) / (6 * STRAIN**2 * 4 * np.pi / 3 * RADIUS**3)
    values = np.column_stack([1e3 * mixing, GPA_PER_RY_BOHR3 * moduli])
    return np.insert(values, -1, WEIGHTS @ values[:-1], axis=0)


def _titanium_molybdenum(run: Run) -> str:
    cells = [*(cell.split() for cell in ELK_RY), ["TiMo"] * 4]
    full, spherical = (np.array([_energies(run, cell, on) for cell in cells]) for on in (True, False))
    elk = np.array([*ELK_RY.values(), (np.nan, np.nan)])
    values = np.stack([_figures(energies) for energies in (full, elk, spherical)], axis=-1)
    rows = [
        [name, *(f"{x:z.2f}" for x in mixing), *(f"{x:.1f}" for x in moduli)]
        for name, (mixing, moduli) in zip(NAMES, values, strict=True)
    ]
    shown = [[cell.replace("nan", "") for cell in row] for row in rows]
    return table(["", "Mixing energy", "Elk", "Spherical", "c'", "Elk", "Spherical"], shown)


def _fcc_row(run: Run, first: str, second: str, radius: float) -> list[str]:
    def energy(lattice: str, filling: str | list[str], kmesh: list[int], **model: Any) -> float:
        sections = {"structure": alloy(lattice, filling, radius_bohr=radius), "numerics": {"kmesh": kmesh}}
        return 1e3 * run(sections | {"model": MODEL | {"semicore": "none"} | model})["energy_ry"]

    def metals(**model: Any) -> float:
        return sum(energy("fcc", element, [13] * 3, **model) for element in (first, second)) / 2

    def cpa(full_potential: bool, **model: Any) -> float:
        random = energy("fcc", first + second, [13] * 3, full_potential=full_potential, **model)
        return random - metals(full_potential=full_potential)

    l12 = sum(
        energy("L12", pair, [8] * 3, full_potential=True) for pair in ([first, second], [second, first])
    )
    l10 = energy("L10", [first, second], [11, 11, 8], full_potential=True)
    cells = (4 * l12 + 6 * l10 - 14 * metals(full_potential=True)) / 16
    found = cells, cpa(True), cpa(False), cpa(False, screening_alpha=1.0)
    return [first + second, str(radius), *(f"{x:.2f}" for x in found)]


def report(run: Run) -> str:
    return "\n\n".join(
        [
            "## Alloys: the CPA against ordered cells",
            f"bcc Ti-Mo at w = {RADIUS} bohr, unrelaxed, in non-magnetic PBE with a Fermi function of 0.02 Ry. "
            "The mixing energy is in mRy an atom, from the two metals at that volume. c' is in GPa, from one "
            f"tetragonal strain of {STRAIN:.0%}. The six ordered cells are all the ways to fill a tetrahedron of "
            "neighbours, so their weighted mean estimates the random alloy. Both codes have 10³, 8³ or 6³ k-points "
            "for one, two or four atoms. Elk 10.2 had `rgkmax` 8, `gmaxvr` 14, `lmaxapw` 9, `lmaxo` 7 and "
            "`nxoapwlo` 1, with spheres of 2.3 bohr.",
            _titanium_molybdenum(run),
            "The same estimate for the mixing energies of equiatomic fcc alloys, from L12 and L10 cells with the "
            "full potential. The estimate leaves out all but nearest neighbours, so it is not exact either. The "
            "full potential does not bring the CPA nearer to it, and the screening constant matters far more.",
            table(
                [
                    "Alloy",
                    "w (bohr)",
                    "From the cells",
                    "CPA",
                    "CPA, spherical",
                    "The same, `screening_alpha` = 1",
                ],
                [_fcc_row(run, *each) for each in FCC_ALLOYS],
            ),
        ]
    )
