"""The moments that a file or a structure object gives, as collinear starting moments."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from emtokit.errors import InputError
from emtokit.structure import VACANCY

MAX_CANTING = 0.15
"""The largest part across the common axis that is dropped, as a share of the largest moment: 9 degrees."""


class Spin(NamedTuple):
    """One species on a site."""

    element: str
    occupancy: float
    moment_mub: Any
    """A Cartesian vector, or a number for one along z."""


def _vector(moment: Any) -> np.ndarray:
    return np.array([0, 0, moment] if np.ndim(moment) == 0 else moment, float)


def _common_axis(vectors: np.ndarray, warnings: list[str]) -> np.ndarray:
    """The unit vector along which the moments [moment, xyz] lie."""
    axis = np.linalg.eigh(vectors.T @ vectors)[1][:, -1]
    axis *= np.sign(axis[np.abs(axis).round(9).argmax()])
    across = np.linalg.norm(np.cross(vectors, axis), axis=1).max()
    if across > MAX_CANTING * np.linalg.norm(vectors, axis=1).max():
        raise InputError(
            "The moments are not collinear, and only collinear order is computed. Give them along one axis, "
            "or remove them and choose model.magnetism."
        )
    if across > 0.01:
        warnings.append(
            f"The moments are not quite collinear. Their parts across the common axis, up to {across:.2f} "
            "Bohr magnetons, are dropped."
        )
    return axis


def _by_element(number: int, spins: Iterable[Spin], axis: np.ndarray) -> dict[str, float]:
    pairs: dict[str, list[tuple[float, float]]] = {}
    for element, occupancy, moment in spins:
        if element != VACANCY and occupancy > 0:
            pairs.setdefault(element, []).append((float(_vector(moment) @ axis), occupancy))
    means = {}
    for element, own in pairs.items():
        moments, weights = np.transpose(own)
        if moments.min() < 0 < moments.max():
            raise InputError(
                f"Site {number} holds {element} with moments both up and down. Give it one moment, and set "
                "model.magnetism = 'dlm' to disorder it."
            )
        # Rounding keeps the moments of equivalent sites equal, and with them the symmetry.
        means[element] = round(float(np.average(moments, weights=weights)), 6) + 0.0
    return means


def collinear_moments(sites: Sequence[Sequence[Spin]], warnings: list[str]) -> list[dict[str, Any]]:
    """For each site, its `moments_mub` key. Where no site has a moment, they are all empty."""
    vectors = np.array([_vector(spin.moment_mub) for site in sites for spin in site]).reshape(-1, 3)
    if not np.isfinite(vectors).all():
        raise InputError("A moment is NaN or infinite. Give a finite number.")
    if not vectors.any():
        return [{} for _ in sites]
    axis = _common_axis(vectors, warnings)
    tables = [_by_element(number, spins, axis) for number, spins in enumerate(sites, 1)]
    # One number serves where the elements of a site agree.
    return [
        {"moments_mub": table if len(set(table.values())) > 1 else next(iter(table.values()), 0.0)}
        for table in tables
    ]
