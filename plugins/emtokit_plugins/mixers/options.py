"""The options that all the built-in mixers take."""

from pydantic import BaseModel, ConfigDict, Field


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid")

    damping: float = Field(
        1.0, gt=0, le=1, description="The share of the usual step. Less is slower and safer."
    )
