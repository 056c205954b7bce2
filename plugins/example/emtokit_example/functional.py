"""X-alpha: local exchange, scaled to stand in for correlation too."""

from dataclasses import dataclass

import numpy as np

from emtokit import hookimpl
from emtokit.protocols import Functional


@dataclass(frozen=True)
class XAlpha:
    """Slater's X-alpha functional, with alpha = 0.7."""

    name: str = "xalpha"
    revision: int = 1
    uses_gradient: bool = False
    alpha: float = 0.7
    """2/3 is the exchange of the uniform gas."""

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
