"""The search for the magnetic ground state, spin spirals, and the anisotropy."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from emtokit.hookspecs import hookimpl
from emtokit.protocols import Workflow
from emtokit_plugins.workflows.deferred import Deferred


class MagneticStateOptions(BaseModel):
    model_config = ConfigDict(extra="forbid")

    relax: bool | None = Field(
        None, description="Relax the volume of each state. By default, only if no size is given."
    )
    antiferromagnets: int = Field(4, ge=0, le=64, description="The most antiferromagnetic orders to try.")
    noncollinear: bool = Field(
        False, description="Also try the lowest planar spiral, and the 2k and 3k states."
    )


PATH_STEPS = 16
Fraction = Annotated[float, Field(ge=-10, le=10)]


class SpiralsOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    path: (
        Annotated[list[str | tuple[Fraction, Fraction, Fraction]], Field(min_length=2, max_length=50)] | None
    ) = Field(
        None, description="The corners of the path, by name or as fractions. By default, the path of `bands`."
    )
    points: int = Field(PATH_STEPS, ge=1, le=500, description="About how many steps the whole path has.")
    method: Literal["scf", "force-theorem"] = Field(
        "scf", description="Solve each spiral, or turn the ferromagnet's potentials rigidly."
    )
    heisenberg: Literal["rigid", "moment-sizes", "none"] = Field(
        "rigid", description="The model whose curve is drawn beside the spirals."
    )


class AnisotropyOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    kmesh_factor: float = Field(
        1.0,
        ge=0.2,
        le=5,
        description="The divisions of the finest mesh for the torques, over those of numerics.kmesh.",
    )


@hookimpl
def emtokit_workflow() -> list[Workflow]:
    return [
        Deferred(
            "magnetic-state",
            MagneticStateOptions,
            f"{__name__}.ranking:run",
            f"{__name__}.ranking:plot",
            revision=2,
            full_potential=True,
            description="The non-magnetic, ordered and disordered magnetic states, ranked by their energies.",
            honours=("spiral", "noncollinear"),
            refuses=("spin_orbit",),
        ),
        Deferred(
            "spirals",
            SpiralsOptions,
            f"{__name__}.spirals:run",
            f"{__name__}.spirals:plot",
            revision=2,
            description="Spin spirals along a path: their energies and moments, the lowest, and the stiffness.",
            honours=("spiral", "noncollinear", "wavevectors", "pressure_correction"),
            refuses=("spin_orbit", "term"),
        ),
        Deferred(
            "anisotropy",
            AnisotropyOptions,
            f"{__name__}.anisotropy:run",
            f"{__name__}.anisotropy:plot",
            revision=2,
            full_potential=True,
            description="The magnetocrystalline anisotropy: its easy axis and constants, from the torque.",
            honours=("pressure_correction",),
        ),
    ]
