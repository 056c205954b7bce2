"""The space group that a CIF names, in the setting that its symbol implies."""

from __future__ import annotations

import re

import gemmi

from emtokit.toolkit import quoted
from emtokit_plugins.formats.cif_block import Block

NAME = ("_space_group_name_h-m_alt", "_symmetry_space_group_name_h-m", "_space_group_name_h-m_full")
NUMBER = ("_space_group_it_number", "_symmetry_int_tables_number")

_SEVERAL_AXES = range(3, 75)
"""The monoclinic and orthorhombic groups, whose number does not say which axis is which."""
_STANDARD_SETTINGS = ("", "1", "2", "h", "r", "b", "b1", "abc")


def _shortened(symbol: str) -> str:
    """The short form of a full Hermann-Mauguin symbol without spaces, which is the only form gemmi knows.

    It drops the rotation axes that mirror planes imply: P21/b21/n21/m is Pbnm, and F41/d-32/m is Fd-3m.
    A tetragonal or hexagonal symbol keeps its main axis: P42/m21/n2/m is P42/mnm.
    """
    main_axis = re.match(r"[A-Z][46][1-3]?/[a-z](?!-?3)", symbol, re.I)
    kept = main_axis[0] if main_axis else ""
    is_monoclinic = symbol.count("/") == 1 and "3" not in symbol and not main_axis
    return symbol if is_monoclinic else kept + re.sub(r"[24][12]?/", "", symbol[len(kept) :])


def _with_origin(name: str) -> str:
    """The origin as :1 or :2. ICSD marks it with S or Z, and the Pauling File with O1 or O2."""
    name = re.sub(r"(?i)\s+\((?:no\.? *|#)?[0-9]{2,3}\)$", "", name)
    name = re.sub(r"(?i)(?<=\S) +([SZ])$", lambda found: ":1" if found[1] in "Ss" else ":2", name)
    return re.sub(r"(?i) *[,:]? *\(?(?:o|origin(?: choice)?) *([12])\)?$", r":\1", name)


def names_origin(block: Block) -> bool:
    return re.search(r":\s*[12]$", _with_origin(block.value(*NAME))) is not None


def group_of_symbol(typed: str) -> gemmi.SpaceGroup | None:
    """From a short or a full symbol. A rhombohedral group comes on hexagonal axes."""
    name = re.sub(r"(?i)^(R.*?)[ :]*[HR]$", r"\1", _with_origin(typed))
    symbol, _, setting = re.sub(r"[\s_()]", "", name).partition(":")
    if not symbol or setting.lower() not in _STANDARD_SETTINGS:
        return None
    unbarred = re.sub(r"^([PFI])(43[mncd])$", r"\1-\2", symbol)  # older tables print F-43m as F43m
    for each in (symbol, _shortened(symbol), unbarred):
        if group := gemmi.find_spacegroup_by_name(f"{each}:{setting}") or gemmi.find_spacegroup_by_name(each):
            return group
    return None


def _number(block: Block) -> int | None:
    text = block.value(*NUMBER)
    return int(text) if re.fullmatch("[0-9]{1,3}", text) and 1 <= int(text) <= 230 else None


def named_group(block: Block, rhombohedral: bool) -> gemmi.SpaceGroup | None:
    """By the symbol, else by the number. `rhombohedral` says whether the cell has three equal angles."""
    group = next(filter(None, (group_of_symbol(block.value(tag)) for tag in NAME)), None)
    number = _number(block)
    # A symbol that is not understood may stand for other axes than the number's standard ones.
    if group is None and number and not (block.tag(*NAME) and number in _SEVERAL_AXES):
        group = gemmi.find_spacegroup_by_number(number)
    if group is not None and group.ext in "HR":
        return gemmi.find_spacegroup_by_name(f"{group.hm}:{'R' if rhombohedral else 'H'}")
    return group


def warn_of_doubts(block: Block, group: gemmi.SpaceGroup, warnings: list[str]) -> None:
    """For a file that lists no operations, so that its names are all there is."""
    line, number = block.line(*NAME, *NUMBER), _number(block)
    if number not in (None, group.number):
        warnings.append(
            f"{line}: {group.hm} is space group {group.number}, but the file gives the number {number}. The "
            "symbol is used."
        )
    elif block.tag(*NAME) and not any(group_of_symbol(block.value(tag)) for tag in NAME):
        warnings.append(
            f"{line}: the symbol {quoted(block.value(*NAME))} is not known, so the number is used: {group.hm}."
        )
    elif not block.tag(*NAME) and number in _SEVERAL_AXES:
        warnings.append(
            f"{line}: the number {number} does not say which axis is which, so the standard setting, "
            f"{group.hm}, is used. Add the symbol if the file has another."
        )
