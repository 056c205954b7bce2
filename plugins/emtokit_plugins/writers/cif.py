"""CIF: the conventional cell with its space group. mCIF: the magnetic cell in P1, with its moments."""

from __future__ import annotations

import math
import warnings as python_warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import gemmi
import numpy as np
import spglib

from emtokit.protocols import Writing
from emtokit.structure import VACANCY, Site, Structure, vector
from emtokit.units import ANGSTROM_PER_BOHR
from emtokit_plugins.writers.common import occupied, warn_of_unset_moments

_TOLERANCE_BOHR = 1e-5
_TAKEN_AS_FULL = 0.01
"""Readers, ours among them, take occupancies whose sum is this close to 1 for rounding."""


def write(path: Path, structure: Structure) -> Writing:
    warnings: list[str] = []
    structure = occupied(path, structure, warnings)
    if any(0 < dict(site.composition).get(VACANCY, 0) <= _TAKEN_AS_FULL for site in structure.sites):
        warnings.append(
            f"{path} has a site with at most 1% of vacancies, which a reader may take as full. "
            "A .toml file keeps them."
        )
    magnetic = any(moment for site in structure.sites for _, moment in site.moments_mub)
    with_moments = magnetic and path.suffix.lower() == ".mcif"
    if magnetic and not with_moments:
        warnings.append(f"{path} leaves out the sites' moments. End the name in .mcif to keep them.")
    block = (document := gemmi.cif.Document()).add_new_block("emtokit")
    if with_moments:
        warn_of_unset_moments(path, structure, warnings)
        _set_cell(block, structure)
        block.set_pair("_space_group_magn.number_BNS", "1.1")
        block.set_pair("_space_group_magn.name_BNS", "'P 1'")
        for kind in ("operation", "centering"):
            block.init_loop(f"_space_group_symop_magn_{kind}.", ["id", "xyz"]).add_row(["1", "x,y,z,+1"])
        axes = structure.cell / np.linalg.norm(structure.cell, axis=1, keepdims=True)
        _set_sites(block, [(site, 1) for site in structure.sites], axes)
    else:
        structure, group, orbits = _conventional(structure)
        _set_cell(block, structure)
        block.set_pair("_space_group_IT_number", str(group.number))
        block.set_pair("_symmetry_space_group_name_H-M", gemmi.cif.quote(group.xhm()))
        operations = block.init_loop("_symmetry_equiv_pos_", ["as_xyz"])
        for operation in group.operations():
            operations.add_row([gemmi.cif.quote(operation.triplet())])
        _set_sites(block, orbits, None)
    return Writing(document.as_string().encode(), tuple(warnings))


def _conventional(structure: Structure) -> tuple[Structure, gemmi.SpaceGroup, list[tuple[Site, int]]]:
    """The standard cell of the atoms, its group, and one site of each orbit with its multiplicity."""
    compositions = [site.composition for site in structure.sites]
    kinds = [compositions.index(composition) for composition in compositions]
    # spglib warns of a coming change in how it reports errors.
    with python_warnings.catch_warnings(action="ignore"):
        found = spglib.get_symmetry_dataset((structure.cell, structure.positions, kinds), _TOLERANCE_BOHR)
        if found is None:
            return structure, gemmi.SpaceGroup("P 1"), [(site, 1) for site in structure.sites]
        setting = spglib.get_spacegroup_type(found.hall_number)
    group = gemmi.find_spacegroup_by_ops(gemmi.symops_from_hall(setting.hall_symbol))
    sites = [
        replace(structure.sites[kind], position=vector(np.round(position, 12) % 1))
        for kind, position in zip(found.std_types, found.std_positions, strict=True)
    ]
    orbit_of = dict(zip(found.mapping_to_primitive, found.crystallographic_orbits, strict=True))
    orbits = [orbit_of[index] for index in found.std_mapping_to_primitive]
    leaders = [(sites[orbits.index(orbit)], count) for orbit, count in Counter(orbits).items()]
    return Structure.of(found.std_lattice, sites), group, leaders


def _set_cell(block: gemmi.cif.Block, structure: Structure) -> None:
    amounts: Counter[str] = Counter()
    for site in structure.sites:
        amounts.update({element: share for element, share in site.composition if element != VACANCY})
    formula = " ".join(f"{element}{_number(amount)}" for element, amount in sorted(amounts.items()))
    block.set_pair("_chemical_formula_sum", gemmi.cif.quote(formula))
    lengths = np.linalg.norm(structure.cell, axis=1)
    for name, length in zip("abc", lengths, strict=True):
        block.set_pair(f"_cell_length_{name}", f"{length * ANGSTROM_PER_BOHR:.10f}")
    a, b, c = structure.cell / lengths[:, None]
    for name, cosine in (("alpha", b @ c), ("beta", a @ c), ("gamma", a @ b)):
        block.set_pair(f"_cell_angle_{name}", f"{math.degrees(math.acos(cosine)):.10f}")


def _set_sites(block: gemmi.cif.Block, orbits: list[tuple[Site, int]], axes: np.ndarray | None) -> None:
    """The elements that share a site get a row each. Moments are written if there are unit `axes` [axis, xyz]."""
    counts: Counter[str] = Counter()
    atoms, moments = [], []
    for site, multiplicity in orbits:
        # Moments without a direction lie along z, as they do under spin-orbit coupling.
        along = np.zeros(3) if axes is None else np.linalg.solve(axes.T, site.direction or (0, 0, 1))
        for element, share in site.composition:
            if element != VACANCY:
                counts[element] += 1
                label, position = f"{element}{counts[element]}", [f"{x:z.12f}" for x in site.position]
                atoms.append([label, element, str(multiplicity), *position, _number(share)])
                moments.append(
                    [label, *map(_number, (dict(site.moments_mub).get(element, 0.0) * along).round(12) + 0.0)]
                )
    columns = ["label", "type_symbol", "symmetry_multiplicity", "fract_x", "fract_y", "fract_z", "occupancy"]
    loops = {"_atom_site_": (columns, atoms)}
    if axes is not None:
        loops["_atom_site_moment."] = (["label", *(f"crystalaxis_{axis}" for axis in "xyz")], moments)
    for prefix, (tags, rows) in loops.items():
        loop = block.init_loop(prefix, tags)
        for row in rows:
            loop.add_row(row)


def _number(value: float) -> str:
    return np.format_float_positional(value, precision=12, trim="-")
