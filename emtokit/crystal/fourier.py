"""The Coulomb field of a smooth periodic density that is given on quadrature points. Ry and bohr."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from emtokit.crystal.lattice import reciprocal
from emtokit.crystal.symmetry import Symmetry
from emtokit.threads import each, slices

_BLOCK_ELEMENTS = 1_000_000


def _blocks(count: int, reach: np.ndarray) -> list[slice]:
    """Of points whose phases are made together."""
    return slices(count, max(1, _BLOCK_ELEMENTS // ((reach[0] + 1) * (2 * reach[1] + 1))))


def _phases(points: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """exp(-2 pi i n.x) as two factors: [point, n_1 and n_2], and [point, n_3]."""
    steps = np.exp(-2j * np.pi * points.T)
    a, b, c = (np.vander(step, n + 1, increasing=True) for step, n in zip(steps, reach, strict=True))
    b, c = (np.hstack([wave[:, :0:-1].conj(), wave]) for wave in (b, c))
    return (a[:, :, None] * b[:, None]).reshape(len(a), -1), c


def _structure_factors(points: np.ndarray, charges: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """[n_1, n_2, n_3]: the sum of the charges times their phases."""

    def summed(part: slice) -> np.ndarray:
        plane, line = _phases(points[part], reach)
        return (charges[part, None] * line[:, reach[2] :]).view(float).T @ plane.view(float)

    # The charges are real, so the cosines and the sines along the third axis give n_3 and -n_3 at once.
    sums = reduce(operator.iadd, each(summed, _blocks(len(points), reach))).view(complex)
    cosines, sines = np.moveaxis(sums.T.reshape(reach[0] + 1, 2 * reach[1] + 1, -1, 2), -1, 0)
    return np.concatenate([(cosines - 1j * sines)[..., :0:-1], cosines + 1j * sines], axis=2)


@dataclass(frozen=True)
class PlaneWaves:
    """Arrays are [n_1, n_2, n_3], over the box |n| <= reach with n_1 >= 0."""

    reach: np.ndarray
    structure_factors: np.ndarray
    kernel: np.ndarray
    """The potential of a unit structure factor, with that of -n where the box lacks it."""

    @classmethod
    def of(
        cls, cell: np.ndarray, symmetry: Symmetry, points: np.ndarray, charges: np.ndarray, cutoff: float
    ) -> PlaneWaves:
        """Of charges at fractional positions and all their images under the space group, up to |G| = `cutoff`."""
        reach = (cutoff * np.linalg.norm(cell, axis=1) / (2 * np.pi) + 1e-3).astype(int)
        box = _structure_factors(points, charges, reach)
        indices = np.moveaxis(np.indices(box.shape), 0, -1) - [0, reach[1], reach[2]]
        squares = np.square(indices @ reciprocal(cell)).sum(axis=-1)
        inside = (squares > 0) & (squares < cutoff**2)
        indices, squares = indices[inside], squares[inside]
        whole = np.concatenate([box[:0:-1, ::-1, ::-1].conj(), box])
        factors, kernel = np.zeros_like(box), np.zeros(box.shape)
        factors[inside] = sum(
            whole[tuple((indices @ rotation + reach).T)] * np.exp(-2j * np.pi * (indices @ translation))
            for rotation, translation in zip(symmetry.rotations, symmetry.translations, strict=True)
        )
        # Terms fade out toward the cut-off, so that none appears suddenly under strain.
        fade = np.clip(5 * (1 - np.sqrt(squares) / cutoff), 0, 1)
        kernel[inside] = np.where(indices[:, 0] > 0, 2, 1) * fade**2 * (3 - 2 * fade) / squares
        return cls(reach, factors, 8 * np.pi / abs(np.linalg.det(cell)) * kernel)

    @property
    def energy(self) -> float:
        return float((self.kernel * abs(self.structure_factors) ** 2).sum()) / 2

    def potential(self, points: np.ndarray) -> np.ndarray:
        """[point], at fractional positions."""
        terms = (self.kernel * self.structure_factors.conj()).reshape(-1, self.kernel.shape[2])

        def summed(part: slice) -> np.ndarray:
            plane, line = _phases(points[part], self.reach)
            return ((plane @ terms) * line).real.sum(axis=1)

        return np.concatenate(list(each(summed, _blocks(len(points), self.reach))))
