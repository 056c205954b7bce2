"""Sums of the path operator g(k) = (a S(k) - a D)^-1 over a set of k-points, block by block."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from emtokit.numerics.inverse import require_symmetric, sweep_space
from emtokit.numerics.lanes import LANES, aligned_empty, aligned_zeros, from_cells, lane_sum
from emtokit.scattering import kernels
from emtokit.scattering.packing import Packing
from emtokit.scattering.slope import SlopeMatrix, padded_terms

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
"""The built-in `map`, or a thread pool's."""

_CHUNK_BYTES = 2.5e6
_KEPT_BYTES = 7e8
"""Of Bloch sums for one set of points. What does not fit is computed again in every pass."""
_KEPT_TAIL_BYTES = 4e7
_PATH_BYTES = 2.5e8


@dataclass(frozen=True)
class Kink:
    """What the kink matrix needs at each energy, in units of w. Sums rely on g(-k) = g(k)^T."""

    basis: np.ndarray
    """[energy, term]."""
    slopes: np.ndarray
    """[energy, term]: the derivatives of the basis."""
    scatterers: np.ndarray
    """[energy, site, L, L']: a D, of the effective medium in an alloy. It must be symmetric."""

    def __post_init__(self) -> None:
        require_symmetric(self.scatterers)

    def __getitem__(self, energies: np.ndarray | slice) -> Kink:
        return Kink(self.basis[energies], self.slopes[energies], self.scatterers[energies])


class Zone:
    """Fractional points k [k, 3] with weights. Sums are not symmetrised."""

    def __init__(self, slope: SlopeMatrix, packing: Packing, points: np.ndarray, weights: np.ndarray) -> None:
        self._slope, self._packing, self.count = slope, packing, len(points)
        padding = -len(points) % LANES
        self._points, self._weights = (
            np.pad(points, ((0, padding), (0, 0)), "edge"),
            np.pad(weights, (0, padding)),
        )
        self._point_bytes = 8 * packing.elements * slope.table.shape[3] * (1 if packing.symmetric else 2)
        self._kept: dict[tuple[int, ...], np.ndarray] = {}

    @staticmethod
    def _step(point_bytes: float) -> int:
        return LANES * max(1, int(_CHUNK_BYTES / point_bytes / LANES))

    def _chunks(self, point_bytes: float) -> list[slice]:
        step = self._step(point_bytes)
        return [
            slice(start, min(start + step, len(self._points))) for start in range(0, len(self._points), step)
        ]

    def _coefficients(self, chunk: slice) -> np.ndarray:
        """For any run of whole blocks, out of the standard chunks in which they are made and kept."""
        step = self._step(self._point_bytes)
        parts = []
        for start in range(chunk.start - chunk.start % step, chunk.stop, step):
            if (cells := self._kept.get((start,))) is None:
                cells = self._packing.coefficients(self._slope, self._points[start : start + step])
                if start * self._point_bytes < _KEPT_BYTES:
                    self._kept[(start,)] = cells
            parts.append(cells[max(chunk.start - start, 0) // LANES : (chunk.stop - start) // LANES])
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _matrices(self, kink: Kink) -> tuple[int, bool, np.ndarray, np.ndarray, np.ndarray]:
        packing = self._packing
        return (
            packing.order,
            packing.symmetric,
            padded_terms(kink.basis),
            packing.on_site,
            packing.pack(kink.scatterers),
        )

    def on_site(self, kink: Kink, each: Map = map) -> tuple[np.ndarray, np.ndarray]:
        """The sums of g, [energy, site, L, L'], and of tr(g a dS), [energy]."""
        packing, slopes = self._packing, padded_terms(kink.slopes)
        order, symmetric, basis, on_site, scatterers = self._matrices(kink)
        chunks, sums = self._chunks(self._point_bytes), np.zeros((len(basis), len(on_site) + 1), complex)
        # A large cell has few k-points, so its energies are shared out too.
        group = len(basis) if order < 64 else 1

        def add(task: tuple[slice, slice]) -> tuple[slice, np.ndarray]:
            chunk, part = task
            cells = aligned_zeros(len(basis[part]), len(on_site) + 1, 2, LANES)
            kernels.zone_sums(
                self._coefficients(chunk), order, symmetric, basis[part], on_site, scatterers[part],
                *sweep_space(order, packing.elements), slopes[part], self._weights[chunk], cells,
            )  # fmt: skip
            return part, lane_sum(cells)

        kept = [chunk for chunk in chunks if chunk.start * self._point_bytes < _KEPT_BYTES]
        if group < len(basis):
            list(each(self._coefficients, kept))
        tasks = [
            (chunk, slice(first, first + group)) for chunk in kept for first in range(0, len(basis), group)
        ]
        for part, values in each(add, tasks + [(chunk, slice(None)) for chunk in chunks[len(kept) :]]):
            sums[part] += values
        return packing.unpack(sums[:, :-1]), sums[:, -1]

    def _path_cells(self, kink: Kink, chunk: slice) -> np.ndarray:
        packing, coefficients = self._packing, self._coefficients(chunk)
        cells = aligned_empty(len(coefficients), len(kink.basis), packing.order, packing.order, 2, LANES)
        space = sweep_space(packing.order, packing.elements)
        kernels.zone_paths(coefficients, *self._matrices(kink), *space, *packing.unitary, cells)
        return cells

    def paths(self, kink: Kink) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The points, their weights and g [energy, k, site L, site L'], a few points at a time."""
        for chunk in self._chunks(4 * self._packing.order**2 * len(kink.basis)):
            count = min(chunk.stop, self.count) - chunk.start
            g = from_cells(self._path_cells(kink, chunk).transpose(1, 3, 2, 0, 4, 5), count)
            yield (
                self._points[chunk][:count],
                self._weights[chunk][:count],
                np.ascontiguousarray(np.moveaxis(g, 3, 1)),
            )

    def tails(self, kink: Kink, rows: int, each: Map = map) -> tuple[np.ndarray, np.ndarray]:
        """The on-site sums of S_high g, [energy, site, H, L], and of S_high g S_high^T, [energy, site, H, H'].

        H counts the harmonics from the first above lmax up to `rows`. The points -k are included, unless
        the crystal has an inversion to supply them.
        """
        packing = self._packing
        _, sites, low = packing.amplitudes.shape
        count, high = len(kink.basis), rows - low
        mixed, outer = (
            np.zeros((count, sites, high, low), complex),
            np.zeros((count, sites, high, high), complex),
        )
        row_bytes = 16 * high * packing.order * kink.basis.shape[1]
        keep = row_bytes * sites * len(self._points) < _KEPT_TAIL_BYTES
        group = max(1, min(count, int(_PATH_BYTES / (16 * LANES * packing.order**2))))

        def add(task: tuple[slice, slice]) -> tuple[slice, np.ndarray, np.ndarray]:
            chunk, part = task
            paths, basis = self._path_cells(kink[part], chunk), padded_terms(kink.basis[part])
            work, sums = aligned_empty(3, high, packing.order, 2, LANES), []
            for site in range(sites):
                key = (chunk.start, chunk.stop, site, rows)
                if (coefficients := self._kept.get(key)) is None:
                    coefficients = self._slope.high_cells(self._points[chunk], site, rows)
                    if keep:
                        self._kept[key] = coefficients
                cells = [aligned_zeros(len(basis), high, columns, 2, LANES) for columns in (low, high)]
                kernels.zone_tails(
                    coefficients,
                    paths,
                    basis,
                    self._weights[chunk],
                    site * low,
                    not packing.symmetric,
                    work,
                    *cells,
                )
                sums.append([lane_sum(block) for block in cells])
            return part, np.stack([s[0] for s in sums], axis=1), np.stack([s[1] for s in sums], axis=1)

        chunks = self._chunks(max(row_bytes, 16 * packing.order**2 * group) / 4)
        for part, first, second in each(
            add, [(c, slice(e, e + group)) for c in chunks for e in range(0, count, group)]
        ):
            mixed[part] += first
            outer[part] += second
        return mixed / (1 if packing.symmetric else 2), (outer + outer.swapaxes(-1, -2)) / 2
