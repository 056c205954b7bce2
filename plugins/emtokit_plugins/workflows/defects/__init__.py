"""Alloy thermodynamics, stacking faults, surfaces and point defects."""

from __future__ import annotations

from typing import Literal

from pydantic import BaseModel

from emtokit.hookspecs import hookimpl
from emtokit.protocols import Workflow
from emtokit_plugins.workflows.defects import options
from emtokit_plugins.workflows.deferred import Deferred


def _workflow(
    name: str, model: type[BaseModel], revision: int = 1, full_potential: Literal[True, "ordered"] = True
) -> Workflow:
    module = f"{__name__}.{name.replace('-', '_')}"
    return Deferred(name, model, f"{module}:run", f"{module}:plot", revision, full_potential)


@hookimpl
def emtokit_workflow() -> list[Workflow]:
    return [
        # The pure references would relax fully, while the CPA has no relaxation around each unlike atom.
        _workflow("formation", options.FormationOptions, full_potential="ordered"),
        _workflow("stacking-fault", options.StackingFaultOptions),
        _workflow("surface", options.SurfaceOptions),
        _workflow("segregation", options.SegregationOptions),
        _workflow("vacancy", options.VacancyOptions),
        _workflow("misfit", options.MisfitOptions),
        _workflow("screening", options.ScreeningOptions),
    ]
