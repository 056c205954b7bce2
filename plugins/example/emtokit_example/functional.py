"""X-alpha: local exchange, scaled to stand in for correlation too."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from emtokit import hookimpl
from emtokit.protocols import Functional


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid")

    alpha: float = Field(0.7, gt=0, le=2, description="2/3 is the exchange of the uniform gas.")


@dataclass(frozen=True)
class XAlpha:
    """Slater's X-alpha functional."""

    name: str = "xalpha"
    revision: int = 1
    uses_gradient: bool = False
    alpha: float = Options().alpha
    options = Options

    def configured(self, options: Options) -> "XAlpha":
        return replace(self, alpha=options.alpha)

    def energy(self, density: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        return self.derivatives(density, sigma)[0]

    def derivatives(
        self, density: np.ndarray, sigma: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        potential = -6 * self.alpha * np.cbrt(3 * density / (4 * np.pi))
        return 0.75 * (density * potential).sum(axis=0), potential, np.zeros_like(sigma)


@hookimpl
def emtokit_xc() -> list[Functional]:
    return [XAlpha()]
