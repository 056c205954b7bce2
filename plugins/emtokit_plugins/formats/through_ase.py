"""The other structure files that ASE reads."""

from __future__ import annotations

import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ase.io
import numpy as np
from ase.io.formats import UnknownFileTypeError, filetype, ioformats

from emtokit.errors import InputError
from emtokit.protocols import Reading
from emtokit.toolkit import object_section, read_bytes
from emtokit_plugins.formats import lammps

# Databases, folders, and formats that some ASE releases read by running code from the file.
_NOT_READ = {"mysql", "postgresql", "db", "bundletrajectory", "gpw", "octopus-in"}
_READ_ELSEWHERE = {"cif", "vasp"}  # ASE's CIF reader can lose shared sites
_LEAST_MOMENT_MUB = 0.1
"""A computed moment below this is induced, or noise."""


@contextlib.contextmanager
def _clean_copy(path: Path, text: str) -> Iterator[str]:
    """ASE opens files itself, and knows neither byte-order marks nor UTF-16. `text` is empty if binary."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, re.sub(r"\.(gz|bz2|xz)$", "", path.name))
        copy.write_bytes(text.encode() or read_bytes(path))
        yield str(copy)


def format_name(path: Path, text: str) -> str | None:
    if lammps.is_data_file(text):
        return "lammps-data"
    with _clean_copy(path, text) as copy:
        try:
            name = filetype(copy)
        except (UnknownFileTypeError, OSError, ValueError):
            return None
    readable = name in ioformats and name not in _NOT_READ | _READ_ELSEWHERE and ioformats[name].can_read
    return name if readable and (text or ioformats[name].isbinary) else None


def _start_from_computed_moments(atoms: Any, notes: list[str]) -> None:
    """Another code's output gives its magnetic order by the moments that it computed."""
    computed = np.array(getattr(atoms.calc, "results", {}).get("magmoms", ()), float)
    if atoms.get_initial_magnetic_moments().any() or not (abs(computed) >= _LEAST_MOMENT_MUB).any():
        return
    vectors = computed.reshape(len(atoms), -1)
    sizes = np.linalg.norm(vectors, axis=1)
    starts = np.zeros_like(vectors)
    for number in np.unique(atoms.numbers[sizes >= _LEAST_MOMENT_MUB]):
        # Noise in the sizes would make equivalent sites differ.
        own = (atoms.numbers == number) & (sizes >= _LEAST_MOMENT_MUB)
        starts[own] = vectors[own] / sizes[own, None] * sizes[own].mean().round(2)
    atoms.set_initial_magnetic_moments(None)
    atoms.set_initial_magnetic_moments(starts.reshape(computed.shape))
    notes.append("its computed moments are the starting ones, with the mean size of each element.")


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
    try:
        lammps.require_elements(str(name), text, atoms)
        _start_from_computed_moments(atoms, notes)
        section = object_section(atoms, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Reading({"structure": section}, tuple(f"{path}: {note}" for note in notes))
