"""Workflows on the Green's function of a converged potential: spectra, densities and interactions."""

from __future__ import annotations

from pydantic import BaseModel

from emtokit.hookspecs import hookimpl
from emtokit.protocols import Workflow
from emtokit_plugins.workflows.deferred import Deferred
from emtokit_plugins.workflows.spectra import options


def _workflow(name: str, model: type[BaseModel], revision: int = 1, full_potential: bool = False) -> Workflow:
    return Deferred(
        name, model, f"{__name__}.{name}:run", f"{__name__}.plots:{name}", revision, full_potential
    )


@hookimpl
def emtokit_workflow() -> list[Workflow]:
    return [
        _workflow("dos", options.DosOptions),
        _workflow("bands", options.BandsOptions),
        _workflow("density", options.DensityOptions),
        # The interactions are sensitive to the size of the moments, which the full potential corrects.
        _workflow("exchange", options.ExchangeOptions, full_potential=True),
        _workflow("gpm", options.GpmOptions),
    ]
