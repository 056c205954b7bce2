"""The `[options]` sections. None stands for a default that depends on the crystal."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

FEWEST_SITES = 200
Shells = Annotated[list[Annotated[float, Field(ge=-1000, le=1000)]], Field(min_length=1, max_length=30)]


class _Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class MonteCarloOptions(_Options):
    sites: int = Field(
        1728,
        ge=FEWEST_SITES,
        le=300_000,
        description="About how many atoms that order the larger of the two boxes holds.",
    )
    sweeps: int | None = Field(
        None, ge=40, le=10**7, description="At each temperature near the transition. By default, 200 to 4000."
    )
    seed: int = Field(0, ge=0, description="Of the random numbers.")


class OrderingOptions(MonteCarloOptions):
    shells_mry: Shells | None = Field(
        None, description="V of each neighbour shell in a model, in place of gpm's."
    )
    reach_bohr: float | None = Field(
        None,
        gt=0,
        le=200,
        description="The longest bond. By default, 4.6 to 8 Wigner-Seitz radii of the shared sites.",
    )
    screening_alphas: Literal["lsgf"] | None = Field(
        None, description="'lsgf' takes the screening of the charges from a large random cell, as in gpm."
    )


class CurieOptions(MonteCarloOptions):
    shells_mry: Shells | None = Field(
        None, description="J of each neighbour shell in a model, in place of exchange's."
    )
    reach_bohr: float | None = Field(
        None,
        gt=0,
        le=200,
        description="The length at which J has faded out. By default, 7 Wigner-Seitz radii of the magnetic atoms.",
    )


class GroundStateOptions(_Options):
    sites: int = Field(
        4, ge=2, le=10, description="The most atoms that a candidate's cell has on the shared sites."
    )
    candidates: int = Field(
        1, ge=1, le=20, description="How many of the best at each composition are calculated."
    )
    interactions: Literal["gpm", "fit"] = Field(
        "gpm", description="What ranks the candidates: perturbation theory, or a fit to total energies."
    )
    fit_sites: int = Field(
        4, ge=2, le=8, description="For the fit, all structures up to this size are calculated."
    )
