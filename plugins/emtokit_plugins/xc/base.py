"""A functional from its energy alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from emtokit.toolkit import variables

Field = Any
"""An array over points, or one that carries its derivatives."""


@dataclass(frozen=True)
class SemilocalFunctional:
    """`formula(up, down)` or `formula(up, down, up.up, up.down, down.down)` is the energy per volume in Ry."""

    name: str
    formula: Callable[..., Field]
    uses_gradient: bool = False
    revision: int = 1
    description: str = "A local or gradient-level exchange-correlation functional."

    def _arguments(self, density: np.ndarray, sigma: np.ndarray) -> list[np.ndarray]:
        return [*density, *sigma] if self.uses_gradient else [*density]

    def energy(self, density: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        return self.formula(*self._arguments(density, sigma))

    def derivatives(
        self, density: np.ndarray, sigma: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        energy = self.formula(*variables(self._arguments(density, sigma)))
        return (
            energy.value,
            energy.slopes[:2],
            energy.slopes[2:] if self.uses_gradient else np.zeros_like(sigma),
        )
