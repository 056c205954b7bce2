"""What ASE's readers of LAMMPS files leave to their caller: knowing one, and whether it names its elements."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from ase.data import atomic_masses

from emtokit.errors import InputError

_MASS_SLACK = 0.005
"""The share by which a mass that was rounded, or taken from another table, may miss the element's."""


def is_data_file(text: str) -> bool:
    """These files have no fixed name."""
    has_box = re.search(r"^[-+0-9.eE \t]+(xlo[ \t]+xhi|avec)\b", text, re.M)
    return bool(has_box and re.search(r"^[ \t]*Atoms\b", text, re.M))


def require_elements(name: str, text: str, atoms: Any) -> None:
    """Without names or masses, ASE takes the types 1, 2, ... for hydrogen, helium and so on."""
    if name == "lammps-data":
        if atoms.has("masses"):
            fits = np.allclose(atoms.get_masses(), atomic_masses[atoms.numbers], rtol=_MASS_SLACK)
            is_named = fits and atoms.numbers.all()  # A mass of 1 is that of ASE's dummy.
        else:
            labels = re.search(r"^[ \t]*Atom Type Labels.*((?:\s+[0-9]+[ \t]+[A-Za-z].*)+)", text, re.M)
            is_named = labels is not None and set(atoms.symbols) <= set(labels[1].split())
        if not is_named:
            raise InputError(
                "the types of atoms are not known as elements. Give each type its element's mass, in a Masses "
                "section."
            )
    elif name.startswith("lammps-dump") and not re.search(r"^ITEM: ATOMS.* (element|mass)\b", text, re.M):
        raise InputError(
            "the types of atoms are not known as elements. Dump the column element, as text, or write a data file "
            "with its Masses."
        )
