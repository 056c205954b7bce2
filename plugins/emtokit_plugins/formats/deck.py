"""The KEY...=value fields that KGRN and KSTR decks are made of."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from emtokit_plugins.formats.common import Line, numbered_lines

# A value may run into the next key, as in 1.00000000B.......=, so keys are found first.
_KEY = re.compile(r"(?<![A-Za-z(])([A-Za-z(][\w()*^/]{0,15}?(?:\([\w. ]{1,6}\))?)[. ]{0,12}=")
_FILE = re.compile(r"\s*((?:FOR|DIR)[0-9]{3})\s*=(.*)", re.I)


def entries(text: str) -> list[tuple[str, str]]:
    """The keys of a line, in capitals, each with the first word of its value."""
    _, *parts = _KEY.split(text)
    return [
        (key.upper(), (value.split() or [""])[0]) for key, value in zip(parts[::2], parts[1::2], strict=True)
    ]


class Deck:
    """Where a key comes twice, as NITER does, the first counts."""

    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self.lines = [line for line in numbered_lines(path, text) if line.text.strip()]
        self.files: dict[str, str] = {}
        self._fields: dict[str, tuple[Line, str]] = {}
        after_files = False
        for line in self.lines:
            if file := _FILE.match(line.text):
                self.files.setdefault(file[1].upper(), file[2].strip())
            # The line after the files is a title, which may hold anything.
            elif _KEY.match(line.text.lstrip()) and not (after_files and ".=" not in line.text):
                for key, value in entries(line.text):
                    self._fields.setdefault(key, (line, value))
            after_files = file is not None

    def __contains__(self, key: str) -> bool:
        return key in self._fields

    def names(self) -> list[str]:
        return list(self._fields)

    def listing(self, keys: Sequence[str]) -> str:
        return ", ".join(f"{key}={self.word(key)[:20]}" for key in keys[:60])

    def name_unknown_keys(self, known: Collection[str], warnings: list[str]) -> None:
        """A key may end in an index, as QX(IQ) does."""
        if unknown := [key for key in self._fields if re.sub(r"(?<=\w)\(.*\)$", "", key) not in known]:
            warnings.append(
                f"{self.line(unknown[0])}: these settings are not known, and are not used: "
                f"{self.listing(unknown)}. If they change the physics in your version, the results will differ."
            )

    def line(self, key: str) -> Line:
        if key not in self:
            raise self.lines[-1].error(f"the deck ends without {key}. Check that it was copied whole.")
        return self._fields[key][0]

    def word(self, key: str, default: str = "") -> str:
        return self._fields[key][1] or default if key in self else default

    def real(self, key: str, default: float | None = None) -> float:
        if default is not None and not self.word(key):
            return default
        return self.line(key).real(self.word(key), key)

    def whole(self, key: str, default: int | None = None) -> int:
        if default is not None and not self.word(key):
            return default
        return self.line(key).whole(self.word(key), key)
