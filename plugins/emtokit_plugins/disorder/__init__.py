"""The coherent potential approximation, for chemical and for magnetic disorder."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emtokit.calculation import Calculation
from emtokit.hookspecs import hookimpl
from emtokit.protocols import Component, Disorder
from emtokit.structure import VACANCY, Site


@dataclass(frozen=True)
class CoherentPotential:
    name: str = "cpa"
    revision: int = 1
    description: str = "The coherent potential approximation for elements that share a site at random."

    def components(self, site: Site, calculation: Calculation) -> list[Component]:
        magnetic = calculation.magnetism != "none"
        moments = (
            dict(calculation.moments_mub + calculation.fixed_moments_mub + site.moments_mub)
            if magnetic
            else {}
        )
        return [Component(element, c, moments.get(element, 0.0)) for element, c in site.composition]

    def medium(self, cavity: np.ndarray, paths: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """The scatterer whose path operator is the mean of the components'."""
        return cavity - np.linalg.inv(np.tensordot(fractions, paths, 1))


@dataclass(frozen=True)
class DisorderedLocalMoments(CoherentPotential):
    """Each element becomes two components with opposite moments."""

    name: str = "dlm"
    description: str = "The coherent potential approximation, with moments that point up or down at random."

    def components(self, site: Site, calculation: Calculation) -> list[Component]:
        down = calculation.reversed_fraction
        return [
            Component(whole.element, share * whole.fraction, sign * whole.moment_mub)
            for whole in super().components(site, calculation)
            for share, sign in ([(1.0, 1)] if whole.element == VACANCY else [(1 - down, 1), (down, -1)])
        ]


@hookimpl
def emtokit_disorder() -> list[Disorder]:
    return [CoherentPotential(), DisorderedLocalMoments()]
