"""What remains of the total energy's dependence on the semicore shells."""

from __future__ import annotations

from validation import Run, table
from validation.comparison import alloy

METALS = (  # fcc, with a in angstrom and the shells that are moved
    ("Al", 4.04, ["2p"]),
    ("Ni", 3.52, ["3p"]),
    ("Cu", 3.63, ["3p"]),
    ("Ag", 4.15, ["4p"]),
    ("Pt", 3.97, ["4f", "5p"]),
)


def report(run: Run) -> str:
    rows = []
    for element, a, shells in METALS:
        sections = {"structure": alloy("fcc", element, a_angstrom=a), "numerics": {"kmesh": 12}}
        default, core, valence = (
            run(sections | {"model": {"magnetism": "none", "semicore": semicore}})
            for semicore in ("auto", "none", {element: shells})
        )
        gap = 1e3 * (valence["energy_ry"] - core["energy_ry"])
        term = 1e3 * valence["energy_terms_ry"]["semicore"]
        place = "core" if default["semicore"][element] == "none" else "valence"
        rows.append([element, " ".join(shells), place, f"{gap:+.2f}", f"{gap - term:+.1f}"])
    return "\n\n".join(
        [
            "## The zero of energy",
            "The total energy with closed shells in the valence, less that with them in the core, in mRy. The metals "
            "are fcc and non-magnetic, on a 12³ mesh.",
            table(
                ["Metal", "Shells", "By default in the", "Difference", "Without the term `semicore`"], rows
            ),
        ]
    )
