"""What the workflows on the Green's function share."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emtokit.calculation import Calculation
from emtokit.errors import InputError
from emtokit.green import GreenFunction, green_function, kmesh_of_width
from emtokit.protocols import Job
from emtokit.structure import Structure
from emtokit.toolkit import special_points
from emtokit_plugins.workflows.kpath import Path, path_along, standard_path
from emtokit_plugins.workflows.order import alloy_of
from emtokit_plugins.workflows.spectra.options import SpectrumOptions

_HIGHEST_RY = 0.4
_BELOW_BAND_RY = 0.1
_LEAST_WIDTH = 5.0
"""In Wigner-Seitz radii: four divisions in fcc or bcc."""


def converged(job: Job, calculation: Calculation | None = None) -> AbstractContextManager[GreenFunction]:
    """The Green's function of a calculation, by default the job's."""
    (result,) = job.calculate([calculation or job.calculation], need_potential=True)
    return green_function(result, job.methods(result.calculation), job.threads)


def _multiples(lowest: float, highest: float, step: float) -> np.ndarray:
    """The energies are multiples of `step`, so that the Fermi level is one."""
    steps = np.arange(np.ceil(lowest / step - 1e-9), np.floor(highest / step + 1e-9) + 1)
    if len(steps) < 2:
        raise InputError(
            f"From {lowest:.3f} to {highest:.3f} Ry there is less than one step of {step:g} Ry. "
            "Set options.lowest_ry and options.highest_ry further apart."
        )
    return (steps * step).round(10) + 0.0


def fewest_energies(options: SpectrumOptions, step: float) -> int:
    """The least that `energy_mesh` can have, as far as the options decide it. It refuses a range without a step."""
    if options.lowest_ry is None:
        return 2
    if options.highest_ry is None:
        return min(2, len(_multiples(options.lowest_ry, _HIGHEST_RY, step)))
    return len(_multiples(options.lowest_ry, options.highest_ry, step))


def energy_mesh(green: GreenFunction, options: SpectrumOptions, step: float) -> np.ndarray:
    """The energies of a spectrum, which by default start below the valence band."""
    least, most = green.limits_ry
    lowest, highest = options.lowest_ry, options.highest_ry
    if lowest is None:
        lowest = max(green.valence_band[0] - max(_BELOW_BAND_RY, 5 * step), least)
    if highest is None:
        highest = min(_HIGHEST_RY, most)
    return _multiples(lowest, highest, step)


def require_wide_mesh(structure: Structure, kmesh: tuple[int, int, int] | None) -> None:
    """Refuse an `options.kmesh` that makes the crystal periodic within a few atoms."""
    least = kmesh_of_width(structure, _LEAST_WIDTH * structure.radius_bohr)
    if kmesh and np.less(kmesh, least).any():
        raise InputError(
            f"options.kmesh = {list(kmesh)} is too coarse to describe a crystal. Give at least {list(least)}, or "
            "remove it."
        )


def labelled_path(job: Job, structure: Structure, points: int) -> Path:
    """The standard path, in fractions of this cell's zone. For a quasirandom cell, it is that of the alloy."""
    if (alloy := alloy_of(job)) is None:
        return standard_path(structure, points)
    repeats = np.rint(job.calculation.structure.cell @ np.linalg.inv(alloy.cell))
    corners, legs = special_points(alloy)
    return path_along(structure, {name: repeats @ q for name, q in corners.items()}, legs, points)


def scaled_mesh(kmesh: tuple[int, int, int], factor: float) -> tuple[int, int, int]:
    a, b, c = (int(np.ceil(n * factor)) for n in kmesh)
    return a, b, c


def listed(values: ArrayLike, decimals: int) -> Any:
    """Nested lists, without the digits that would only swell the record."""
    return (np.round(np.asarray(values, float), decimals) + 0.0).tolist()


def plane_axes(normal: tuple[float, float, float]) -> np.ndarray:
    """[3, xyz]: two directions in the plane, the first near a Cartesian axis; and the normal."""
    third = np.array(normal) / np.linalg.norm(normal)
    second = np.cross(third, np.eye(3)[abs(third).argmin()])
    second /= np.linalg.norm(second)
    return np.array([np.cross(second, third), second, third])
