"""Alloy thermodynamics, stacking faults, surfaces and point defects."""

from __future__ import annotations

from pydantic import BaseModel

from emtokit.hookspecs import hookimpl
from emtokit.protocols import Workflow
from emtokit_plugins.workflows.defects import options
from emtokit_plugins.workflows.deferred import ADDITIONS, Deferred


def _workflow(
    name: str,
    model: type[BaseModel],
    revision: int,
    description: str,
    full_potential: bool = True,
    refuses: tuple[str, ...] = (),
) -> Workflow:
    module = f"{__name__}.{name.replace('-', '_')}"
    runner, plotter = f"{module}:run", f"{module}:plot"
    return Deferred(
        name, model, runner, plotter, revision, full_potential, description, ("pressure_correction",), refuses
    )


@hookimpl
def emtokit_workflow() -> list[Workflow]:
    return [
        _workflow(
            "formation",
            options.FormationOptions,
            4,
            "Formation, mixing and Gibbs energies, from the relaxed elements.",
        ),
        _workflow(
            "stacking-fault",
            options.StackingFaultOptions,
            4,
            "Stacking-fault and twin energies of an fcc crystal.",
        ),
        _workflow("surface", options.SurfaceOptions, 4, "The energy, relaxation and stress of a surface."),
        _workflow(
            "segregation",
            options.SegregationOptions,
            3,
            "The composition of the surface layers of a random alloy.",
        ),
        _workflow(
            "corral",
            options.CorralOptions,
            2,
            "A ring of atoms on a surface: its standing waves, and the energies of its spin states.",
            full_potential=False,
            refuses=ADDITIONS,
        ),
        _workflow(
            "vacancy", options.VacancyOptions, 4, "The formation energy of a vacancy, from a supercell."
        ),
        _workflow(
            "solute", options.SoluteOptions, 2, "The relaxation around a substitutional or interstitial atom."
        ),
        _workflow(
            "misfit",
            options.MisfitOptions,
            4,
            "The size and elastic misfit of a solute, and how much it hardens.",
        ),
        _workflow(
            "screening",
            options.ScreeningOptions,
            3,
            "The screening constant of a binary alloy, from a supercell.",
        ),
    ]
