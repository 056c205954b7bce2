"""Workflows on the Green's function of a converged potential: spectra, densities and interactions."""

from __future__ import annotations

from pydantic import BaseModel

from emtokit.hookspecs import hookimpl
from emtokit.protocols import Workflow
from emtokit_plugins.workflows.deferred import ADDITIONS, Deferred
from emtokit_plugins.workflows.spectra import options


def _workflow(
    name: str,
    model: type[BaseModel],
    description: str,
    revision: int,
    full_potential: bool = True,
    refuses: tuple[str, ...] = (),
) -> Workflow:
    return Deferred(
        name,
        model,
        f"{__name__}.{name}:run",
        f"{__name__}.plots:{name}",
        revision,
        full_potential,
        description,
        honours=("pressure_correction",),
        refuses=refuses,
    )


@hookimpl
def emtokit_workflow() -> list[Workflow]:
    return [
        _workflow("dos", options.DosOptions, "The density of states, by element, orbital and spin.", 2),
        _workflow("bands", options.BandsOptions, "The band structure, as the Bloch spectral function.", 2),
        _workflow(
            "density", options.DensityOptions, "The charge and spin density, on a plane and as cube files.", 2
        ),
        _workflow(
            "exchange",
            options.ExchangeOptions,
            "Heisenberg exchange interactions, magnons and Curie temperatures.",
            revision=3,
            refuses=("spin_orbit",),
        ),
        _workflow(
            "gpm",
            options.GpmOptions,
            "The interactions that order a random alloy, and ordering energies.",
            revision=2,
            refuses=("spin_orbit",),
        ),
        _workflow(
            "impurity",
            options.ImpurityOptions,
            "A solute and its neighbours in a host, and the binding of a pair.",
            revision=2,
            full_potential=False,
            refuses=ADDITIONS,
        ),
    ]
