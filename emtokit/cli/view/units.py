"""Results in electronvolts, converted by the unit that each key ends in."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

from emtokit.cli.view.quantities import UNIT_WORDS, split
from emtokit.errors import InputError
from emtokit.units import EV_PER_RY

if TYPE_CHECKING:
    from emtokit_db.queries import Record

_RYDBERG = re.compile(r"(m?)ry(\d?)")
_INPUT_KEY = re.compile(r"(structure|model|numerics|options)(\.|$)")


def checked(units: str) -> str:
    if str(units).lower() not in ("ry", "ev"):
        raise InputError(f"The units must be ry or ev, not {units!r}.")
    return units.lower()


@cache
def in_ev(key: str) -> tuple[str, float]:
    """The key with eV for Ry and meV for mRy, and the factor that takes its value there."""
    if "." in key:  # Of a dotted key's units the last counts, as it does when the key is shown.
        parts = key.split(".")
        factors = [in_ev(part)[1] for part in parts if _has_unit(part)]
        return ".".join(in_ev(part)[0] for part in parts), factors[-1] if factors else 1.0
    words, power = key.split("_"), 0
    divides = words[0] == "per"
    for index, word in enumerate(words[1:], 1):
        if found := _RYDBERG.fullmatch(word):
            words[index] = f"{found[1]}ev{found[2]}"
            power += int(found[2] or 1) * (-1 if divides else 1)
        # "per" governs the units that follow it, as in per_bohr3_ry, but not past a word, as in per_atom_ry.
        divides = word == "per" or (divides and word in UNIT_WORDS)
    return "_".join(words), EV_PER_RY**power


def recorded_key(typed: str, known: Collection[str]) -> str:
    """The known key that is `typed`, in either unit."""
    same = (key for key in known if in_ev(key)[0] == in_ev(typed)[0])
    return typed if typed in known else next(same, typed)


def in_units(value: Any, units: str, factor: float = 1.0) -> Any:
    """A converted copy. The entries of a table such as `energies_ry` take its unit, unless they have one."""
    if units == "ry":
        return value
    if isinstance(value, dict):
        found = {}
        for key, item in value.items():
            name, own = in_ev(key)
            if factor == 1 and _INPUT_KEY.match(key):  # A sweep's inputs stay as they were typed.
                found[key] = item
            elif name == key:
                found[key] = in_units(item, units, 1.0 if _has_unit(key) else factor)
            elif name not in value:
                found[name] = in_units(item, units, own)
        return found
    if isinstance(value, list):
        return [in_units(item, units, factor) for item in value]
    return value * factor if factor != 1 and type(value) in (int, float) else value


def converted(record: Record, units: str) -> Record:
    return replace(record, result=in_units(record.result, units))


def _has_unit(key: str) -> bool:
    return bool(split(key)[1]) or in_ev(key)[0] != key
