"""The pressure at the input's volume, from the energies on either side of it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from emtokit import hookimpl
from emtokit.protocols import Job, Workflow
from emtokit.units import GPA_PER_RY_BOHR3


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid")

    step: float = Field(0.005, gt=0, le=0.05, description="The relative change of the radius.")


class Pressure:
    name = "pressure"
    revision = 1
    options = Options
    description = "The pressure at the given volume."
    example = "emtokit run fcc:Al --workflow pressure --set structure.a_angstrom=3.9"

    def run(self, job: Job, options: Options) -> dict[str, Any]:
        centre = job.calculation
        radius = centre.structure.radius_bohr
        cells = [centre.structure.scaled(radius * (1 + sign * options.step)) for sign in (-1, 1)]
        # One batch, so that the two run side by side.
        small, large = job.calculate([replace(centre, structure=cell) for cell in cells])
        slope = (large.energy_ry - small.energy_ry) / (cells[1].volume_bohr3 - cells[0].volume_bohr3)
        return {
            "pressure_gpa": -slope * GPA_PER_RY_BOHR3,
            "points": [
                {"radius_bohr": cell.radius_bohr, "energy_ry": result.energy_ry}
                for cell, result in zip(cells, (small, large), strict=True)
            ],
        }

    def plot(self, result: Mapping[str, Any], figure: Any, label: str) -> None:
        axes = figure.gca()
        radii, energies = ([point[key] for point in result["points"]] for key in ("radius_bohr", "energy_ry"))
        axes.plot(radii, energies, "o-", label=label)
        axes.set(xlabel="radius (bohr)", ylabel="energy (Ry)")
        axes.legend()


@hookimpl
def emtokit_workflow() -> list[Workflow]:
    return [Pressure()]
