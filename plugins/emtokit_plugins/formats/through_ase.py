"""The other structure files that ASE reads."""

from __future__ import annotations

import contextlib
import io
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import ase.io
import numpy as np
from ase.io.formats import UnknownFileTypeError, filetype, ioformats

from emtokit.errors import InputError
from emtokit.protocols import Reading
from emtokit.toolkit import object_section, read_bytes

# Databases, folders, and formats that some ASE releases read by running code from the file.
_NOT_READ = {"mysql", "postgresql", "db", "bundletrajectory", "gpw", "octopus-in"}
_READ_ELSEWHERE = {"cif", "vasp"}  # ASE's CIF reader can lose shared sites


@contextlib.contextmanager
def _clean_copy(path: Path, text: str) -> Iterator[str]:
    """ASE opens files itself, and knows neither byte-order marks nor UTF-16. `text` is empty if binary."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name.removesuffix(".gz"))
        copy.write_bytes(text.encode() or read_bytes(path))
        yield str(copy)


def format_name(path: Path, text: str) -> str | None:
    with _clean_copy(path, text) as copy:
        try:
            name = filetype(copy)
        except (UnknownFileTypeError, OSError, ValueError):
            return None
    readable = name in ioformats and name not in _NOT_READ | _READ_ELSEWHERE and ioformats[name].can_read
    return name if readable and (text or ioformats[name].isbinary) else None


def read(path: Path, text: str) -> Reading:
    name = format_name(path, text)
    notes: list[str] = []
    with _clean_copy(path, text) as copy, warnings.catch_warnings(action="ignore"):
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                atoms = ase.io.read(copy, index=-1, format=name, do_not_split_by_at_sign=True)
        except Exception as error:  # ASE's readers raise whatever the file trips them into
            reason = f"{type(error).__name__}: {str(error).replace(copy, path.name)[:200]}"
            raise InputError(
                f"{path} cannot be read as {name} ({reason}). Check the file, or export it as CIF or POSCAR."
            ) from error
    computed = getattr(atoms.calc, "results", {}).get("magmoms", ())
    if np.any(computed) and not atoms.get_initial_magnetic_moments().any():
        notes.append(
            "its computed moments are not used. To start from them, save them as the initial moments, or set "
            "structure.sites.N.moments_mub."
        )
    try:
        return Reading(
            {"structure": object_section(atoms, notes)}, tuple(f"{path}: {note}" for note in notes)
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
