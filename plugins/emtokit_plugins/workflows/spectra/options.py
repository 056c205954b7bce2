"""The `[options]` sections. None stands for a default that depends on the crystal."""

from __future__ import annotations

import math
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator, model_validator

from emtokit.calculation import MAX_KPOINTS

Division = Annotated[int, Field(ge=1, le=1000)]
Alphas = Annotated[list[Annotated[float, Field(ge=-1, le=1)]], Field(max_length=100)]
Coordinate = Annotated[float, Field(ge=-1000, le=1000)]


def _a_direction(normal: tuple[float, float, float]) -> tuple[float, float, float]:
    if math.hypot(*normal) < 1e-6:
        raise ValueError("must not be zero")
    return normal


Normal = Annotated[tuple[Coordinate, Coordinate, Coordinate], AfterValidator(_a_direction)]


class _Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class _Meshed(_Options):
    kmesh: tuple[Division, Division, Division] | None = Field(
        None,
        description="The k-mesh near the real energy axis: three divisions, or one number for all three.",
    )

    @field_validator("kmesh", mode="before")
    @classmethod
    def _one_for_three(cls, kmesh: Any) -> Any:
        if isinstance(kmesh, bool):
            raise ValueError("give a number")
        return (kmesh,) * 3 if isinstance(kmesh, Real) else kmesh

    @field_validator("kmesh")
    @classmethod
    def _affordable(cls, kmesh: tuple[int, int, int] | None) -> tuple[int, int, int] | None:
        if kmesh and math.prod(kmesh) > MAX_KPOINTS:
            raise ValueError(f"must have at most {MAX_KPOINTS:,} points")
        return kmesh


class SpectrumOptions(_Meshed):
    lowest_ry: float | None = Field(
        None,
        ge=-20,
        le=5,
        description="The lowest energy from the Fermi level. By default, below the valence band.",
    )
    highest_ry: float | None = Field(
        None, ge=-20, le=5, description="The highest energy from the Fermi level. By default, 0.4."
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lowest_ry is not None and self.highest_ry is not None and self.lowest_ry >= self.highest_ry:
            raise ValueError("lowest_ry must be below highest_ry")
        return self


class DosOptions(SpectrumOptions):
    broadening_ry: float = Field(
        0.01, ge=0.001, le=0.1, description="The width of each state. A smaller one needs a denser kmesh."
    )


class BandsOptions(SpectrumOptions):
    broadening_ry: float = Field(
        0.004, ge=0.001, le=0.1, description="The half-width of each band, and the step in energy."
    )
    points: int = Field(
        300, ge=10, le=2000, description="The number of k-points along the path, or along each side of a cut."
    )
    fermi_surface: Normal | None = Field(
        None,
        description="In place of the path, cut the Fermi surface with the plane through Γ that has this normal.",
    )


class DensityOptions(_Options):
    core: bool = Field(False, description="Include the core electrons.")
    spacing_bohr: float = Field(0.12, ge=0.01, le=1, description="The step of the grid in the cube files.")
    normal: Normal = Field((0.0, 0.0, 1.0), description="The normal of the plane that is drawn, Cartesian.")
    centre: tuple[Coordinate, Coordinate, Coordinate] | None = Field(
        None,
        description="A point of the plane, fractional in the primitive cell. By default, the first site.",
    )
    width_bohr: float | None = Field(
        None, ge=0.1, le=200, description="The side of the square. By default, 6 Wigner-Seitz radii."
    )


class ExchangeOptions(_Meshed):
    reach_bohr: float | None = Field(
        None,
        gt=0,
        le=200,
        description="The longest bond. By default, 10 Wigner-Seitz radii of the magnetic atoms.",
    )
    moment_sizes: bool = Field(
        False, description="Also find how the energy and the interactions depend on the sizes of the moments."
    )


class GpmOptions(_Meshed):
    reach_bohr: float | None = Field(
        None,
        gt=0,
        le=200,
        description="The longest bond. By default, 8 Wigner-Seitz radii of the shared sites.",
    )
    superstructure: dict[str, Any] | None = Field(
        None, description="An ordered [structure] on the alloy's sites, whose ordering energy is wanted."
    )
    screening_alphas: Alphas | Literal["lsgf"] | None = Field(
        None,
        description="The screening constant of each neighbour shell, or 'lsgf' for those of a large random cell. "
        "By default, from a model.",
    )


class ImpurityOptions(_Options):
    solute: str | None = Field(None, description="The element, or Va for a vacancy.")
    site: int = Field(0, ge=0, description="The site of the primitive cell that it takes.")
    shells: int = Field(2, ge=0, le=8, description="The shells of neighbours that respond to it.")
    pairs: int = Field(
        0, ge=0, le=4, description="Also bind two solutes, at each of so many nearest distances."
    )
    spectra: bool = Field(True, description="Also find the local densities of states.")

    @property
    def guests(self) -> list[str]:
        return [self.solute] if self.solute else []
