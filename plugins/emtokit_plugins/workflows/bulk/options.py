"""The `[options]` of the three workflows."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

_STRICT = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
Ratio = Annotated[float, Field(ge=0.7, le=2.0)]


class EosOptions(BaseModel):
    model_config = _STRICT

    fit: Literal["birch-murnaghan", "morse", "murnaghan"] = Field(
        "birch-murnaghan", description="The form of the equation of state that is fitted to E(V)."
    )
    pressure_gpa: float = Field(
        0.0, ge=-50, le=1000, description="The pressure at which the cell is relaxed."
    )
    relax_shape: bool = Field(True, description="Relax c/a too, if the symmetry leaves it free.")


class ElasticOptions(EosOptions):
    relax: bool = Field(True, description="Relax the cell first. Otherwise it is strained as given.")
    max_strain: float = Field(0.05, ge=0.005, le=0.1, description="The largest strain that is applied.")

    @model_validator(mode="after")
    def _one_condition(self) -> Self:
        if self.pressure_gpa and not self.relax:
            raise ValueError(
                "with relax = false the given volume sets the pressure. Remove pressure_gpa or relax"
            )
        return self


class BainOptions(BaseModel):
    model_config = _STRICT

    relax: bool = Field(True, description="Use the relaxed volume of the input's lattice, not the given one.")
    steps: int = Field(6, ge=1, le=50, description="The number of steps from bcc to fcc.")
    min_c_over_a: Ratio = Field(0.9, description="The path starts at this c/a or below. bcc is at 1.")
    max_c_over_a: Ratio = Field(1.55, description="The path ends at this c/a or above. fcc is at 1.414.")

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if self.min_c_over_a >= self.max_c_over_a:
            raise ValueError("min_c_over_a must be less than max_c_over_a")
        return self
