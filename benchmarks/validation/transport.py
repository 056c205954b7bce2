"""The resistivity: Ag-Pd, Cu-Ni, the Ni-based alloys, and metals at a temperature."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from validation import Run, table
from validation.comparison import alloy, figure

SILVER_PALLADIUM = {
    10: (7.394, 10.2),
    30: (7.468, None),
    50: (7.543, 21.5),
    70: (7.614, None),
    90: (7.686, 4.83),
}
"""By the percent of Ag: a in bohr, and AkaiKKR's resistivity (AkaiKKRPythonUtil, demo/akaikkr_cnd)."""
NICKEL_BASED = {
    "NiCo": (3.535, 2),
    "NiFe": (3.583, 10),
    "NiCoFe": (3.569, 5),
    "NiCoCr": (3.559, 90),
    "NiCoCrFe": (3.572, 75),
    "CoCrFeMnNi": (3.599, 100),
}
"""a in angstrom, and about the measured residual resistivity."""
WARM = {
    "Cu": ("fcc", 3.615, {"debye_temperature_k": 343}, ("1.72", "401", "+1.8")),
    "Al": ("fcc", 4.05, {"debye_temperature_k": 428}, ("2.73", "237", "-1.7")),
    "Cu55Ni45": ("fcc", 3.57, {"debye_temperature_k": 385}, ("49", "21", "-39")),
    "Fe": ("bcc", 2.867, {"debye_temperature_k": 470, "curie_temperature_k": 1043}, ("10.0", "80", "+15")),
}
"""The lattice, a in angstrom, the options; and the handbook's resistivity, thermal conductivity and thermopower."""


def _found(
    run: Run, structure: Mapping[str, Any], options: Mapping[str, Any] | None = None, **model: Any
) -> Any:
    sections = {"workflow": "resistivity", "structure": structure, "options": options or {}}
    return run(sections | {"model": {"xc": "lda", **model}})


def _resistivity(result: Mapping[str, Any], decimals: int = 1) -> str:
    return figure(result, "resistivity", "uohm_cm", decimals)


def _silver_palladium(run: Run) -> list[str]:
    rows = []
    for silver, (a, other) in SILVER_PALLADIUM.items():
        found = _found(run, alloy("fcc", f"Ag{silver}Pd{100 - silver}", a_bohr=a))
        rows.append([silver, _resistivity(found), f"{found['without_vertex_uohm_cm']:.1f}", other or ""])
    return [
        "Ag-Pd. The vertex matters once the d band is full. AkaiKKR has atomic spheres.",
        table(["Ag, %", "emtokit", "Without the vertex", "AkaiKKR"], rows),
    ]


def _copper(run: Run) -> list[str]:
    rows = []
    for solute, percent, measured in (
        ("Zn", 0.1, 0.03),
        ("Zn", 1, 0.3),
        ("Ni", 1, 1.2),
        ("Ni", 20, 25),
        ("Ni", 45, 47),
    ):
        structure = alloy(
            "fcc",
            {"Cu": 100 - percent, solute: percent},
            a_angstrom=3.615 - 0.00095 * percent * (solute == "Ni"),
        )
        found = _found(run, structure, magnetism="none")
        rows.append(
            [
                f"{percent}% {solute}",
                _resistivity(found, 3 if percent < 2 else 1),
                f"{found['kpoints']:,}",
                measured,
            ]
        )
    return [
        "Solutes in Cu, without moments. A tenth of the solute costs few more k-points. Cu-Ni is 25 to 40% too low. "
        "Real Cu-Ni has clusters of Ni.",
        table(["", "emtokit", "k-points", "Measured"], rows),
    ]


def _nickel_based(run: Run) -> list[str]:
    rows = []
    for name, (a, measured) in NICKEL_BASED.items():
        structure = alloy("fcc", name, a_angstrom=a)
        coupled = _found(run, structure, {"tolerance": 0.05})
        disordered = _found(run, structure, magnetism="dlm") if "Cr" in name else None
        cells = [
            each and _resistivity(each, 2 - ("Cr" in name))
            for each in (coupled, _found(run, structure, spin_orbit=False), disordered)
        ]
        rows.append([name, *(cell or "" for cell in cells), measured])
    return [
        "Equiatomic fcc alloys, which Jin et al. measured (Sci. Rep. 6, 20159). Without Cr, the "
        "majority spin sees almost the same atom everywhere, and only spin-orbit coupling scatters it. Cr "
        "scatters both spins. No atom is moved from its site, and every value is too low, by up to four "
        "times without Cr.",
        table(["", "Ferromagnet", "Without spin-orbit coupling", "Disordered moments", "Measured"], rows),
    ]


def _warm(run: Run) -> list[str]:
    rows = []
    for name, (lattice, a, options, measured) in WARM.items():
        model = {"magnetism": "fm" if name == "Fe" else "none"}
        found = _found(run, alloy(lattice, name, a_angstrom=a), {"temperature_k": 300, **options}, **model)
        ours = (
            _resistivity(found, 2),
            figure(found, "thermal_conductivity", "w_m_k", 0),
            figure(found, "thermopower", "uv_k"),
        )
        rows.append([name, *(f"{own} ({other})" for own, other in zip(ours, measured, strict=True))])
    return [
        "At 300 K, with the measured Debye and Curie temperatures. Handbook values are in brackets. Their thermal "
        "conductivity includes that of the lattice, and their thermopower the drag of phonons and magnons. "
        "Rigid wells couple far too weakly to the vibrations of a simple metal such as Al.",
        table(["", "Resistivity", "Thermal conductivity, W/(m K)", "Thermopower, μV/K"], rows),
    ]


def report(run: Run) -> str:
    opening = (
        "Resistivities are in μΩ cm, in the LDA and at measured lattice constants. Measured values are round figures "
        "that were not checked against their sources. The tests hold dilute scatterers in free electrons to "
        "Friedel's formula within 1%, down to ten parts in a million."
    )
    return "\n\n".join(
        ["## Resistivity", opening, *_silver_palladium(run), *_copper(run), *_nickel_based(run), *_warm(run)]
    )
