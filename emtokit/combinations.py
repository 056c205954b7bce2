"""The settings that cannot go together. The input is held to this list, and so is every calculation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from emtokit.errors import InputError

ADDITIONS = ("spin_orbit", "open_core", "term")
"""The keys of [model] that add to the scatterers."""

_TURNED = "Choose 'fm' or 'afm'"
_ALL = (
    ("solver", "lsgf", "Use the CPA, or a smaller cell with the usual solver"),
    ("disorder", "vca", "Remove model.disorder, to use the CPA"),
)
_FORCES = ("forces", "hellmann-feynman", "Set model.forces = true")
_CONFLICTS = {
    "spin_orbit": (
        *_ALL,
        _FORCES,
        ("magnetism", "dlm", "Its moments point only up and down, and a paramagnet's point every way"),
        ("magnetism", "spiral", _TURNED),
        ("magnetism", "noncollinear", _TURNED),
    ),
    "open_core": (*_ALL, ("core", "frozen", "Set model.core = 'soft'")),
    "term": (*_ALL, _FORCES, ("magnetism", "spiral", _TURNED), ("magnetism", "noncollinear", _TURNED)),
}


def named(addition: str, settings: Mapping[str, Any]) -> str:
    """The key by which the user asked for it."""
    return "model.hubbard_ev" if addition == "term" and settings.get("hubbard_ev") else f"model.{addition}"


def remedy(addition: str) -> str:
    """How to do without it."""
    if addition == "open_core":
        return "Lanthanides have one by default. With model.open_core = false their 4f electrons bond, and overbind."
    return "Remove that key."


def require_compatible(settings: Mapping[str, Any]) -> None:
    """`settings` are the keys of [model] and [numerics], or the fields of a calculation."""
    given = {"forces": settings.get("hellmann_feynman") and "hellmann-feynman", **settings}
    for addition in filter(given.get, ADDITIONS):
        for key, value, advice in _CONFLICTS[addition]:
            if given.get(key) == value:
                section = "numerics" if key == "solver" else "model"
                message = f"{named(addition, given)} cannot go with {section}.{key} = '{value}'. {advice}."
                raise InputError(f"{message} {remedy(addition)}" if addition == "open_core" else message)
