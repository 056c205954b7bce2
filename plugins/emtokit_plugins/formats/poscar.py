"""POSCAR and CONTCAR files of VASP 4, 5 and 6."""

from __future__ import annotations

import itertools
import re
from pathlib import Path

import numpy as np

from emtokit.protocols import Reading
from emtokit.toolkit import find_element, quoted, read_text
from emtokit_plugins.formats.common import (
    NUMBER,
    Line,
    check_cell,
    fields,
    fractional,
    numbered_lines,
    spin_of,
)


def _words(line: Line) -> list[str]:
    return fields(re.split("[!#]", line.text)[0])


def _symbol(name: str) -> str | None:
    """The element of a name such as Fe, Fe_pv, Fe1 or Fe/3a8c."""
    letters = re.match("[A-Za-z]*", name)
    return find_element(letters[0]) if letters else None


def _scale(line: Line, cell: np.ndarray) -> np.ndarray:
    """[xyz]. A negative number is the volume of the cell."""
    words = _words(line) or [""]
    if len(words) >= 3 and all(map(NUMBER.fullmatch, words[:3])):
        factors = line.triple(words, "the scale")
    else:
        factors = [line.real(words[0], "the scale")] * 3
        if factors[0] < 0:
            factors = [(-factors[0] / abs(np.linalg.det(cell))) ** (1 / 3)] * 3
    if min(factors) <= 0:
        raise line.error("the scale makes a singular cell. Give a positive factor, or minus the volume.")
    return np.array(factors)


def _from_title(title: str, counts: list[int]) -> list[str]:
    words = [_symbol(word) for word in title.split()]
    if len(leading := list(itertools.takewhile(bool, words))) == len(counts) and not re.search(
        r"[0-9]", title
    ):
        return [symbol for symbol in leading if symbol]
    formulas = [
        word for word in re.split(r"[\s_,()-]+", title) if re.fullmatch(r"([A-Z][a-z]?[0-9]{0,4})+", word)
    ]
    parts = [re.findall("([A-Z][a-z]?)([0-9]*)", word) for word in formulas]
    found = [pair for part in parts if all(find_element(e) for e, _ in part) for pair in part]
    for candidate in (found, found[: len(counts)] if any(n for _, n in found[: len(counts)]) else []):
        amounts = [int(number or 1) for _, number in candidate]
        # The numbers of a formula show whether its order is that of the counts.
        if len(candidate) == len(counts) and (
            not any(number for _, number in candidate)
            or all(a * sum(counts) == c * sum(amounts) for a, c in zip(amounts, counts, strict=True))
        ):
            return [symbol for symbol, _ in candidate]
    return []


def _unnamed_species(title: Line, counts: list[int], rows: list[Line], warnings: list[str]) -> list[str]:
    """VASP 4 has no line of symbols, so they come from after the coordinates, a POTCAR or the title."""
    firsts = [rows[min(start, len(rows) - 1)] for start in np.cumsum([0, *counts[:-1]])]
    tails = [
        [w for w in fields(re.sub("[!#]", " ", row.text))[3:] if w.upper() not in "TF"] for row in firsts
    ]
    labels = [symbol for tail in tails if tail and (symbol := _symbol(tail[0]))]
    if len(labels) == len(counts):
        return labels
    potcar, source = title.path.with_name("POTCAR"), "the title"
    names = _from_title(title.text[:500], counts)
    if potcar.is_file():
        listed = [_symbol(name) or "" for name in re.findall(r"TITEL\s*=\s*\S+\s+(\S+)", read_text(potcar))]
        if len(listed) == len(counts) and all(listed):
            names, source = listed, str(potcar)
    if not names:
        raise title.error(
            f"the file does not name its {len(counts)} elements. Add a line of symbols above the counts."
        )
    pairs = ", ".join(f"{count} {name}" for name, count in zip(names, counts, strict=True))
    warnings.append(f"{title.path} has no line of symbols. They were taken from {source}: {pairs}.")
    return names


def read(path: Path, text: str) -> Reading:
    lines = numbered_lines(path, text)
    title, rest = lines[0], (line for line in lines[1:] if line.text.strip())

    def take(what: str) -> Line:
        line = next(rest, None)
        if line is None:
            raise lines[-1].error(f"the file ends before {what}. Check that it was copied whole.")
        return line

    scale_line = take("the scale")
    vectors = [take("the lattice vectors") for _ in range(3)]
    cell = np.array([line.triple(_words(line), "a lattice vector") for line in vectors])
    check_cell(cell, np.zeros((1, 3)), vectors[0], [])
    scale = _scale(scale_line, cell)
    cell *= scale

    names: list[str] = []
    line = take("the counts of atoms")
    while (words := _words(line)) and words[0][0].isalpha():  # long lists of species wrap
        for word in words:
            if (symbol := _symbol(word)) is None:
                raise line.error(
                    f"{quoted(word)} is not an element. Give the symbols, then a line of counts."
                )
            names.append(symbol)
        line = take("the counts of atoms")
    counts: list[int] = []
    counts_line = line
    while not counts or len(counts) < len(names):
        words = list(itertools.takewhile(NUMBER.fullmatch, _words(line)))
        if not words:
            raise counts_line.error("there must be one count of atoms for each element. Correct the line.")
        counts += [line.whole(word, "a count of atoms") for word in words]
        line = take("the line Direct or Cartesian")
    if min(counts) < 0 or (names and len(names) != len(counts)):
        raise counts_line.error(
            "there must be one count of atoms, 0 or more, for each element. Correct the line."
        )
    counts_line.check_count(sum(counts))

    if line.text.strip()[0] in "Ss":  # selective dynamics
        line = take("the line Direct or Cartesian")
    mode = line.text.strip()[0].lower()
    if not mode.isalpha():
        raise line.error("the line Direct or Cartesian is missing. Add it above the coordinates.")
    rows = [take(f"all {sum(counts)} positions are given") for _ in range(sum(counts))]
    after = next(rest, None)
    if after and after.number == rows[-1].number + 1 and NUMBER.fullmatch((_words(after) or [""])[0]):
        raise after.error(
            f"there are more positions than the {sum(counts)} that were counted. Correct the counts."
        )
    positions = np.array([row.triple(_words(row), "a position") for row in rows])
    if mode in "ck":
        positions = fractional(cell, positions * scale, vectors[0])
    check_cell(cell, positions, vectors[0], rows)

    warnings: list[str] = []
    names = names or _unnamed_species(title, counts, rows, warnings)
    symbols = [name for name, count in zip(names, counts, strict=True) for _ in range(count)]
    sites = [{"position": p, "composition": {s: 1}} for p, s in zip(positions.tolist(), symbols, strict=True)]
    if any(spins := [spin_of(row.text) for row in rows]):
        sites = [site | {"moments_mub": spin} for site, spin in zip(sites, spins, strict=True)]
    return Reading({"structure": {"cell_angstrom": cell.tolist(), "sites": sites}}, tuple(warnings))
