"""EMTO-CPA with the full charge density.

Names are imported when first used, since every command and worker imports this module.
"""

from importlib import import_module
from typing import Any

from emtokit.errors import CalculationError, EmtokitError, InputError

__all__ = [
    "CalculationError",
    "EmtokitError",
    "InputError",
    "Run",
    "files",
    "find",
    "hookimpl",
    "load",
    "run",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("emtokit")
    if name in __all__:
        return getattr(import_module("emtokit.hookspecs" if name == "hookimpl" else "emtokit.api"), name)
    raise AttributeError(f"module 'emtokit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
