"""Names, units and figures, from a result's keys. Every dimensional key ends in its unit."""

from __future__ import annotations

import json
import re
from typing import Any

UNITS = {  # suffix: (symbol, decimals)
    "ry": ("Ry", 6), "mry": ("mRy", 4), "ev": ("eV", 4), "mev": ("meV", 2), "kj_mol": ("kJ/mol", 2),
    "per_ry": ("/Ry", 3), "per_ev": ("/eV", 4), "gpa": ("GPa", 1), "mub": ("μB", 3),
    "bohr": ("bohr", 4), "bohr3": ("bohr³", 3), "per_bohr": ("/bohr", 4), "per_bohr3": ("/bohr³", 6),
    "angstrom": ("Å", 4), "angstrom2": ("Å²", 3), "angstrom3": ("Å³", 3), "per_angstrom": ("/Å", 4),
    "k": ("K", 1), "per_k": ("/K", 8), "j_m2": ("J/m²", 3), "mj_m2": ("mJ/m²", 1), "m_s": ("m/s", 0),
    "g_cm3": ("g/cm³", 3), "kg_m3": ("kg/m³", 0), "percent": ("%", 2), "thz": ("THz", 3), "kb": ("kB", 4),
    "mev_angstrom2": ("meV Å²", 1), "mj_mol_k2": ("mJ/(mol K²)", 3), "j_mol_k": ("J/(mol K)", 3),
}  # fmt: skip
_SUFFIX = re.compile(f"(.+?)_({'|'.join(UNITS)})")
_PROPER = (
    "SCA", "DOS", "CPA", "RPA", "J", "V", "Fermi", "Debye", "Young", "Curie", "Poisson", "Zener", "Pugh",
    "Every", "Voigt", "Reuss", "Gibbs", "Labusch",
)  # fmt: skip
_SYMBOLS = {"fermi_ry": "Fermi level", "c_over_a": "c/a", "c_prime_gpa": "c'"}
_CAPITALS = {word.lower(): word for word in _PROPER} | {"gruneisen": "Grüneisen"}
SHORT_LIST = 9


def split(key: str) -> tuple[str, str]:
    """The key without its unit, and the unit's suffix. Of a dotted key's units, the last counts."""
    parts = key.split(".")
    for index in reversed(range(len(parts))):
        if found := _SUFFIX.fullmatch(parts[index]):
            return ".".join([*parts[:index], found[1], *parts[index + 1 :]]), found[2]
    return key, ""


def name(key: str) -> str:
    return _SYMBOLS.get(key) or " ".join(
        _CAPITALS.get(word, word) for word in re.split("[._]", split(key)[0])
    )


def unit(key: str) -> str:
    return UNITS.get(split(key)[1], ("",))[0]


def heading(key: str) -> str:
    return f"{name(key)} ({unit(key)})" if unit(key) else name(key)


def error_key(key: str) -> str:
    """Where the uncertainty of `key` would be."""
    stem, suffix = split(key)
    return f"{stem}_error_{suffix}".rstrip("_")


def figure(key: str, value: Any, error: Any = None) -> str:
    match value:
        case None:
            return "-"
        case bool():
            return "yes" if value else "no"
        case float() if isinstance(error, float | int):
            spread = _decimal(key, error) if split(key)[1] else f"{error:.2g}"
            return _decimal(key, value) + f" ± {spread}" * bool(float(spread))
        case float():
            return _decimal(key, value)
        case dict():
            return ", ".join(f"{k} {figure(key, item)}" for k, item in value.items())
        case list():
            return _list(key, value)
    return str(value)


def as_typed(value: Any) -> str:
    """An input's value, unrounded."""
    return (
        value if isinstance(value, str) else "-" if value is None else json.dumps(value, ensure_ascii=False)
    )


def _decimal(key: str, value: float) -> str:
    if suffix := split(key)[1]:
        return f"{value:z.{UNITS[suffix][1]}f}"
    if key.endswith("electrons"):
        return f"{value:z.4f}"
    return f"{value:z.4g}" if abs(value) < 1e4 else f"{value:.0f}"


def _list(key: str, values: list[Any]) -> str:
    shape, leaves = [len(values)], values
    while leaves and all(isinstance(item, list) for item in leaves):
        shape.append(len(leaves[0]))
        leaves = [leaf for item in leaves for leaf in item]
    if len(leaves) <= SHORT_LIST or (all(isinstance(leaf, str) for leaf in leaves[:1]) and len(leaves) < 30):
        return ("; " if len(shape) > 1 else ", ").join(figure(key, item) for item in values) or "-"
    numbers = [leaf for leaf in leaves if isinstance(leaf, int | float)]
    span = f", {figure(key, min(numbers))} to {figure(key, max(numbers))}" if numbers else ""
    return f"{' x '.join(map(str, shape))} values{span}"
