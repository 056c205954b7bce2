"""A CIF's data block as columns of text, with their lines. gemmi does the parsing."""

from __future__ import annotations

import re
from pathlib import Path
from typing import cast

import gemmi

from emtokit.errors import InputError
from emtokit_plugins.formats.cif_syntax import parse
from emtokit_plugins.formats.common import Line


class Block:
    """Tags are in lower case, with an underscore for the dot of the newer dictionaries."""

    def __init__(self, path: Path, lines: list[str], block: gemmi.cif.Block) -> None:
        self.path, self.name, self._text = path, block.name, lines
        self._columns: dict[str, list[str]] = {}
        self._lines: dict[str, int] = {}
        self._looped: set[str] = set()
        for item in block:
            if item.pair is not None:
                tag, value = cast("tuple[str, str]", item.pair)
                self._add(tag, [value], item.line_number)
            elif item.loop is not None:
                tags, values = list(item.loop.tags), list(item.loop.values)
                for index, tag in enumerate(tags):
                    self._looped.add(self._add(tag, values[index :: len(tags)], item.line_number))

    def _add(self, tag: str, values: list[str], line: int) -> str:
        tag = tag.lower().replace(".", "_")
        values = [gemmi.cif.as_string(value).strip() for value in values]  # ? and . become empty
        if (
            tag.startswith(("_cell_length", "_cell_angle", "_atom_site_fract"))
            and self._columns.get(tag, values) != values
        ):
            raise Line(self.path, line).error(f"{tag} is given twice, with different values. Keep one.")
        self._columns[tag], self._lines[tag] = values, line
        return tag

    def tag(self, *tags: str) -> str | None:
        """The first of these that has a value."""
        return next((tag for tag in tags if any(self._columns.get(tag, ()))), None)

    def tags(self, pattern: str) -> list[str]:
        """Those that match a regular expression, and have a value."""
        return [tag for tag in self._columns if re.search(pattern, tag) and self.tag(tag)]

    def column(self, *tags: str) -> list[str]:
        return self._columns.get(self.tag(*tags) or "", [])

    def value(self, *tags: str) -> str:
        return (self.column(*tags) or [""])[0]

    def line(self, *tags: str) -> Line:
        return Line(self.path, next((self._lines[tag] for tag in tags if tag in self._lines), 1))

    def row_lines(self, tag: str) -> list[Line]:
        """The line of each row of a loop, or that of the loop if its rows do not take one line each."""
        start, count = self._lines[tag], len(self._columns[tag])
        rows: list[Line] = []
        for number, text in enumerate(self._text[start:] if tag in self._looped else (), start + 1):
            if rows and re.match(r"\s*(_|loop_|data_)", text, re.I):
                break
            if not re.match(r"\s*(_|#|$)", text):
                rows.append(Line(self.path, number))
        return rows if len(rows) == count else [self.line(tag)] * count


def read_block(path: Path, text: str, warnings: list[str]) -> Block:
    """The first block that lists atoms."""
    text = re.sub("[\u2010-\u2015\u2212]", "-", re.sub("[\u00a0\u2000-\u200b]", " ", text))
    text = re.sub("[\u201c-\u201e]", '"', re.sub("[\u2018\u2019]", "'", text))
    text = re.sub("[^\t\n -~]", "*", text)  # CIF 1 is ASCII, but names and titles often are not
    # gemmi reads CIF 1, so a list of CIF 2, such as the propagation vector [0 0 1/2], becomes one word.
    text = re.sub(
        r"(?<=\s)\[([-+0-9./(), \t]*)\](?=\s)", lambda found: f"({','.join(found[1].split())})", text
    )
    # A missing block name, or one with spaces, is common in files made by hand.
    text, named = re.subn(r"(?im)^[ \t]*data_(\S*).*", lambda found: f"data_{found[1] or 'unnamed'}", text)
    document = parse(path, text if named else f"data_unnamed {text}", warnings)
    lines = text.split("\n")
    blocks = [Block(path, lines, block) for block in document]
    blocks = [block for block in blocks if block.tag("_atom_site_fract_x", "_atom_site_cartn_x")]
    if not blocks:
        raise InputError(
            f"{path}, line 1: there are no atoms. A CIF lists them under _atom_site_fract_x, y and z."
        )
    if len(blocks) > 1:
        warnings.append(
            f"{path} holds {len(blocks)} structures. Only the first, data_{blocks[0].name}, is used."
        )
    return blocks[0]
