"""The inputs that are timed."""

from __future__ import annotations

import math
import random
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from validation.comparison import AS_FORTRAN, alloy, tilted

Input = Mapping[str, Any]

BRASS_A_BOHR, BRASS_KMESH = 5.5, 20
IRON_A_BOHR, IRON_KMESH = 5.4, 21
SPHERICAL = {"full_potential": False}
"""Single calculations are timed without the full potential, which the CPA peers lack."""

BRASS = {
    "structure": alloy("bcc", "CuZn", a_bohr=BRASS_A_BOHR),
    "model": SPHERICAL | {"xc": "lda"},
    "numerics": {"kmesh": BRASS_KMESH},
}
IRON = {
    "structure": alloy("bcc", "Fe", a_bohr=IRON_A_BOHR),
    "model": SPHERICAL | {"xc": "lda"},
    "numerics": {"kmesh": IRON_KMESH},
}
CANTOR = {
    "structure": alloy("fcc", "CoCrFeMnNi", radius_bohr=2.607143),
    "model": {**AS_FORTRAN, "magnetism": "dlm"},
    "numerics": {"kmesh": 20},
}
CANTOR_ELASTIC = {"workflow": "elastic", "structure": alloy("fcc", "CoCrFeMnNi"), "model": CANTOR["model"]}
DEFAULT_ELASTIC = {**CANTOR_ELASTIC, "model": {"magnetism": "dlm"}}
STEEL_FAULT = {
    "workflow": "stacking-fault",
    "structure": alloy("fcc", "Fe70Cr18Ni12", a_angstrom=3.59),
    "model": {"magnetism": "dlm"},
    "options": {"temperature_k": 200},
}
INVAR_SPIRALS = {"workflow": "spirals", "structure": alloy("fcc", "Fe65Ni35", radius_bohr=2.62)}
REFRACTORY_ORDER = {"workflow": "ordering", "structure": alloy("bcc", "MoNbTaW", radius_bohr=3.02)}
HARD_MAGNET = {
    "workflow": "anisotropy",
    "structure": alloy("L10", ["Fe", "Pt"], radius_bohr=2.8, c_over_a=0.962),
}
CANTOR_RESISTIVITY = {**DEFAULT_ELASTIC, "workflow": "resistivity"}
BARIA = {"workflow": "eos", "structure": {"lattice": "B1", "sublattices": ["Ba", "O"]}}
TILTED = {
    "structure": tilted("MnFeCoNi", 6, 2.6086),
    "model": SPHERICAL | {"magnetism": "dlm", "semicore": "none"},
}

_FCC_CUBE, _BCC_CUBE = ((0, 0, 0), (0, 0.5, 0.5), (0.5, 0, 0.5), (0.5, 0.5, 0)), ((0, 0, 0), (0.5, 0.5, 0.5))


def _block(
    a_angstrom: float, cube: Sequence[Sequence[float]], cubes: Sequence[int], occupants: Sequence[str]
) -> Input:
    places = [np.add(corner, site) / cubes for corner in np.ndindex(*cubes) for site in cube]
    sites = [{"position": p.tolist(), "composition": own} for p, own in zip(places, occupants, strict=True)]
    return {
        "structure": {"cell_angstrom": (a_angstrom * np.diag(cubes)).tolist(), "sites": sites},
        "model": SPHERICAL,
    }


def _shuffled(elements: Sequence[str], count: int) -> list[str]:
    occupants = list(elements) * (count // len(elements))
    random.Random(1).shuffle(occupants)
    return occupants


def aluminium_with(guest: str, cubes: Sequence[int]) -> Input:
    """A block of fcc cubes, with `guest` on one site. It keeps its centre of inversion."""
    return _block(4.04, _FCC_CUBE, cubes, [guest] + ["Al"] * (4 * math.prod(cubes) - 1))


def without_symmetry(cubes: Sequence[int]) -> Input:
    """Al with a quarter each of Mg and Si at random. A small block has sites displaced too, or it keeps mirrors."""
    cell = _block(4.1, _FCC_CUBE, cubes, _shuffled(["Al", "Mg", "Al", "Si"], 4 * math.prod(cubes)))
    if math.prod(cubes) == 1:
        cell["structure"]["sites"][0]["position"] = [0.01, 0.02, 0.03]
    return cell


def on_mesh(sections: Input, kmesh: int | list[int]) -> Input:
    return {**sections, "numerics": {**sections.get("numerics", {}), "kmesh": kmesh}}


def vacancy_cell(quick: bool) -> Input:
    return on_mesh(aluminium_with("Va", (1, 1, 2)), 4) if quick else aluminium_with("Va", (2, 2, 2))


def random_cell() -> Input:
    return on_mesh(_block(3.23, _BCC_CUBE, (2, 2, 4), _shuffled(["Nb", "Mo", "Ta", "W"], 32)), [4, 4, 2])


def cementite() -> Input:
    from ase.spacegroup import crystal

    orbits = [(0.0361, 0.25, 0.837), (0.1768, 0.0681, 0.3322), (0.8764, 0.25, 0.4383)]
    atoms = crystal(["Fe", "Fe", "C"], orbits, spacegroup=62, cellpar=[5.0357, 6.7332, 4.4877, 90, 90, 90])
    pairs = zip(atoms.get_scaled_positions().tolist(), atoms.symbols, strict=True)
    sites = [{"position": position, "composition": symbol} for position, symbol in pairs]
    return {"structure": {"cell_angstrom": atoms.cell[:].tolist(), "sites": sites}, "model": SPHERICAL}


SMALL_ELASTIC = {"workflow": "elastic", "structure": alloy("fcc", "Al"), "numerics": {"kmesh": 12, "lmax": 2}}
