"""A CIF's cell and symmetry operations."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

import gemmi
import numpy as np

from emtokit.toolkit import quoted
from emtokit_plugins.formats.cif_block import Block
from emtokit_plugins.formats.cif_groups import NAME, NUMBER, named_group, names_origin, warn_of_doubts
from emtokit_plugins.formats.common import Line, cell_of_parameters, check_cell

MAX_OPERATIONS = 1536

_OPERATIONS = ("_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz")
_HALL = ("_space_group_name_hall", "_symmetry_space_group_name_hall")
_DIVISOR = "(?:/[1-9][0-9]{0,2})?"
_FACTOR = rf"(?:[0-9]{{0,3}}\.[0-9]{{1,20}}|[0-9]{{1,3}}\.?){_DIVISOR}"
_TERM = rf"(?>(?:{_FACTOR}\*?)?[xyz]{_DIVISOR}|{_FACTOR})"
_SUM = re.compile(rf"[-+]?{_TERM}(?:[-+]{_TERM}){{0,7}}")


@dataclass(frozen=True)
class Group:
    matrices: np.ndarray
    """[operation, 4, 4]: the rotation and the translation of fractional coordinates."""
    time_signs: np.ndarray | None = None
    """[operation]: -1 where a magnetic operation reverses time. An ordinary space group has none."""

    def images(self, position: np.ndarray) -> np.ndarray:
        """[operation, 3], fractional."""
        return self.matrices[:, :3, :3] @ position + self.matrices[:, :3, 3]

    def rotations(self, cell: np.ndarray) -> np.ndarray:
        """[operation, 3, 3], Cartesian."""
        return cell.T @ self.matrices[:, :3, :3] @ np.linalg.inv(cell.T)


def number(line: Line, word: str, what: str) -> float:
    """Without its uncertainty, as in 0.304(25). A fraction such as 1/3 is a number too."""
    # A slip in the uncertainty, or a full stop or comma after the number, leaves no doubt of its value.
    word = re.sub(r"\([\w.]*\)|\([0-9.]*$", "", word)
    word = re.sub(r"(?<=[0-9])[.,]$", "", word)
    if found := re.fullmatch(r"([-+]?[0-9]{1,3})/([1-9][0-9]{0,2})", word):
        return int(found[1]) / int(found[2])
    return line.real(word, what)


def _parameter(block: Block, name: str) -> float | None:
    tag = f"_cell_{name}"
    return number(block.line(tag), block.value(tag), tag) if block.value(tag) else None


def _named_group(block: Block) -> gemmi.SpaceGroup | None:
    """The cell's angles tell the two rhombohedral settings apart."""
    alpha, gamma = _parameter(block, "angle_alpha") or 90, _parameter(block, "angle_gamma")
    rhombohedral = abs((gamma or alpha) - alpha) < 0.5 and (alpha != 90 or gamma is not None)
    return named_group(block, rhombohedral)


def read_cell(block: Block) -> np.ndarray:
    """In angstrom. What the crystal system fixes may be left out."""
    a, b, c = (_parameter(block, f"length_{axis}") for axis in "abc")
    angles = [_parameter(block, f"angle_{name}") for name in ("alpha", "beta", "gamma")]
    group = _named_group(block) if None in (b, c, *angles) else None
    rhombohedral = group is not None and group.ext == "R"
    index = group.number if group else 1
    b = a if b is None and index >= 75 else b
    c = a if c is None and (index >= 195 or rhombohedral) else c
    usual = [angles[0] or 90] * 3 if rhombohedral else [90, 90, 120 if 143 <= index < 195 else 90]
    line = block.line("_cell_length_a")
    if a is None or b is None or c is None:
        raise line.error("the cell is incomplete. Give _cell_length_a, _cell_length_b and _cell_length_c.")
    cell = cell_of_parameters(
        [a, b, c], [u if x is None else x for x, u in zip(angles, usual, strict=True)], line
    )
    check_cell(cell, np.zeros((1, 3)), line, [])
    return cell


def _matrices(operations: Iterable[gemmi.Op]) -> np.ndarray:
    return np.array([operation.float_seitz() for operation in operations])


def check_operation_count(line: Line, count: int) -> None:
    if count > MAX_OPERATIONS:
        raise line.error(f"{count} operations is past the limit of {MAX_OPERATIONS}.")


def _coefficient(digits: str) -> float:
    """A rounded decimal, such as 0.3333, stands for its fraction."""
    exact = Fraction(digits or 1).limit_denominator(24)
    return float(exact) if abs(exact - float(digits or 1)) < 1e-3 else float(digits)


def operation(line: Line, triplet: str) -> np.ndarray:
    """The 4 x 4 matrix of a triplet such as -x,y+1/2,z.

    A magnetic supercell has terms such as 2x and 1/5, which gemmi does not read.
    """
    rows = re.sub(r"(?<![0-9])\s|\s(?![0-9])", "", triplet.lower()).split(",")
    if len(rows) != 3 or not all(map(_SUM.fullmatch, rows)):
        raise line.error(f"{quoted(triplet)} is not a symmetry operation. Write one as -x,y+1/2,z.")
    matrix = np.diag([0.0, 0.0, 0.0, 1.0])
    for index, row in enumerate(rows):
        for sign, term in re.findall("([-+]?)([^-+]+)", row):
            variable = re.search("[xyz]", term)
            numerator, *denominators = re.sub("[*xyz]", "", term).split("/")
            value = _coefficient(numerator) / math.prod(map(int, denominators))
            matrix[index, "xyz".index(variable[0]) if variable else 3] += -value if sign == "-" else value
    return matrix


def _listed(block: Block, tag: str) -> np.ndarray:
    check_operation_count(block.line(tag), len(block.column(tag)))
    return np.array([np.eye(4), *map(operation, block.row_lines(tag), block.column(tag))])


def _residues(matrices: np.ndarray) -> set[bytes]:
    """The operations, whole lattice translations aside."""
    whole = np.round(24 * matrices).astype(int)
    whole[:, :3, 3] %= 24
    return {matrix.tobytes() for matrix in whole}


def _settings(block: Block, warnings: list[str]) -> list[np.ndarray]:
    group = _named_group(block)
    if tag := block.tag(*_OPERATIONS):
        listed = _listed(block, tag)
        if group is not None and len(block.column(tag)) < len(group.operations()):
            named = _matrices(group.operations())
            # Some writers list only part of the group. The identity alone may mean that all sites are given.
            if len(block.column(tag)) > 1 and _residues(listed) <= _residues(named):
                return [named]
            warnings.append(
                f"{block.line(tag)}: {len(block.column(tag))} operations are listed, but {group.xhm()} has "
                f"{len(group.operations())}. Only the listed ones are applied: check that no site is missing."
            )
        return [listed]
    if block.tag(*_HALL):
        try:
            return [_matrices(gemmi.symops_from_hall(block.value(*_HALL)))]
        except (RuntimeError, ValueError):
            pass  # the other names may serve
    if group is None:
        if tag := block.tag(*NAME, *_HALL, *NUMBER):
            raise block.line(tag).error(
                f"the space group {quoted(block.value(tag))} is not known. List its operations under "
                f"{_OPERATIONS[0]}."
            )
        warnings.append(f"{block.path} names no space group, so its sites are taken as the whole cell (P1).")
        return [np.eye(4)[None]]
    warn_of_doubts(block, group, warnings)
    origin = block.value("_space_group_it_coordinate_system_code")
    if group.ext in "12" and not names_origin(block):
        origins = [origin] if origin in ("1", "2") else ["1", "2"]
        return [_matrices(gemmi.find_spacegroup_by_name(f"{group.hm}:{o}").operations()) for o in origins]
    return [_matrices(group.operations())]


def read_groups(block: Block, warnings: list[str]) -> list[Group]:
    """The ordinary space group, for each origin that the file may mean."""
    return [Group(matrices) for matrices in _settings(block, warnings)]


def check_fit(block: Block, group: Group, cell: np.ndarray) -> None:
    turns = group.rotations(cell)
    if np.abs(turns @ turns.transpose(0, 2, 1) - np.eye(3)).max() > 0.02:
        raise block.line(*block.tags("_magn_operation_xyz"), *_OPERATIONS, *NAME, *_HALL, *NUMBER).error(
            "the symmetry does not fit the cell's lengths and angles. Check the space group and its setting."
        )
