"""Readers of structure files and input decks. Each is imported only when a file needs it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from emtokit.errors import InputError
from emtokit.hookspecs import hookimpl
from emtokit.protocols import Format, Reading


@dataclass(frozen=True)
class TextFormat:
    name: str
    description: str
    file_names: str
    signature: str
    """Patterns for the file's name and for its text. Either is enough, but the text counts first."""
    revision: int = 1

    def signed(self, text: str) -> bool:
        return re.search(self.signature, text, re.I | re.M) is not None

    def recognises(self, path: Path, text: str) -> bool:
        named = re.search(self.file_names, path.name, re.I) is not None and text != ""
        return self.signed(text) or (named and not any(other.signed(text) for other in _TEXT_FORMATS))

    def read(self, path: Path, text: str, companion: Path | None) -> Reading:
        reader = import_module(f"{__name__}.{self.name}")
        if self.name == "kgrn":
            return reader.read(path, text, companion)
        _refuse_companion(path, companion)
        return reader.read(path, text)


@dataclass(frozen=True)
class AseFormats:
    """The other structure files that ASE reads."""

    name: str = "ase"
    revision: int = 1

    def recognises(self, path: Path, text: str) -> bool:
        from emtokit_plugins.formats import through_ase

        return through_ase.format_name(path, text) is not None

    def read(self, path: Path, text: str, companion: Path | None) -> Reading:
        from emtokit_plugins.formats import through_ase

        _refuse_companion(path, companion)
        return through_ase.read(path, text)


def _refuse_companion(path: Path, companion: Path | None) -> None:
    if companion is not None:
        raise InputError(f"{companion} goes with a KGRN deck, and {path} is not one. Leave out --kstr.")


_NUMBER = r"[ \t]*[-+]?[0-9.][-+0-9.ed]*"
_VECTOR_LINE = rf"{_NUMBER}[ \t]{_NUMBER}[ \t]{_NUMBER}(?:[ \t].*)?\n"
_TEXT_FORMATS = (
    TextFormat(
        "kgrn",
        "KGRN and KSTR input files of the Fortran EMTO code.",
        r"\.(kgrn|kstr)$",
        r"\A\s*(KGRN|KSTR)\b.*\n\s*JOBNAM|^[ \t]*Symb[ \t]+IQ[ \t]+IT\b",
    ),
    TextFormat(
        "cif",
        "Crystallographic information files, with shared sites and magnetic moments.",
        r"\.m?cif$",
        r"^[ \t]*_cell[_.]length_a\b",
    ),
    TextFormat(
        "poscar",
        "POSCAR and CONTCAR files of VASP.",
        r"^(POSCAR|CONTCAR)|\.(vasp|poscar|contcar)$",
        rf"\A.*\n{_NUMBER}(?:[ \t].*)?\n(?:{_VECTOR_LINE}){{3}}(?:[ \t]*[a-z].*\n)?[ \t]*[0-9].*\n"
        r"[ \t]*(?:sel|dir|car)(?!.*configuration)",
    ),
)


@hookimpl
def emtokit_format() -> list[Format]:
    return [*_TEXT_FORMATS, AseFormats()]
