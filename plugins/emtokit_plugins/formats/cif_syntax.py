"""A CIF's text as gemmi's document, in spite of flaws in the items that do not describe the crystal.

Databases hold many files whose authors, titles and remarks were edited by hand.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import gemmi

from emtokit.errors import InputError

_MOST_FLAWS = 100
_NEEDED = re.compile(
    r"^[ \t;]*_?(cell[_.](length|angle|modulation|subsystem)|atom_site[_.](?!aniso)|space_group[_.]|symmetry[_.]"
    r"|magnetic_(space_group|atom))"
    r"|^[ \t]*[A-Z]\w*([ \t]+[A-Z]\S*)?([ \t]+-?[0-9]*\.[0-9]\S*){3}"  # the row of an atom or of a moment
    r"|^[ \t0-9'\"]*[-+0-9/]*[xyz][-+0-9/xyz]*,[-+0-9/xyz ]+,",  # that of an operation
    re.I | re.M,
)
_PAIR = re.compile(r"([ \t]*_\S+)[ \t]+([^\s#].*)")


def _document(text: str) -> gemmi.cif.Document:
    return gemmi.cif.read_string(text + "\n", check_level=0)


def _is_valid(item: list[str]) -> bool:
    try:
        _document("\n".join(["data_item", *item]))
    except (ValueError, RuntimeError):
        return False
    return True


def _items(lines: list[str]) -> Iterator[slice]:
    """The lines of each tag with its value, of each loop, and of whatever stands between them."""
    start = 0
    in_heading = in_text = is_complete = False
    for index, line in enumerate(lines):
        word = "" if in_text else (line.split() or [""])[0].lower()
        if word and not word.startswith("#"):
            is_tag = word.startswith("_")
            if is_complete or word.startswith(("loop_", "data_")) or (is_tag and not in_heading):
                yield slice(start, index)
                start = index
                is_complete = word.startswith("data_") or _PAIR.match(line) is not None
            in_heading = word == "loop_" or (is_tag and in_heading)
        in_text ^= line.startswith(";")
    yield slice(start, len(lines))


def _mended(path: Path, text: str, warnings: list[str]) -> str:
    """Each flawed item is quoted anew or emptied, so that all lines keep their numbers."""
    lines = text.split("\n")
    flawed = (item for item in _items(lines.copy()) if not _is_valid(lines[item]))
    skipped = []
    for item in itertools.islice(flawed, _MOST_FLAWS):
        if pair := _PAIR.match(lines[item.start]):
            # The rest of the line is the value, whose quotation marks are missing or do not match.
            value = re.sub(r"\s#.*", "", pair[2]).replace('"', "").strip("' \t")
            lines[item.start] = f'{pair[1]} "{value}"'
        elif not _NEEDED.search("\n".join(lines[item])):
            lines[item] = [""] * len(lines[item])
            skipped.append(str(item.start + 1))
    if skipped:
        warnings.append(
            f"{path}, line {', '.join(skipped[:10])}: what starts there is not valid CIF, and is skipped. It "
            "holds no cell, symmetry, atoms or moments."
        )
    return "\n".join(lines)


def parse(path: Path, text: str, warnings: list[str]) -> gemmi.cif.Document:
    with suppress(ValueError, RuntimeError):
        return _document(text)
    try:
        return _document(_mended(path, text, warnings))
    except (ValueError, RuntimeError) as error:
        found = re.match(r"[^:]*:([0-9]+)\S*(?: in \S+)?:? *(.*)", str(error), re.S)
        line, reason = (found[1], found[2]) if found else (1, str(error))
        raise InputError(
            f"{path}, line {line}: not valid CIF ({reason[:200]}). Check the quotation marks, and that each "
            "row of a loop has a value for every column."
        ) from error
