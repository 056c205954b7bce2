"""What the readers share: lines that know their place, Fortran numbers, and the [structure] section."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emtokit.errors import InputError
from emtokit.toolkit import MAX_LISTED_SITES, CellError, check_geometry, quoted

NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*|\.[0-9]+)(?:[deDE][-+]?[0-9]+)?")
LARGEST_NUMBER = 1e9


def fields(text: str) -> list[str]:
    """Words, split also where a minus sign has taken the place of a space."""
    return re.sub(r"(?<=[0-9.])-", " -", text.replace("\u2212", "-")).split()


def spin_of(species: str) -> float:
    """The moment that pymatgen writes into the name of a species, as in Fe2+,spin=-4, or else zero."""
    found = re.search(r"spin=([-+]?[0-9]+\.?[0-9]*)", species)
    return float(found[1]) if found else 0.0


@dataclass(frozen=True)
class Line:
    path: Path
    number: int
    text: str = ""

    def __str__(self) -> str:
        return f"{self.path}, line {self.number}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self}: {message}")

    def real(self, word: str, what: str) -> float:
        value = float(word.lower().replace("d", "e")) if NUMBER.fullmatch(word) else math.nan
        if not abs(value) < LARGEST_NUMBER:
            raise self.error(f"{what} is {quoted(word)}. Give a finite number, with a point for decimals.")
        return value

    def whole(self, word: str, what: str) -> int:
        value = self.real(word, what)
        if not value.is_integer():
            raise self.error(f"{what} is {quoted(word)}. Give a whole number.")
        return int(value)

    def triple(self, words: Sequence[str], what: str) -> list[float]:
        if len(words) < 3:
            raise self.error(f"{what} needs three numbers, but the line is {quoted(self.text.strip())}.")
        return [self.real(word, f"a number of {what}") for word in words[:3]]

    def check_count(self, sites: int) -> None:
        if not 0 < sites <= MAX_LISTED_SITES:
            raise self.error(
                f"the cell has {sites} sites, outside the limits of 1 to {MAX_LISTED_SITES}. "
                "A random alloy needs no supercell: give one site a composition."
            )


def numbered_lines(path: Path, text: str) -> list[Line]:
    return [Line(path, number, line) for number, line in enumerate(text.rstrip().split("\n"), 1)]


def check_cell(cell: Any, positions: Any, cell_line: Line, site_lines: Sequence[Line]) -> None:
    try:
        check_geometry(np.array(cell, float), np.array(positions, float))
    except CellError as error:
        raise (cell_line if error.site is None else site_lines[error.site]).error(str(error)) from None


def fractional(cell: np.ndarray, cartesian: Any, cell_line: Line) -> np.ndarray:
    check_cell(cell, np.zeros((1, 3)), cell_line, [])
    return np.array(cartesian, float) @ np.linalg.inv(cell)


def cell_of_parameters(lengths: Sequence[float], angles_degree: Sequence[float], line: Line) -> np.ndarray:
    """a along x, and b in the xy plane."""
    cos_alpha, cos_beta, cos_gamma = np.round(np.cos(np.radians(angles_degree)), 15)
    squared_volume = 1 - cos_alpha**2 - cos_beta**2 - cos_gamma**2 + 2 * cos_alpha * cos_beta * cos_gamma
    if min(lengths) <= 0 or squared_volume < 1e-10 or not all(0 < angle < 180 for angle in angles_degree):
        raise line.error("these lengths and angles make a singular cell. Check them; angles are in degrees.")
    sin_gamma = math.sqrt(1 - cos_gamma**2)
    third = [cos_beta, (cos_alpha - cos_beta * cos_gamma) / sin_gamma, math.sqrt(squared_volume) / sin_gamma]
    return np.array([[1, 0, 0], [cos_gamma, sin_gamma, 0], third]) * np.array(lengths)[:, None]
