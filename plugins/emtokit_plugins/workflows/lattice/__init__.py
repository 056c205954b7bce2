"""Atoms that move: relaxation, phonons and the strength of random alloys."""

from __future__ import annotations

from pydantic import BaseModel

from emtokit.hookspecs import hookimpl
from emtokit.protocols import Workflow
from emtokit_plugins.workflows.deferred import Deferred
from emtokit_plugins.workflows.lattice import options


def _workflow(name: str, model: type[BaseModel], description: str, *orders: str) -> Workflow:
    module = f"{__name__}.{name}"
    # Phonons rest on Hellmann-Feynman forces, which hold only for local potentials.
    refuses = ("spin_orbit", "term") if name == "phonons" else ()
    honours = ("pressure_correction", *orders)
    return Deferred(name, model, f"{module}:run", f"{module}:plot", 1, True, description, honours, refuses)


@hookimpl
def emtokit_workflow() -> list[Workflow]:
    return [
        _workflow(
            "relax",
            options.RelaxOptions,
            "The volume, shape and positions with the least enthalpy.",
            "noncollinear",
        ),
        _workflow(
            "phonons", options.PhononOptions, "The phonons' dispersion, density of states and free energy."
        ),
        _workflow("strength", options.StrengthOptions, "The yield stress of a random fcc or bcc alloy."),
    ]
