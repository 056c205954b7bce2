"""The Green's function at any complex energy: in each sphere, and at each k. Matrices are in units of w."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np

from emtokit.crystal.kmesh import Divisions
from emtokit.numerics.harmonics import degrees
from emtokit.scattering.waves import PartialWaves, Wells
from emtokit.scattering.zone import zone_of
from emtokit.scf.medium import Medium, medium_passes
from emtokit.scf.problem import Problem

_TOLERANCE_PER_RY = 5e-3
"""Of the CPA, for one site."""
_BATCH = 32
_BLOCK_BYTES = 2e7
_BOUND_OMEGA = -4.0
"""Below this, bands are too narrow to need a fine mesh."""
_OVERLAP_POINTS = 300
"""The outermost radial points, down to 1/400 of the radius, hold all but a trace of an overlap."""


def _halved(mesh: Divisions) -> Divisions:
    a, b, c = ((n + 1) // 2 for n in mesh)
    return a, b, c


def is_alloy(problem: Problem) -> bool:
    return any(len(fractions) > 1 for _, fractions in problem.layout.occupants)


def media(problem: Problem, wells: Wells, energies: np.ndarray, kmesh: Divisions) -> Iterator[Medium]:
    """The converged medium for each batch of absolute energies."""
    sites = len(problem.geometry.kinds)
    size = max(4, _BATCH // sites)
    for start in range(0, len(energies), size):
        batch, cavity = energies[start : start + size], None
        omegas = (batch.real - wells.muffin_tin_zeros.min()) * problem.unit**2
        meshes = [_halved(kmesh) if omega < _BOUND_OMEGA else kmesh for omega in omegas]
        # Most passes of the CPA are spent on a mesh of an eighth of the points.
        for stage in [list(map(_halved, meshes))] * is_alloy(problem) + [meshes]:
            tolerances = np.full(len(batch), sites * _TOLERANCE_PER_RY)
            (medium,) = deque(medium_passes(problem, wells, batch, stage, cavity, tolerances), maxlen=1)
            cavity = medium.embedding.cavity
        yield medium


def in_spheres(waves: PartialWaves, traces: np.ndarray) -> np.ndarray:
    """[well, l, energy]: G(r, r) of one spin, integrated over each potential sphere."""
    z, x, volumes = waves.between_spheres()
    orbitals = np.bincount(degrees(waves.wells.lmax))[:, None] / waves.wells.hard_radii[:, None, None]
    shell = traces * (z * z * volumes).sum(axis=-1) + orbitals * (z * x * volumes).sum(axis=-1)
    return waves.count_of_states(traces) + shell


def _coherent_norms(problem: Problem, medium: Medium) -> np.ndarray:
    """[point, kind, L, L']: the overlap with itself of a site's mean partial wave.

    Between two different sites, the occupants are averaged independently, and each scatters the coherent
    wave once more. That factor vanishes at the false poles of the occupant's Z.
    """
    waves, layout = medium.waves, problem.layout
    ls, count = degrees(waves.wells.lmax), len(waves.energies)
    every = medium.embedding.coherent
    norms = np.zeros_like(every).reshape(layout.spin.media, count, *every.shape[1:])
    if is_alloy(problem):
        inner = waves.spherical(np.zeros((1, count)), medium.traces, _OVERLAP_POINTS)[1]
        shell, _, volumes = waves.between_spheres()
    for kind, (members, fractions) in enumerate(layout.occupants):
        for index, wells in enumerate(members.T):
            if len(wells) == 1:
                norms[index, :, kind] = waves.norms[wells[0], ls].T[..., None] * np.eye(len(ls))
                continue
            radial = np.concatenate([inner[wells], shell[wells]], axis=-1).transpose(2, 1, 0, 3)
            inside = waves.wells.mesh.volumes[wells[0], -_OVERLAP_POINTS:] / (4 * np.pi)
            overlaps = (radial * np.concatenate([inside, -volumes[wells[0], 0, 0]])) @ radial.swapaxes(-1, -2)
            own = np.arange(len(wells))
            overlaps[..., own, own] = waves.norms[wells].T
            coherent = every[index * count : (index + 1) * count, kind]
            dressed = fractions[:, None, None, None] * medium.paths[wells] @ np.linalg.inv(coherent)
            norms[index, :, kind] = np.einsum(
                "aelm,elab,beln->emn", dressed, overlaps[:, ls], dressed, optimize=True
            )
    return norms.reshape(every.shape) / problem.unit


def at_points(problem: Problem, medium: Medium, kpoints: np.ndarray) -> np.ndarray:
    """[channel, energy, k]: the trace of G(k) over the cell, whose zone average is `Medium.green`."""
    geometry, layout = problem.geometry, problem.layout
    coherent, kink = medium.embedding.coherent, medium.zone_sum.kink(medium.embedding.effective)
    sites, low, order = len(geometry.kinds), coherent.shape[-1], geometry.packing.order
    norms = _coherent_norms(problem, medium)
    wells = layout.by_atom(medium.waves.count_of_states(medium.traces).sum(axis=1))
    flat = layout.cell_total(wells).ravel() * layout.spin.well_degeneracy / layout.spin.channel_degeneracy
    flat -= (norms * coherent).sum(axis=(2, 3)) @ layout.multiplicities
    norms, found = geometry.to_sites(norms), np.empty((len(flat), len(kpoints)), complex)

    step = max(16, int(_BLOCK_BYTES / (16 * len(flat) * order**2)) // 16 * 16)
    for start in range(0, len(kpoints), step):
        points, done = kpoints[start : start + step], start
        for k, _, g in zone_of(geometry.bloch, points, np.ones(len(points))).paths(kink):
            terms = geometry.slope.bloch_matrix(k, slice(0, low))
            traces = g.reshape(len(g), len(k), -1).swapaxes(0, 1) @ terms.transpose(1, 3, 2, 0).reshape(
                len(k), order**2, -1
            )
            on_site = np.einsum("eksmsn,esnm->ek", g.reshape(len(g), len(k), sites, low, sites, low), norms)
            found[:, done : done + len(k)] = on_site + (traces * kink.slopes).sum(axis=-1).T
            done += len(k)
    return (found + flat[:, None]).reshape(
        layout.spin.channels, -1, len(kpoints)
    ) * layout.spin.channel_degeneracy
