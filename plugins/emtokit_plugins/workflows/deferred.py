"""Workflows whose code loads on first use, since every command loads their packages."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pydantic import BaseModel

    from emtokit.protocols import Job

ADDITIONS = ("spin_orbit", "open_core", "term")
"""The fields of a calculation that add to its scatterers. A workflow can refuse them."""


@dataclass(frozen=True)
class Deferred:
    """`runner` and `plotter` name functions as "module:function"."""

    name: str
    options: type[BaseModel]
    runner: str
    plotter: str
    revision: int = 1
    full_potential: bool = False
    description: str = ""
    honours: tuple[str, ...] = ()
    refuses: tuple[str, ...] = ()
    spin_orbit: bool = False

    def run(self, job: Job, options: Any) -> dict[str, Any]:
        return resolve_name(self.runner)(job, options)

    def plot(self, result: Mapping[str, Any], figure: Figure, label: str, units: str = "ry") -> None:
        """A plotter that draws nothing in Ry has no `units`."""
        plotter = resolve_name(self.plotter)
        chosen = {"units": units} if "units" in inspect.signature(plotter).parameters else {}
        plotter(result, figure, label, **chosen)
