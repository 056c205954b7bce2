"""CIF files, with their shared and partly filled sites, and the moments of magnetic ones."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from emtokit.protocols import Reading
from emtokit.toolkit import filled_site, moment_axis, quoted, site_moments
from emtokit_plugins.formats.cif_atoms import read_atoms
from emtokit_plugins.formats.cif_block import Block, read_block
from emtokit_plugins.formats.cif_checks import formula_gap, read_formula, wrong_formula, wrong_multiplicities
from emtokit_plugins.formats.cif_groups import NAME
from emtokit_plugins.formats.cif_magnetism import magnetic_group, refuse_modulation
from emtokit_plugins.formats.cif_orbits import Orbit, find_orbits, site_spins
from emtokit_plugins.formats.cif_symmetry import Group, check_fit, read_cell, read_groups
from emtokit_plugins.formats.common import check_cell

_FITTING_FORMULA = 0.05
"""The atomic fraction by which the right origin may miss the formula."""


def _choose_origin(
    block: Block, choices: list[tuple[Group, list[Orbit]]], warnings: list[str]
) -> tuple[Group, list[Orbit]]:
    """A space group's name alone leaves its origin open, and the two give different crystals."""
    sizes = {
        origin: sum(len(orbit.positions) for orbit in orbits)
        for origin, (group, orbits) in enumerate(choices, 1)
        if formula_gap(orbits, read_formula(block)) <= _FITTING_FORMULA
        and not wrong_multiplicities(orbits, len(group.matrices))
    }
    smallest = [origin for origin, size in sizes.items() if size == min(sizes.values())]
    remedy = "End the space group's name with :1 or :2, or list its operations."
    if len(smallest) != 1:
        raise block.line(*NAME).error(
            f"the space group has two origins, and the file does not say which. {remedy}"
        )
    warnings.append(
        f"{block.path} does not say which origin it uses; choice {smallest[0]} fits best. {remedy}"
    )
    return choices[smallest[0] - 1]


def _composition(orbit: Orbit, warnings: list[str]) -> dict[str, float]:
    where = f"{orbit.atoms[0].line}, site {'/'.join(dict.fromkeys(atom.label for atom in orbit.atoms))}"
    # On a full site nothing else can be meant. On a partly filled one, the rows might have been parts.
    if orbit.repeats and sum(atom.occupancy for atom in orbit.atoms) < 0.99:
        warnings.append(
            f"{orbit.repeats[0].line}: {quoted(orbit.repeats[0].label)} repeats an atom of the same site, and "
            "is counted once. If their occupancies should add, give the sum in one row."
        )
    return filled_site(where, ((atom.element, atom.occupancy) for atom in orbit.atoms), warnings)


def read(path: Path, text: str) -> Reading:
    warnings: list[str] = []
    block = read_block(path, text, warnings)
    refuse_modulation(block)
    cell, magnetic = read_cell(block), magnetic_group(block)
    groups = [magnetic] if magnetic else read_groups(block, warnings)
    check_fit(block, groups[0], cell)
    formula = read_formula(block)
    atoms = read_atoms(block, cell, formula, warnings)
    choices = [(group, find_orbits(atoms, group, cell)) for group in groups]
    group, orbits = choices[0] if len(choices) == 1 else _choose_origin(block, choices, warnings)

    sites: list[dict[str, Any]] = []
    for orbit in orbits:
        composition = _composition(orbit, warnings)
        sites += [{"position": position, "composition": composition} for position in orbit.positions.tolist()]
    lines = [orbit.atoms[0].line for orbit in orbits for _ in orbit.positions]
    check_cell(cell, [site["position"] for site in sites], block.line("_cell_length_a"), lines)
    warnings += wrong_multiplicities(orbits, len(group.matrices))[:5] + wrong_formula(block, orbits, formula)

    spins = [site for orbit in orbits for site in site_spins(orbit, group, cell)]
    notes: list[str] = []
    moments = site_moments(spins, notes)
    warnings += [f"{path}: {note}" for note in notes]
    if not magnetic and any(len(o.positions) > 1 and a.moment_mub.any() for o in orbits for a in o.atoms):
        warnings.append(
            f"{path} has moments but no magnetic group, so all images of an atom share its moment."
        )
    sites = [site | moment for site, moment in zip(sites, moments, strict=True)]
    section = {"cell_angstrom": cell.tolist(), "sites": sites, **moment_axis(spins)}
    return Reading({"structure": section}, tuple(warnings))
