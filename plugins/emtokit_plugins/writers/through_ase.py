"""The structure files that ASE writes. Each is read back, which shows what its format has lost."""

from __future__ import annotations

import contextlib
import io
import tempfile
import warnings as python_warnings
from pathlib import Path
from typing import Any

import ase.io
import numpy as np
from ase.geometry import get_distances
from ase.io.formats import UnknownFileTypeError, filetype, ioformats

from emtokit.ase import to_atoms
from emtokit.calculation import MAX_SITES
from emtokit.errors import EmtokitError, InputError
from emtokit.protocols import Writing
from emtokit.structure import Structure
from emtokit_plugins.writers.common import occupied, warn_of_unset_moments

_BY_ENDING = {".vasp": "vasp", ".contcar": "vasp", ".lmp": "lammps-data", ".data": "lammps-data"}
_NOT_WRITTEN = {"mysql", "postgresql", "db", "bundletrajectory", "xtd", "cif", "castep-md"}
"""Databases, folders and a pair of files; CIF, which has its own writer; and .md, which suggests Markdown."""
_OPTIONS: dict[str, dict[str, Any]] = {"vasp": {"direct": True}, "lammps-data": {"masses": True}}
_READING: dict[str, dict[str, Any]] = {"castep-cell": {"calculator_args": {"keyword_tolerance": 3}}}
"""Otherwise ASE starts CASTEP to ask for its keywords."""
_WITH_VECTOR_MOMENTS = {"extxyz", "traj", "json"}
_ROUNDING_ANGSTROM = 0.03
"""The coarsest format, that of GROMACS, gives each coordinate to 0.01 Å."""


def format_name(path: Path) -> str | None:
    if path.suffix == ".34" and path.stem != "fort":  # Fe0.66Ni0.34 is not a file of CRYSTAL.
        path = path.with_suffix("")
    try:
        # The folder keeps ASE from taking the name for that of a folder here, or for a database's address.
        name = _BY_ENDING.get(path.suffix.lower()) or filetype(f"none/{path.name}", read=False)
    except UnknownFileTypeError:
        return None
    known = name in ioformats and name not in _NOT_WRITTEN
    return name if known and ioformats[name].can_write and ioformats[name].can_read else None


def write(path: Path, structure: Structure) -> Writing:
    warnings: list[str] = []
    structure = occupied(path, structure, warnings)
    name = str(format_name(path))
    axes = {site.direction for site in structure.sites if site.moments_mub}
    if len(axes) == 1 and None not in axes and name not in _WITH_VECTOR_MOMENTS:
        warnings.append(f"{path} leaves out the axis of the moments, which a .mcif or .xyz file keeps.")
        structure = structure.without_directions()
    # Sites of one element stand together, as POSCAR needs.
    order = [site.composition for site in structure.sites]
    sites = sorted(structure.sites, key=lambda site: order.index(site.composition))
    atoms = to_atoms(Structure.of(structure.cell, sites))
    content, back = _written(path, name, atoms)
    if not _same_crystal(atoms, back):
        raise InputError(f"{path}: the format {name} cannot hold this periodic cell. Write a .cif file.")
    if _occupancies(back) != _occupancies(atoms):
        raise InputError(
            f"{path}: the format {name} cannot hold a site that is shared or partly empty. "
            "End the name in .cif, .xyz, .traj or .toml."
        )
    moments, kept = (each.get_initial_magnetic_moments().ravel() for each in (atoms, back))
    if kept.shape != moments.shape or not np.allclose(np.sort(kept), np.sort(moments), atol=1e-3):
        remedy = "MAGMOM = " * (name == "vasp") + " ".join(f"{moment:g}" for moment in moments)
        warnings.append(f"{path} leaves out the sites' moments, which a .mcif file keeps. In order: {remedy}")
    elif any(len({moment for _, moment in site.moments_mub}) > 1 for site in sites):
        warnings.append(f"{path} holds only the mean moment of a shared site. A .mcif file keeps each one.")
    if any(moment for site in sites for _, moment in site.moments_mub):
        warn_of_unset_moments(path, structure, warnings)
    return Writing(content, tuple(warnings))


def _same_crystal(atoms: Any, back: Any) -> bool:
    """A format may turn the cell and reorder the atoms, which leaves the distances between them alone."""
    if sorted(back.numbers) != sorted(atoms.numbers):
        return False
    if not np.isclose(back.cell.volume, atoms.cell.volume, rtol=5e-3):
        return False
    return np.allclose(_distances(back), _distances(atoms), rtol=0, atol=_ROUNDING_ANGSTROM)


def _distances(atoms: Any) -> np.ndarray:
    """Between nearest images, sorted, in Å. They are found an atom at a time, to save memory."""
    centres = atoms.positions
    if (
        len(atoms) > MAX_SITES
    ):  # All pairs would take a minute, so the first atom of each element stands for it.
        centres = centres[np.unique(atoms.numbers, return_index=True)[1]]
    rows = [get_distances([centre], atoms.positions, atoms.cell, pbc=True)[1] for centre in centres]
    return np.sort(rows, axis=None)


def _occupancies(atoms: Any) -> list[Any]:
    """Of each atom, and empty for an ordered structure. Some formats turn the tags that key them into numbers."""
    table = {str(tag): shares for tag, shares in atoms.info.get("occupancy", {}).items()}
    return [table.get(str(tag)) for tag in atoms.get_tags()] if table else []


def _written(path: Path, name: str, atoms: Any) -> tuple[bytes, Any]:
    """The file's content, and the atoms that ASE reads from it. Some formats need a real file."""
    try:
        with (
            tempfile.TemporaryDirectory() as folder,
            python_warnings.catch_warnings(action="ignore"),
            contextlib.redirect_stdout(io.StringIO()),
        ):
            scratch = Path(folder, "structure" + path.suffix)
            ase.io.write(scratch, atoms.copy(), format=name, **_OPTIONS.get(name, {}))
            return scratch.read_bytes(), ase.io.read(scratch, format=name, **_READING.get(name, {}))
    except Exception as error:  # ASE's writers raise whatever the structure trips them into
        if isinstance(error, OSError) and error.errno:
            raise EmtokitError(
                f"{path} could not be prepared in the temporary folder ({error.strerror}). Check the disk "
                "space and quota, or set TMPDIR."
            ) from error
        raise InputError(
            f"{path}: ASE cannot write this structure as {name} ({type(error).__name__}: {error}). "
            "Write a .cif file or a POSCAR."
        ) from error
