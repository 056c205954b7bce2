"""The rows of a CIF's table of atoms, each with its element."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from ase.data import atomic_numbers

from emtokit.structure import VACANCY
from emtokit.toolkit import (
    element_of_name,
    find_element,
    is_real_symbol,
    not_an_element,
    quoted,
    restore_thirds,
)
from emtokit_plugins.formats.cif_block import Block
from emtokit_plugins.formats.cif_magnetism import read_moments
from emtokit_plugins.formats.cif_symmetry import number
from emtokit_plugins.formats.common import Line, fractional, spin_of

_SHARE, _SYMBOL = r"([01]?\.[0-9]+)(?:\([0-9]+\))?", r"([A-Z][a-z]?)"
_NOT_SYMBOLS = {"vac": VACANCY, "vacancy": VACANCY, "wat": "O"}
"""Mineral databases label the oxygen of water Wat."""


@dataclass(frozen=True)
class Atom:
    line: Line
    label: str
    kind: str
    """The type symbol as written, which tells Fe2+ from Fe3+."""
    element: str
    position: np.ndarray
    occupancy: float
    multiplicity: int | None
    moment_mub: np.ndarray
    """Cartesian."""


def _shares(name: str) -> list[tuple[str, float]]:
    """The parts of a shared site, written as '0.65Fe + 0.35Ni' in the Pauling File, or as Fe0.65Ni0.35."""
    text = re.sub(r"<sup>.*?</sup>|\s", "", name[:500])
    if re.fullmatch(rf"{_SHARE}{_SYMBOL}(\+{_SHARE}{_SYMBOL})*", text):
        return [(symbol, float(share)) for share, symbol in re.findall(_SHARE + _SYMBOL, text)]
    if re.fullmatch(rf"({_SYMBOL}{_SHARE}[+,/]?){{2,}}", text):
        return [(symbol, float(share)) for symbol, share in re.findall(_SYMBOL + _SHARE, text)]
    return []


def _letters(name: str) -> str:
    return re.split("[^A-Za-z]", name)[0]


def _is_symbol(two: str) -> bool:
    """No crystal holds the heaviest elements, so NO1, NH4 and Og1 are nitrogen and oxygen."""
    number = atomic_numbers.get(two.capitalize(), 0)
    return 0 < number <= atomic_numbers["Es" if two.isupper() else "Lr"]


def _refuse_two_elements(line: Line, name: str) -> None:
    two = re.match(
        r"([A-Z][a-z])[0-9]*[/,+-]?([A-Z][a-z])(?![a-z])|([A-Z][a-z]?)[0-9]*[/,]([A-Z][a-z]?)", name
    )
    if two and len(parts := {find_element(part) for part in two.groups() if part}) == 2 and all(parts):
        raise line.error(f"{quoted(name)} names two elements. Give each a row, with its occupancy.")


@dataclass(frozen=True)
class _Naming:
    """What the rest of the file says about its names."""

    formula: dict[str, float]
    capitals: bool
    """Whether it writes two-letter symbols in capitals, as in TI1."""

    @classmethod
    def of(cls, formula: dict[str, float], names: list[str]) -> _Naming:
        pairs = [name[:2] for name in names if re.match("[A-Z]{2}", name)]
        return cls(formula, any(pair.capitalize() in formula for pair in pairs))

    def element(self, line: Line, name: str, is_type: bool, warnings: list[str]) -> str:
        """Two letters that spell a symbol are that element, whatever the formula says, since it may be stale.

        Only CA and its like are in doubt: calcium in capitals, or carbon A. There the formula decides.
        """
        _refuse_two_elements(line, name)
        letters = _letters(name)
        two, one = letters[:2], find_element(letters[:1])
        if letters in ("D", "T") and (is_type or (letters == "D" and "H" in self.formula)):
            return "H"
        in_doubt = not _is_symbol(two) or (two.isupper() and not self.capitals and not is_type)
        symbol = _NOT_SYMBOLS.get(letters.lower()) or element_of_name(letters)
        if symbol is None and in_doubt and one in self.formula and two.capitalize() not in self.formula:
            symbol = one
        if symbol is None and _is_symbol(two) and find_element(two) is None:
            raise line.error(not_an_element(two))
        if symbol is None and (len(letters) <= 2 or not is_type or two.capitalize() in self.formula):
            symbol = find_element(two) or (None if is_type else one)
        if symbol is None:
            raise line.error(
                f"{quoted(name)} does not name an element. Give its symbol in _atom_site_type_symbol."
            )
        confirmed = symbol in self.formula and (len(symbol) == 2 or not is_real_symbol(two))
        if letters != symbol and symbol != VACANCY and not confirmed and not is_type:
            warnings.append(f"{line}: the label {quoted(name)} was read as {symbol}.")
        return symbol


def _warn_of_stray_labels(atoms: list[Atom], warnings: list[str]) -> None:
    """A label that was edited while its type was not."""
    present = {atom.element for atom in atoms}
    for atom in atoms:
        letters = _letters(atom.label)
        if len(letters) == 2 and find_element(letters) == letters and letters not in {*present, VACANCY}:
            warnings.append(
                f"{atom.line}: the label {quoted(atom.label)} has the type {atom.element}, and the type is used."
            )


def read_atoms(block: Block, cell: np.ndarray, formula: dict[str, float], warnings: list[str]) -> list[Atom]:
    prefix = "_atom_site_fract_" if block.tag("_atom_site_fract_x") else "_atom_site_cartn_"
    lines = block.row_lines(prefix + "x")
    lines[0].check_count(len(lines))

    def column(*names: str) -> list[str]:
        tags = [f"_atom_site_{name}" for name in names]
        values = block.column(*tags) or [""] * len(lines)
        if len(values) != len(lines):
            raise block.line(*tags).error(
                f"{tags[0]} has another number of rows than {prefix}x. Put them in one loop."
            )
        return values

    kinds, occupancies, flags, spins = map(column, ("type_symbol", "occupancy", "calc_flag", "magmom"))
    labels = [label or kind for label, kind in zip(column("label", "id"), kinds, strict=True)]
    multiplicities = column("symmetry_multiplicity", "site_symmetry_multiplicity", "wyckoff_symbol")
    coordinates = {prefix + axis: column(prefix.removeprefix("_atom_site_") + axis) for axis in "xyz"}
    naming, moments, atoms = _Naming.of(formula, labels), read_moments(block, cell, labels), []
    for row, (line, label, kind) in enumerate(zip(lines, labels, kinds, strict=True)):
        occupancy = number(line, occupancies[row], "the occupancy") if occupancies[row] else 1.0
        if flags[row].lower() == "dum" or occupancy == 0:
            warnings.append(f"{line}: {quoted(label)} is a dummy or has no occupancy, and is left out.")
            continue
        position = np.array([number(line, values[row], tag) for tag, values in coordinates.items()])
        if "cartn" in prefix:
            position = fractional(cell, position, line)
        position = np.array([restore_thirds(x, least_digits=3) for x in position.tolist()])
        stated = re.match("[0-9]{1,4}", multiplicities[row])
        spin = number(line, spins[row], "the moment") if spins[row] else spin_of(kind)
        moment = moments.get(label, np.array([0, 0, spin]))
        for name, share in _shares(kind or label) or [(kind or label, 1.0)]:
            element = naming.element(line, name, bool(kind), warnings)
            multiplicity = int(stated[0]) if stated else None
            atoms.append(Atom(line, label, kind, element, position, occupancy * share, multiplicity, moment))
    lines[0].check_count(len(atoms))
    _warn_of_stray_labels(atoms, warnings)
    if set(block.column("_atom_site_attached_hydrogens")) - {"", "0"}:
        warnings.append(
            f"{block.line('_atom_site_attached_hydrogens')}: the attached hydrogens have no coordinates, and "
            "are left out."
        )
    return atoms
