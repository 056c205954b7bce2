"""The magnetic group and the moments of a magnetic CIF, by the IUCr's magCIF dictionary."""

from __future__ import annotations

import re

import numpy as np

from emtokit.toolkit import quoted
from emtokit_plugins.formats.cif_block import Block
from emtokit_plugins.formats.cif_symmetry import Group, check_operation_count, number, operation

_OPERATIONS = "_space_group_symop_magn_operation_xyz"
_CENTRINGS = "_space_group_symop_magn_centering_xyz"
_LABEL = "_atom_site_moment_label"
_FORMS = {
    "crystalaxis": ("x", "y", "z"),
    "cartn": ("x", "y", "z"),
    "spherical": ("modulus", "polar", "azimuthal"),
}


def refuse_modulation(block: Block) -> None:
    """Even the average structure may be incomplete, since its centring can lie in the superspace group."""
    tags = block.tags(r"_ssg_|_atom_site_\w*(fourier|special_func)|_cell_subsystem_")
    if block.value("_cell_modulation_dimension") not in ("", "0"):
        tags.insert(0, "_cell_modulation_dimension")
    if tags:
        raise block.line(tags[0]).error(
            "the structure is modulated, as by a spin-density wave or a spiral, and has no periodic cell. "
            "Export a commensurate supercell, or the average structure with its own space group."
        )


def _signed_operations(block: Block, tag: str) -> Group:
    """From rows such as -x,y,z+1/2,-1, whose last number is -1 if the operation reverses time."""
    if not block.tag(tag):
        return Group(np.eye(4)[None], np.ones(1))
    check_operation_count(block.line(tag), len(block.column(tag)))
    matrices, signs = [], []
    for text, line in zip(block.column(tag), block.row_lines(tag), strict=True):
        triplet, _, sign = text.rpartition(",")
        if triplet.count(",") != 2 or sign.strip() not in ("1", "+1", "-1"):
            raise line.error(f"{quoted(text)} is not a magnetic operation. Write one as -x,y+1/2,z,-1.")
        matrices.append(operation(line, triplet))
        signs.append(int(sign))
    return Group(np.array(matrices), np.array(signs))


def magnetic_group(block: Block) -> Group | None:
    """Every operation combined with every centring, or None if the file has an ordinary space group."""
    unread = block.tags("_symop_magn_og_|^_magnetic_space_group_symop")
    if not block.tag(_OPERATIONS):
        names = block.tags("_magn_(name|number)_(bns|og)|^_magnetic_space_group_(bns|og)")
        unread += [tag for tag in names if not re.fullmatch(r"P ?1|1\.1(\.1)?", block.value(tag))]
    if unread:
        raise block.line(unread[0]).error(
            f"the magnetic group is not given in a form that is read. List its operations in the BNS "
            f"setting under {_OPERATIONS}, or export the structure in P1."
        )
    if not block.tag(_OPERATIONS):
        return None
    turns, shifts = (_signed_operations(block, tag) for tag in (_OPERATIONS, _CENTRINGS))
    check_operation_count(block.line(_OPERATIONS), len(turns.matrices) * len(shifts.matrices))
    assert turns.time_signs is not None and shifts.time_signs is not None
    return Group(
        (shifts.matrices[:, None] @ turns.matrices).reshape(-1, 4, 4),
        np.outer(shifts.time_signs, turns.time_signs).ravel(),
    )


def _cartesian(form: str, values: list[float], cell: np.ndarray) -> np.ndarray:
    if form == "crystalaxis":  # along unit vectors parallel to a, b and c
        return values @ (cell / np.linalg.norm(cell, axis=1, keepdims=True))
    if form == "cartn":  # the dictionary has x along a and z along c*, as the cell does
        return np.array(values)
    size, (polar, azimuth) = values[0], np.radians(values[1:])
    return size * np.array([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])


def read_moments(block: Block, cell: np.ndarray, labels: list[str]) -> dict[str, np.ndarray]:
    """Cartesian moments in Bohr magnetons, by the atom's label."""
    for form, parts in _FORMS.items():
        tags = [f"_atom_site_moment_{form}_{part}" for part in parts]
        if not block.tag(*tags):
            continue
        names = block.column(_LABEL) or labels  # some writers put the moments in the atoms' own loop
        columns = [block.column(tag) or [""] * len(names) for tag in tags]
        if any(len(column) != len(names) for column in columns):
            raise block.line(*tags).error(f"the moments and {_LABEL} differ in length. Put them in one loop.")
        moments: dict[str, np.ndarray] = {}
        for name, line, *words in zip(names, block.row_lines(block.tag(*tags) or ""), *columns, strict=True):
            if name not in labels:
                raise line.error(f"a moment is given for {quoted(name)}, but no atom has that label.")
            moment = _cartesian(form, [number(line, word or "0", "a moment") for word in words], cell)
            if not np.allclose(moments.setdefault(name, moment), moment):
                raise line.error(f"{quoted(name)} has two moments. Give each atom a label of its own.")
        return moments
    if unread := block.tags("atom_site_moment_(?!label)"):
        raise block.line(unread[0]).error(
            f"the moments in {unread[0]} are not read. Give _atom_site_moment.crystalaxis_x, y and z."
        )
    return {}


def moment_images(moment: np.ndarray, group: Group, cell: np.ndarray) -> np.ndarray:
    """[operation, xyz]. A moment is an axial vector that time reversal flips: m' = sign det(R) R m.

    An ordinary space group says nothing of moments, so under one every image keeps the moment as it is.
    """
    if group.time_signs is None:
        return np.tile(moment, (len(group.matrices), 1))
    rotations = group.rotations(cell)
    return (group.time_signs * np.linalg.det(rotations))[:, None] * (rotations @ moment)
