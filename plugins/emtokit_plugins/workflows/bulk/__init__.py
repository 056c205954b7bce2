"""Equations of state, elastic constants and the Bain path."""

from __future__ import annotations

from pydantic import BaseModel

from emtokit.hookspecs import hookimpl
from emtokit.protocols import Workflow
from emtokit_plugins.workflows.bulk import options
from emtokit_plugins.workflows.deferred import Deferred


def _workflow(name: str, model: type[BaseModel], revision: int = 1) -> Workflow:
    return Deferred(
        name, model, f"{__name__}.running:{name}", f"{__name__}.plots:{name}", revision, full_potential=True
    )


@hookimpl
def emtokit_workflow() -> list[Workflow]:
    return [
        _workflow("eos", options.EosOptions),
        _workflow("elastic", options.ElasticOptions),
        _workflow("bain", options.BainOptions),
    ]
