"""Equations of state of open structures, oxides and a noble gas against all-electron codes."""

from __future__ import annotations

from validation import Run, table
from validation.comparison import Attempts, alloy, figure, mean_size, percent

# Cubic angstrom an atom, and GPa: the mean of WIEN2k and FLEUR, from Bosoni et al. (2024),
# aiidateam/acwf-verification-scripts (MIT licence).
REFERENCE = (
    ("A4", "C", 5.696, 433.42),
    ("A4", "Si", 20.457, 88.51),
    ("A4", "Sn", 36.844, 35.73),
    ("sc", "Ti", 18.413, 78.05),
    ("B1", "MgO", 9.625, 148.98),
    ("B1", "TiO", 9.809, 221.90),
)
NOBLE = ("fcc", "Ar", 52.276, 0.75)
SMEARING_K = 710
"""That of the reference. Only the sharp Fermi surface of simple cubic Ti feels it."""


def report(run: Run) -> str:
    attempt, errors = Attempts(run), []

    def row(lattice: str, formula: str, volume: float, modulus: float) -> list[object]:
        name = f"{lattice} {formula}"
        model = {"magnetism": "none", "electronic_temperature_k": SMEARING_K * (formula == "Ti")}
        if (got := attempt(name, "eos", alloy(lattice, formula), model=model)) is None:
            return [name, "failed"]
        errors.append((percent(got["volume_angstrom3"], volume), percent(got["bulk_modulus_gpa"], modulus)))
        ours = figure(got, "volume", "angstrom3", 3), figure(got, "bulk_modulus", decimals=2)
        return [name, ours[0], volume, f"{errors[-1][0]:+.2f}", ours[1], modulus, f"{errors[-1][1]:+.2f}"]

    rows = [row(*solid) for solid in REFERENCE]
    means = [f"{mean_size(pair[column] for pair in errors):.2f}" for column in (0, 1)]
    rows += [[f"Mean size, {len(errors)} solids", "", "", means[0], "", "", means[1]], row(*NOBLE)]
    return attempt.page(
        "## Open structures and oxides",
        "Non-magnetic PBE, with the same reference as above. Empty spheres are added automatically. "
        f"Simple cubic Ti has the reference's Fermi function, at {SMEARING_K} K. Its Fermi surface is so sharp that "
        "its modulus is a tenth lower at 0 K.",
        table(
            ["Solid", "V (Å³ an atom)", "Reference", "Error (%)", "B (GPa)", "Reference", "Error (%)"], rows
        ),
    )
