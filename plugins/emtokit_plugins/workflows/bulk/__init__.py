"""Equations of state, elastic constants and the Bain path."""

from __future__ import annotations

from pydantic import BaseModel

from emtokit.hookspecs import hookimpl
from emtokit.protocols import Workflow
from emtokit_plugins.workflows.bulk import options
from emtokit_plugins.workflows.deferred import Deferred


def _workflow(name: str, model: type[BaseModel], revision: int, description: str, *orders: str) -> Workflow:
    runner, plotter = f"{__name__}.running:{name}", f"{__name__}.plots:{name}"
    return Deferred(
        name, model, runner, plotter, revision, True, description, ("pressure_correction", *orders)
    )


@hookimpl
def emtokit_workflow() -> list[Workflow]:
    return [
        _workflow(
            "eos",
            options.EosOptions,
            3,
            "The lattice constants and the bulk modulus, from E(V).",
            "spiral",
            "noncollinear",
        ),
        _workflow(
            "elastic",
            options.ElasticOptions,
            3,
            "Elastic constants, and the moduli of the polycrystal.",
            "noncollinear",
        ),
        _workflow("bain", options.BainOptions, 2, "The energy along the tetragonal path from bcc to fcc."),
    ]
