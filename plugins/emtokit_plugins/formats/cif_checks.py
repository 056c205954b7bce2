"""The finished cell against what a CIF says of it: the formula, Z and the multiplicities."""

from __future__ import annotations

import math
import re
from collections import Counter

from emtokit.structure import VACANCY
from emtokit.toolkit import is_real_symbol, quoted
from emtokit_plugins.formats.cif_block import Block
from emtokit_plugins.formats.cif_orbits import Orbit

_FORMULA = ("_chemical_formula_sum", "_chemical_formula_structural")
_AMOUNT = r"([0-9]*\.?[0-9]+)?"
_TERM = rf"([A-Z][a-z]?){_AMOUNT}"

ROUNDED_FORMULA = 0.01
"""The atomic fraction by which a formula's rounding may miss the cell."""


def _multiplied(bracket: re.Match[str]) -> str:
    factor = float(bracket[2] or 1)
    return (
        " ".join(f"{symbol}{float(n or 1) * factor:f}" for symbol, n in re.findall(_TERM, bracket[1])) + " "
    )


def read_formula(block: Block) -> dict[str, float]:
    """The amount of each element, or nothing if the text is not a formula."""
    typed = block.value(*_FORMULA)[:1000].replace("~", "")
    for text in (typed, typed.title()):  # the second for FE3 C
        for _ in range(3):
            text = re.sub(rf"[(\[]([^()\[\]]*)[)\]]{_AMOUNT}", _multiplied, text)
        amounts: Counter[str] = Counter()
        for symbol, amount in re.findall(_TERM, text):
            amounts["H" if symbol == "D" else symbol] += float(amount or 1)  # type: ignore[assignment]
        if all(map(is_real_symbol, amounts)) and not re.search("[a-z]", re.sub(_TERM, "", text)):
            return {symbol: amount for symbol, amount in amounts.items() if amount}
    return {}


def _contents(orbits: list[Orbit]) -> dict[str, float]:
    counts: dict[str, float] = {}
    for orbit in orbits:
        for atom in orbit.atoms:
            if atom.element != VACANCY:
                counts[atom.element] = counts.get(atom.element, 0) + atom.occupancy * len(orbit.positions)
    return counts


def formula_gap(orbits: list[Orbit], formula: dict[str, float]) -> float:
    """The largest difference of an atomic fraction between the cell and the formula."""
    counts = _contents(orbits)
    whole, stated = sum(counts.values()) or 1, sum(formula.values())
    return max((abs(counts.get(e, 0) / whole - n / stated) for e, n in formula.items()), default=0.0)


def wrong_multiplicities(orbits: list[Orbit], operations: int) -> list[str]:
    """A warning for each orbit whose size is not the one that the file states."""
    return [
        f"{atom.line}: {quoted(atom.label)} has the multiplicity {atom.multiplicity}, but the symmetry puts "
        f"it on {len(orbit.positions)} sites. Check its coordinates, and the space group's setting."
        for orbit in orbits
        for atom in orbit.atoms
        # SHELXL writes the order of the site's symmetry under this name.
        if atom.multiplicity not in (None, 0, len(orbit.positions), operations / len(orbit.positions))
        and not orbit.repeats
    ]


def wrong_formula(block: Block, orbits: list[Orbit], formula: dict[str, float]) -> list[str]:
    """A warning if the cell does not hold the formula's elements, its proportions, or Z formula units."""
    if not formula:
        return []
    counts, units = _contents(orbits), block.value("_cell_formula_units_z")
    stated, held = quoted(block.value(*_FORMULA)), " ".join(f"{e}{n:.4g}" for e, n in counts.items())
    start = f"{block.line(*_FORMULA)}: the formula is {stated}"
    if missing := sorted(formula.keys() - counts.keys()):
        return [
            f"{start}, but no site holds {', '.join(missing)}. The cell is taken as listed, {held}: add the "
            "missing atoms if they belong."
        ]
    if counts.keys() - formula.keys() or formula_gap(orbits, formula) > ROUNDED_FORMULA:
        return [f"{start}, but the sites give {held}, which is used. Check the sites and the space group."]
    if not re.fullmatch("[1-9][0-9]{0,3}", units):
        return []
    found = sum(counts.values()) / sum(formula.values())
    # pymatgen writes the whole cell as the formula, and counts Z in reduced ones.
    is_whole_cell = math.isclose(found, 1, rel_tol=0.05) and int(units) <= max(formula.values())
    if is_whole_cell or math.isclose(found, int(units), rel_tol=0.05):
        return []
    return [f"{start} with Z = {units}, but the sites give {held}, which is used. Check the space group."]
