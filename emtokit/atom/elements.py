"""Ground-state configurations of the elements, and their usual valence shells."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

from ase.data import chemical_symbols

from emtokit.structure import VACANCY

SYMBOLS: tuple[str, ...] = (VACANCY, *chemical_symbols[1:97])
"""Indexed by atomic number."""

MAGNETIC = frozenset("Cr Mn Fe Co Ni Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Pu Am Cm".split())  # noqa: SIM905
"""The elements that keep a moment in most solids."""

LANTHANIDES = SYMBOLS[SYMBOLS.index("Ce") : SYMBOLS.index("Lu")]
"""Those with 4f electrons in their usual valence."""

NOBLE_GASES = frozenset(("He", "Ne", "Ar", "Kr", "Xe", "Rn"))

_LETTERS = "spdf"
_CLOSED_PERIODS = (0, 2, 10, 18, 36, 54, 86)
_FILLING_ORDER = sorted(((n, l) for n in range(1, 8) for l in range(min(n, 4))), key=lambda s: (sum(s), s[0]))
# Exceptions to that order: electrons that go to the (n-1)d shell from ns, and from (n-2)f.
_FROM_S = {"Cr": 1, "Cu": 1, "Nb": 1, "Mo": 1, "Ru": 1, "Rh": 1, "Pd": 2, "Ag": 1, "Pt": 1, "Au": 1}
_FROM_F = {"La": 1, "Ce": 1, "Gd": 1, "Ac": 1, "Th": 2, "Pa": 1, "U": 1, "Np": 1, "Cm": 1}


class Shell(NamedTuple):
    n: int
    l: int
    electrons: float

    @property
    def label(self) -> str:
        return f"{self.n}{_LETTERS[self.l]}"

    @property
    def unpaired(self) -> float:
        """The electrons without a partner of opposite spin, by Hund's first rule."""
        return min(self.electrons, 4 * self.l + 2 - self.electrons)


def atomic_number(symbol: str) -> int:
    """Zero for the vacancy, Va."""
    return SYMBOLS.index(symbol)


def period(symbol: str) -> int:
    """The row of the periodic table; 1 for an empty site."""
    return max(1, sum(atomic_number(symbol) > z for z in _CLOSED_PERIODS))


def _filled(electrons: int) -> dict[tuple[int, int], int]:
    occupations = {}
    for n, l in _FILLING_ORDER:
        occupations[n, l] = min(electrons, 4 * l + 2)
        electrons -= occupations[n, l]
    return occupations


@cache
def shells(symbol: str) -> tuple[Shell, ...]:
    """The occupied shells of the free atom."""
    occupations, n = _filled(atomic_number(symbol)), period(symbol)
    for moved, source in ((_FROM_S, (n, 0)), (_FROM_F, (n - 2, 3))):
        if symbol in moved:
            occupations[source] -= moved[symbol]
            occupations[n - 1, 2] += moved[symbol]
    return tuple(Shell(n, l, count) for (n, l), count in sorted(occupations.items()) if count)


@cache
def usual_valence(symbol: str) -> tuple[str, ...]:
    """The shells outside the noble-gas core, less a d or f shell once its own series has ended."""
    n = period(symbol)
    noble = _filled(_CLOSED_PERIODS[n - 1])
    outer = {(s.n, s.l): s for s in shells(symbol) if not noble[s.n, s.l]}
    if (n, 1) in outer:
        outer.pop((n - 1, 2), None)
    if atomic_number(symbol) >= atomic_number("Lu"):
        outer.pop((4, 3), None)
    return tuple(shell.label for shell in outer.values())


def metallic_valence(symbol: str) -> float:
    """Of a lanthanide in most metals. Eu and Yb keep one more electron, to fill half or all of the 4f shell."""
    return 2.0 if symbol in ("Eu", "Yb") else 3.0


def f_shell(symbol: str, valence: float) -> Shell:
    """Of a lanthanide that gives so many electrons to the bands."""
    return Shell(4, 3, atomic_number(symbol) - atomic_number("Xe") - valence)
