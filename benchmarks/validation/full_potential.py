"""Shears and ferromagnets against all-electron codes, and the energy's dependence on the spheres."""

from __future__ import annotations

import numpy as np

from emtokit.units import BOLTZMANN_RY_PER_K, GPA_PER_RY_BOHR3
from validation import Run, table
from validation.comparison import alloy, figure

STRAIN = 0.05
SHEARS = (
    np.diag([1 + STRAIN, 1 - STRAIN, 1 / (1 - STRAIN**2)]),
    np.array([[1, STRAIN, 0], [STRAIN, 1, 0], [0, 0, 1 / (1 - STRAIN**2)]]),
)
CELLS = {"fcc": 1 - np.eye(3), "bcc": 1 - 2 * np.eye(3)}
ELK = (  # w in bohr, and c' and c44 in GPa
    ("fcc", "Al", 2.985, 32.6, 41.1),
    ("bcc", "Ti", 3.03, 3.6, 42.6),
    ("fcc", "Fe", 2.6, 82.7, 177.3),
    ("fcc", "Cu", 2.68, 25.3, 83.2),
)
COMPOUNDS = (
    ("B2", ("Ni", "Al"), 2.65),
    ("B1", ("Ti", "N"), 2.45),
    ("B1", ("Pd", "H"), 2.38),
    ("A4", ("Si",), 3.17),
)
MAGNETS = (("bcc", "Fe", 11.3436, 197.7), ("fcc", "Ni", 10.8876, 200.4))
"""Cubic angstrom and GPa, from WIEN2k in molmod/DeltaCodesDFT."""
SIZES = (0.94, 1.0, 1.08)


def _moduli(run: Run, lattice: str, element: str, radius: float, full: bool) -> np.ndarray:
    model = {
        "magnetism": "none",
        "electronic_temperature_k": 0.02 / BOLTZMANN_RY_PER_K,
        "full_potential": full,
    }
    sites, energies = [{"position": [0, 0, 0], "composition": element}], []
    for shear in (np.eye(3), *SHEARS):
        structure = {"cell_bohr": (CELLS[lattice] @ shear).tolist(), "sites": sites, "radius_bohr": radius}
        energies.append(
            run({"structure": structure, "model": model, "numerics": {"kmesh": [12] * 3}})["energy_ry"]
        )
    return (
        (np.array(energies[1:]) - energies[0])
        / (2 * STRAIN**2 * 4 * np.pi / 3 * radius**3)
        * GPA_PER_RY_BOHR3
    )


def _spread(run: Run, lattice: str, elements: tuple[str, ...], radius: float, full: bool) -> str:
    structure = alloy(lattice, elements if elements[1:] else elements[0], radius_bohr=radius)
    model = {"xc": "lda", "magnetism": "none", "full_potential": full}
    results = [
        run(
            {
                "structure": structure,
                "model": model,
                "numerics": {"kmesh": [10] * 3, "sphere_sizes": {elements[0]: size}},
            }
        )
        for size in SIZES
    ]
    return f"{1e3 * np.ptp([result['energy_ry'] for result in results]):.2f}"


def report(run: Run) -> str:
    shears = []
    for lattice, element, radius, *theirs in ELK:
        full, spherical = (_moduli(run, lattice, element, radius, on) for on in (True, False))
        columns = np.column_stack([full, theirs, spherical]).ravel()
        shears.append([f"{lattice} {element}", radius, *(f"{c:.1f}" for c in columns)])
    spreads = [
        [f"{case[0]} {''.join(case[1])}", *(_spread(run, *case, on) for on in (True, False))]
        for case in COMPOUNDS
    ]
    magnets = []
    for lattice, element, volume, modulus in MAGNETS:
        for full in (True, False):
            got = run(
                {"workflow": "eos", "structure": alloy(lattice, element), "model": {"full_potential": full}}
            )
            ours = (
                figure(got, "volume", "angstrom3", 3),
                figure(got, "bulk_modulus"),
                figure(got, "moment", "mub", 2),
            )
            magnets.append(
                [f"{lattice} {element}" if full else "", "emtokit" if full else "Spherical", *ours]
            )
        magnets.append(["", "WIEN2k", f"{volume:.3f}", modulus])
    return "\n\n".join(
        [
            "## The full potential",
            "Shear constants in GPa, each from one strain of 5%, beside those of the all-electron code Elk 8.4. Both "
            "codes use non-magnetic PBE, the same 12³ k-points and a Fermi function of 0.02 Ry, so these compare the "
            "methods and are not the constants at 0 K. Elk had `rgkmax` 8.5, `gmaxvr` 16, `lmaxapw` 10, `lmaxo` 8 "
            "and `nxoapwlo` 1, with spheres of 2.1 to 2.3 bohr.",
            table(["Metal", "w (bohr)", "c'", "Elk", "Spherical", "c44", "Elk", "Spherical"], shears),
            "An exact energy would not depend on the spheres. This is its range in mRy a site, as the radius of the "
            f"first element's sphere goes from {SIZES[0]} to {SIZES[-1]} times that of its Voronoi cell.",
            table(["Crystal", "Full potential", "Spherical"], spreads),
            "Ferromagnets in PBE, beside the all-electron results of `molmod/DeltaCodesDFT`, as ASE ships them.",
            table(["Metal", "Source", "V (Å³)", "B (GPa)", "Moment (μB)"], magnets),
        ]
    )
