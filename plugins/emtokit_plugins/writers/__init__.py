"""Writers of structure files. Each is imported only when a file needs it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from emtokit.hookspecs import hookimpl
from emtokit.protocols import Writer, Writing
from emtokit.structure import Structure


@dataclass(frozen=True)
class Cif:
    """Writes .cif, with the space group and the occupancies, and .mcif, which also holds the moments."""

    name: str = "cif"
    revision: int = 1

    def recognises(self, path: Path) -> bool:
        return path.suffix.lower() in (".cif", ".mcif")

    def write(self, path: Path, structure: Structure) -> Writing:
        from emtokit_plugins.writers import cif

        return cif.write(path, structure)


@dataclass(frozen=True)
class AseFormats:
    """Writes POSCAR, .vasp, .xyz, .traj, .xsf, .lmp and ASE's other formats of periodic structures."""

    name: str = "ase"
    revision: int = 1

    def recognises(self, path: Path) -> bool:
        from emtokit_plugins.writers import through_ase

        return through_ase.format_name(path) is not None

    def write(self, path: Path, structure: Structure) -> Writing:
        from emtokit_plugins.writers import through_ase

        return through_ase.write(path, structure)


@hookimpl
def emtokit_writer() -> list[Writer]:
    return [Cif(), AseFormats()]
