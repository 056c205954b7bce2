"""The Fermi level, found anew in each step together with the medium on its contour."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from emtokit.errors import CalculationError
from emtokit.numerics.contour import Contour, arc_points, make_contour
from emtokit.scattering.waves import Wells
from emtokit.scf.core import Core
from emtokit.scf.medium import Divisions, Medium, medium_passes
from emtokit.scf.problem import Problem
from emtokit.units import BOLTZMANN_RY_PER_K

LEAST_MARGIN_RY = 0.05
_DECAY = 7.0
"""A k-mesh is fine enough where the Green's function falls by exp(-_DECAY) across the crystal that it stands for."""
_LEAST_WIDTH, _USUAL_WIDTH = 7.0, 55.0
_MAX_TRIALS = 60
_METALLIC_DOS = 0.3
"""States a site and Ry. With fewer, the Fermi level is in or near a gap."""
_GAP_COUNT = 1e-4
"""Electrons a site. In a gap, no move of the Fermi level can mend the little that quadrature loses."""
_METAL_REACH_RY, _GAP_REACH_RY = 0.01, 0.013
"""The apparent distance of the nearest states: the most in a metal, and the least in a gap. A level band has 0.007."""
_GAP_STRETCH_RY = 1e-3
"""Near the edges of a gap, quadrature makes the count ripple by about this times the broadened density of states."""


@dataclass(frozen=True)
class Valence:
    """The occupied valence states of one potential."""

    fermi: float
    contour: Contour
    """Stretched along the real axis by the little that makes the count exact."""
    arc: int
    medium: Medium
    lag: float
    """That stretch in Ry, less the part that no move of the Fermi level can mend. It is zero in a gap."""
    to_midgap: float = 0.0
    """In a gap, a step in Ry toward its middle."""

    @property
    def electrons(self) -> np.ndarray:
        """[medium], in the cell."""
        return -(self.medium.green @ self.contour.weights).imag / np.pi

    @property
    def grand_potential(self) -> float:
        return float(-(self.medium.green.sum(axis=0) @ self.contour.potential_weights).imag / np.pi)

    @property
    def entropy_term(self) -> float:
        """TS."""
        energy = -(self.medium.green.sum(axis=0) @ (self.contour.weights * self.contour.points)).imag / np.pi
        return float(energy) - self.grand_potential


def coarsened(problem: Problem, width: float) -> Divisions:
    """The calculation's k-mesh, or a coarser one of its family whose periodic crystal is `width` w across.

    Beyond the usual width, the coarser meshes grow with the calculation's, or their error would remain.
    """
    full = np.array(problem.calculation.kmesh)
    spacings = 1 / np.linalg.norm(np.linalg.inv(problem.geometry.shape.cell), axis=0)
    # A mean over the axes hardly feels a strain, so a series of strains keeps its meshes.
    present = np.exp(np.log((full * spacings)[full > 1]).mean()) if (full > 1).any() else 1.0
    level = max(0, int(2 * np.log2(min(present, _USUAL_WIDTH) / max(width, _LEAST_WIDTH))))
    a, b, c = np.minimum(full, np.ceil(np.maximum(full * 2 ** (-level / 2), _LEAST_WIDTH / spacings - 0.5)))
    return int(a), int(b), int(c)


def meshes_for(problem: Problem, points: np.ndarray, band_width: float) -> list[Divisions]:
    """For energies from the Fermi level. No state is faster than a free electron from the foot of the band."""
    decay = np.sqrt(points * problem.unit**2 + min(9.0, max(band_width, 0.1) * problem.unit**2)).imag
    return [coarsened(problem, _DECAY / rate) for rate in decay]


def _window(core: Core, fermi: float) -> tuple[float, float]:
    """The depth of the contour, and the margin on either side of its foot."""
    width = max(fermi - core.band_bottom, 0.05)
    margin = max(min((core.band_bottom - core.top) / 2, 0.25 + 0.2 * width), LEAST_MARGIN_RY)
    return width + margin, margin


def gap_at(points: np.ndarray, green: np.ndarray) -> tuple[float, float]:
    """How clearly the Fermi level lies in a gap, from 0 to 1, and a step toward the middle of that gap.

    At a height y above the real axis, a state at a distance d adds y / (d^2 + y^2) to -Im G. So -Im G is level
    in a metal and grows with y in a gap, and its first two values give d. The middle is where -Im G is least.
    """
    (low, high), dos = points[:2].imag, -green[:2].imag
    if dos.min() <= 0:
        return 0.0, 0.0
    ratio = min(dos[1] * low / (dos[0] * high), 0.98)
    squared_distance = (ratio * high**2 - low**2) / (1 - ratio)
    slope = -((green[1] - green[0]) / (points[1] - points[0])).imag / dos.mean()
    reach = np.sqrt(max(squared_distance, 0.0))
    clearness = np.interp(reach, [_METAL_REACH_RY, _GAP_REACH_RY], [0, 1])
    # Between two equal states, Newton's step for the least -Im G is its slope times d^2 / 6.
    return float(clearness), float(np.clip(-slope * reach**2 / 6, -reach / 2, reach / 2))


def occupy(
    problem: Problem,
    wells: Wells,
    core: Core,
    fermi: float,
    before: Valence | None,
    tolerance: float,
    slack: float,
) -> Valence:
    """Search from the guess `fermi`, until the density is good to about `tolerance` electrons a site.

    In a metal the search also ends within `slack` Ry of the answer, and first order makes up the rest.
    """
    wanted, sites = problem.layout.valence_electrons, len(problem.geometry.kinds)
    thermal = BOLTZMANN_RY_PER_K * problem.calculation.electronic_temperature_k
    arc = arc_points(*_window(core, fermi), thermal, problem.unit)
    # The points and their meshes are kept if they will do, so that the loop sees a smooth map.
    if before and -1 <= arc - before.arc <= 0:
        arc, meshes, cavity = before.arc, before.medium.meshes, before.medium.cavity
    else:
        points = make_contour(*_window(core, fermi), arc, thermal).points
        meshes, cavity = meshes_for(problem, points, fermi - core.band_bottom), None
    highest = 0.97 * problem.geometry.pole / problem.unit**2 + wells.floors.min()
    # Only whole electrons can fill bands. At a temperature the count is smooth, and needs no allowance.
    may_have_gap = not thermal and abs(wanted - round(wanted)) < 1e-9
    below, above, reach, last = -np.inf, np.inf, 0.06, None

    for _ in range(_MAX_TRIALS):
        contour = make_contour(*_window(core, fermi), arc, thermal)
        importance = np.abs(contour.weights) + np.abs(contour.potential_weights)
        tolerances = sites * tolerance / (importance * len(contour))
        for medium in medium_passes(problem, wells, fermi + contour.points, meshes, cavity, tolerances):
            green = medium.green.sum(axis=0)
            missing, dos = wanted + (green @ contour.weights).imag / np.pi, -green[0].imag / np.pi
            metallic = dos > _METALLIC_DOS * sites
            gap, to_midgap = gap_at(contour.points, green) if may_have_gap else (0.0, 0.0)
            ripple = gap * _GAP_STRETCH_RY * dos
            allowed = max(5 * sites * tolerance, ripple + (slack * dos if metallic else sites * _GAP_COUNT))
            if abs(missing) > max(allowed, 3 * (medium.errors.reshape(-1, len(contour)) @ importance).sum()):
                break
        if abs(missing) <= allowed:
            weights = contour.weights.copy()
            weights[0] += missing / dos
            lag = metallic * (missing - float(np.clip(missing, -ripple, ripple))) / dos
            to_midgap = 0.0 if lag else gap * to_midgap
            return Valence(fermi, replace(contour, weights=weights), arc, medium, lag, to_midgap)

        slope, cavity = max(dos, 1e-3 * sites), medium.cavity
        if last and abs(fermi - last[0]) * dos < 0.05 * sites:
            slope = float(np.clip((last[1] - missing) / (fermi - last[0]), slope / 20, 2 * slope))
        below, above = (fermi, above) if missing > 0 else (below, fermi)
        step, last = missing / slope, (fermi, missing)
        if abs(step) > reach:
            step, reach = np.copysign(reach, step), min(1.5 * reach, 0.3)
        fermi = min(fermi + step if below < fermi + step < above else (below + above) / 2, highest)
        if fermi == last[0]:
            break
        if above - below < 1e-3 * abs(step):  # one end came from a medium that was not yet converged
            below, above = -np.inf, np.inf
    raise CalculationError(
        f"No Fermi level gives {wanted:.3f} valence electrons: the count is off by {missing:.3g}. "
        "Check the volume, and leave model.semicore and numerics.slope at their defaults. "
        "An open structure needs empty spheres."
    )
