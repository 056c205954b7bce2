"""Cache keys: equal for the same physics, however it was spelt."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

DIGITS = 12
NOISE = 1e-14
"""Smaller numbers are what rounding leaves of a zero."""


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(_canonical(value), sort_keys=True).encode()).hexdigest()[:32]


def run_key(resolved_input: Mapping[str, Any], revisions: Mapping[str, int]) -> str:
    sections = _without(resolved_input, "label")
    if "options" in sections:
        sections["options"] = _spelt_out(sections["options"])
    return digest(["run", sections, revisions])


def calculation_key(definition: Mapping[str, Any], revisions: Mapping[str, int]) -> str:
    """Raising the limit on steps changes no loop that converged, so the limit is checked apart."""
    if not definition.get("full_potential"):
        definition = _without(definition, "lmax_full_potential")
    return digest(["calculation", _without(definition, "max_iterations"), revisions])


def started_key(key: str, start: str) -> str:
    """Of a calculation that begins from a given potential, and not from overlapping atoms."""
    return digest(["started", key, start])


def of_arrays(arrays: Mapping[str, np.ndarray]) -> str:
    return digest({name: np.asarray(array).tolist() for name, array in arrays.items()})


def _without(mapping: Mapping[str, Any], name: str) -> dict[str, Any]:
    return {key: value for key, value in mapping.items() if key != name}


def _spelt_out(value: Any) -> Any:
    """Options are typed and not computed, so all of a long seed counts, and a tiny value in SI units is no zero."""
    match value:
        case int() if abs(value) >= 10**DIGITS:
            return {"exactly": repr(value)}
        case float() if 0 < abs(value) < NOISE:
            return {"exactly": repr(value)}
        case Mapping():
            return {key: _spelt_out(item) for key, item in value.items()}
        case list() | tuple():
            return [_spelt_out(item) for item in value]
    return value


def _canonical(value: Any) -> Any:
    match value:
        case None | bool():
            return value
        case str():
            return f"s{value}"
        case int() | float():
            return f"n{value if abs(value) >= NOISE or value != value else 0:.{DIGITS - 1}e}"
        case Mapping():
            return {_canonical(key): _canonical(item) for key, item in value.items()}
        case list() | tuple():
            return [_canonical(item) for item in value]
    raise TypeError(f"A {type(value).__name__} cannot be part of a cache key.")
