"""The search for the magnetic ground state."""

from __future__ import annotations

from pydantic import BaseModel, ConfigDict, Field

from emtokit.hookspecs import hookimpl
from emtokit.protocols import Workflow
from emtokit_plugins.workflows.deferred import Deferred


class MagneticStateOptions(BaseModel):
    model_config = ConfigDict(extra="forbid")

    relax: bool = Field(
        False, description="Relax the volume of each state. Otherwise all have the given one."
    )
    antiferromagnets: int = Field(4, ge=0, le=64, description="The most antiferromagnetic orders to try.")


@hookimpl
def emtokit_workflow() -> list[Workflow]:
    runner, plotter = f"{__name__}.ranking:run", f"{__name__}.ranking:plot"
    description = "The non-magnetic, ordered and disordered magnetic states, ranked by their energies."
    return [Deferred("magnetic-state", MagneticStateOptions, runner, plotter, description=description)]
