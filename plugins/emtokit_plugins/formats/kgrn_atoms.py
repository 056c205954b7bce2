"""A KGRN deck's table of components, and its atomic configurations."""

from __future__ import annotations

import itertools
import os
import re
from dataclasses import dataclass

from emtokit.structure import VACANCY
from emtokit.toolkit import (
    SYMBOLS,
    find_element,
    quoted,
    read_text,
    semicore_candidates,
    shells,
    usual_valence,
)
from emtokit_plugins.formats.common import NUMBER, Line, fields, numbered_lines
from emtokit_plugins.formats.deck import Deck, entries

_SYNONYMS = {"m(split)": "splt", "split": "splt", "fxm": "fix", "theta": "teta"}
# Where each field ends, for rows whose numbers have run together.
_ENDS = {
    "iq it ita nz conc sm(s) s(ws) ws(wst) qtr splt fix": (6, 9, 12, 15, 19, 26, 33, 40, 47, 52, 57, 60),
    "iq it ita nrm conc a_scr b_scr teta phi fix splt": (4, 8, 12, 16, 20, 30, 37, 43, 51, 59, 62, 71),
}
_HUBBARD_HEADING = re.compile(r"[uj]_?([spdf]|\(.*)?")
_ORBITAL_ROWS = ("n", "kappa", "occup", "valen")


@dataclass(frozen=True)
class Row:
    line: Line
    element: str
    site: int
    """IQ, from 1."""
    fixed: bool
    values: dict[str, float]
    """By the heading in lower case."""
    hubbard: tuple[float, ...] = ()
    """The numbers after the usual columns. The DMFT branch has U for each l there, and then J."""
    hubbard_shell: str = ""
    """The letter of a heading such as U(d)."""

    @property
    def concentration(self) -> float:
        return self.values["conc"]

    @property
    def moment(self) -> float:
        return self.values.get("splt", 0.0)


def _cells(line: Line, headings: list[str]) -> tuple[dict[str, str], list[str]]:
    """The words under each heading, and those that follow."""

    def complete(words: list[str]) -> bool:
        cells = dict(zip(headings, words, strict=False))
        numbers = all(NUMBER.fullmatch(cells.get(name, "")) for name in headings if name != "fix")
        return numbers and cells.get("fix", "").upper() in ("", "Y", "N")

    text = re.split("[!#]", line.text)[0]
    words = fields(re.sub(r"(?<=[0-9.])([YNyn])\b", r" \1", text))[1:]
    if not complete(words) and (ends := _ENDS.get(" ".join(headings))):
        words = [text[start:end].strip() for start, end in itertools.pairwise(ends)] + fields(
            text[ends[-1] :]
        )
    if not complete(words):
        raise line.error(
            f"the row {quoted(line.text.strip())} does not fit the heading. Give a number for each column, "
            "with spaces between."
        )
    return dict(zip(headings, words, strict=False)), words[len(headings) :]


def _element(line: Line, charge: float | None) -> str:
    """Symb may be decorated, as in Fe1, or be a free name if NZ is there."""
    name = line.text.split()[0]
    letters = re.match("[A-Za-z]*", name)[0]  # type: ignore[index]
    symbol = VACANCY if letters.lower() in ("e", "em", "va", "vac") else find_element(letters)
    if charge is None:
        symbol = symbol or find_element(letters[:2])
        if symbol is None:
            raise line.error(
                f"{quoted(name)} is not an element. Use H to Cm, or E, Em or Va for an empty site."
            )
        return symbol
    if charge == 0 and letters.lower() == "es":
        return VACANCY
    if charge not in range(len(SYMBOLS)):
        raise line.error(f"NZ is {charge:g}. Give a whole number from 0 to {len(SYMBOLS) - 1}.")
    if symbol not in (None, SYMBOLS[int(charge)]):
        raise line.error(
            f"{name} does not have NZ = {charge:g}; {SYMBOLS[int(charge)]} does. Correct one of them."
        )
    return SYMBOLS[int(charge)]


def read_rows(deck: Deck) -> list[Row]:
    header = next((line for line in deck.lines if re.match(r"\s*Symb\s", line.text, re.I)), None)
    if header is None:
        raise deck.lines[-1].error(
            "the deck ends without its table of atoms, which starts with Symb. Add it."
        )
    headings = [_SYNONYMS.get(word, word) for word in header.text.lower().replace("|", " ").split()[1:]]
    headings = list(itertools.takewhile(lambda word: not _HUBBARD_HEADING.fullmatch(word), headings))
    if not {"iq", "conc"} <= set(headings):
        raise header.error("the heading lacks IQ or CONC. Restore it.")
    shell = re.search(r"\su[_(]?([spdf])\b", header.text.lower())
    rows = []
    for line in deck.lines[deck.lines.index(header) + 1 :]:
        if re.match(r"\s*(\*|atom\b|spin|[\w.]+\s*=)", line.text, re.I):
            break
        if line.text.lstrip()[0] in "!#":
            continue
        cells, rest = _cells(line, headings)
        values = {name: line.real(cell, name.upper()) for name, cell in cells.items() if name != "fix"}
        if values["conc"] < 0:
            raise line.error("CONC is negative. Give 0 or more.")
        site = line.whole(cells["iq"], "IQ")
        line.check_count(site)
        hubbard = tuple(line.real(word, "U or J") for word in itertools.takewhile(NUMBER.fullmatch, rest))
        fixed = cells.get("fix", "").upper() == "Y"
        element = _element(line, values.get("nz"))
        rows.append(Row(line, element, site, fixed, values, hubbard, shell[1] if shell else ""))
    if not rows:
        raise header.error("the table of atoms is empty. Add a row for each component.")
    return rows


@dataclass(frozen=True)
class _Configuration:
    line: Line
    electrons: dict[str, float]
    valence: frozenset[str]
    core: frozenset[str]
    """Occupied shells. A shell whose two j are treated differently is in both."""


def _configuration(start: Line, rows: list[Line]) -> _Configuration:
    table: list[list[float]] = []
    for name, line in zip(_ORBITAL_ROWS, [*rows, *[start] * 4], strict=False):
        label, *words = fields(re.sub(r"(?<=[A-Za-z])-", " -", line.text))
        if label.lower() != name or (table and len(words) != len(table[0])):
            raise line.error(
                "an atom needs the rows n, Kappa, Occup and Valen, of equal length. Correct them."
            )
        table.append([line.real(word, label) for word in words])
    electrons: dict[str, float] = {}
    valence: set[str] = set()
    core: set[str] = set()
    for n, kappa, occupation, flag in zip(*table, strict=True):
        if kappa not in (-1, 1, -2, 2, -3, 3, -4):
            raise rows[1].error(f"Kappa is {kappa:g}, which is no s, p, d or f state. Correct it.")
        shell = f"{n:g}{'spdf'[int(kappa if kappa > 0 else -kappa - 1)]}"
        if occupation:
            electrons[shell] = electrons.get(shell, 0) + occupation
            (valence if flag else core).add(shell)
    return _Configuration(start, electrons, frozenset(valence), frozenset(core))


def _configurations(lines: list[Line]) -> dict[str, list[_Configuration]]:
    found: dict[str, list[_Configuration]] = {}
    for index, line in enumerate(lines):
        if re.match(r"\s*Iz\s*=", line.text, re.I):
            charge = line.whole(entries(line.text)[0][1], "Iz")
            if 0 < charge < len(SYMBOLS):
                found.setdefault(SYMBOLS[charge], []).append(
                    _configuration(line, lines[index + 1 : index + 5])
                )
    return found


def read_semicore(deck: Deck, elements: list[str], frozen: bool, warnings: list[str]) -> dict[str, list[str]]:
    """The shells that the deck takes into the valence beside the usual ones."""
    found = _configurations(deck.lines)
    library = deck.path.parent / deck.files.get("FOR098", "")
    if not found and os.path.isfile(library):  # noqa: PTH113 (Path.is_file raises for a name that is too long)
        found = _configurations(
            [line for line in numbered_lines(library, read_text(library)) if line.text.strip()]
        )
    if missing := [symbol for symbol in elements if symbol not in found]:
        place = f"FOR098 = {deck.files['FOR098']}" if "FOR098" in deck.files else "the deck"
        warnings.append(
            f"No configuration of {', '.join(missing)} was found in {place}, so the usual valence shells are "
            "used. Set model.semicore to add others."
        )
    semicore = {}
    for symbol in sorted(found.keys() & elements):
        first, usual = found[symbol][0], set(usual_valence(symbol))
        valence = {shell for each in found[symbol] for shell in each.valence}
        core = {shell for each in found[symbol] for shell in each.core}
        if extra := sorted(valence.intersection(semicore_candidates(symbol))):
            semicore[symbol] = extra
        if moved := sorted(core & (usual | valence)):
            warnings.append(
                f"{first.line}: Valen puts {symbol} {', '.join(moved)} in the core, wholly or in part, "
                "but here it is in the valence."
            )
        if frozen and first.electrons != {shell.label: shell.electrons for shell in shells(symbol)}:
            warnings.append(
                f"{first.line}: the core of {symbol} is frozen in the atom's ground state, not in the deck's "
                "Occup, which shifts the total energy."
            )
    return semicore
