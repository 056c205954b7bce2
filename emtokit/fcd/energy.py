"""The total energy of the full charge density (Vitos 2007, chapter 4 and section 5.2.4)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emtokit.fcd.density import full_density
from emtokit.fcd.departure import cap_weights
from emtokit.fcd.electrostatics import coulomb_energy
from emtokit.fcd.grid import CellGrid
from emtokit.fcd.relaxation import Relaxation, relax
from emtokit.fcd.xc import cell_xc
from emtokit.numerics.harmonics import Y00
from emtokit.scf.potential import excess_electrons, screening_energy, screening_shifts
from emtokit.scf.problem import MESH_POINTS, Problem
from emtokit.scf.step import ScfState


@dataclass(frozen=True)
class FullEnergy:
    energies: dict[str, float]
    """Of the cell, by functional."""
    misfit: float
    """The electrons that the cells hold beyond the count of states."""
    departure_ry: float
    """How far the full potential is from the wells, as the valence feels it; zero if it is not used."""


def neutral_grids(problem: Problem, state: ScfState) -> tuple[list[CellGrid], float]:
    """Each kind's full density on its grid, with the misfit taken out; and that misfit.

    Cutting off the tails loses charge in the corners of the cells, so that is where it is put back.
    """
    layout, geometry = problem.layout, problem.geometry
    sites = full_density(problem, state)
    grids = [
        CellGrid.of(*parts, problem.unit)
        for parts in zip(sites, geometry.cells, geometry.groups, strict=True)
    ]
    corners = [site.corners for site in sites]
    held = layout.medium_sum(np.concatenate([grid.integral(grid.site.radial) for grid in grids]))
    room = layout.medium_sum(
        np.concatenate([g.integral(corner) for g, corner in zip(grids, corners, strict=True)])
    )
    misfit = held - layout.medium_sum(problem.integral(state.density))
    for site, corner in zip(sites, corners, strict=True):
        site.radial[...] -= (misfit / room)[:, None, None] * corner
    return grids, float(misfit.sum())


def _potential_energy(problem: Problem, state: ScfState, grid: CellGrid) -> np.ndarray:
    """[atom]: the density in the muffin-tin potential of its own cell. Within the ball the nucleus is left out."""
    site, inner = grid.site, len(grid.ball)
    potential, sphere = state.potential[site.atoms], site.mesh.resized(MESH_POINTS)
    ball = (Y00 * site.radial[:, :, 0, :inner] * potential[..., :inner]) @ grid.ball.volumes
    wells = sphere.interpolate(potential + problem.nuclear[site.atoms], grid.r)
    outside = np.where(grid.r > sphere.r[-1], problem.floors(state.potential)[:, None, None], wells)
    return (ball + np.tensordot(outside * grid.on_rays(site.radial, grid.harmonics), grid.volumes, 2)).sum(
        axis=1
    )


def _step_energy(problem: Problem, state: ScfState, grid: CellGrid) -> float:
    """For one site: the step of its mean potential at the sphere, felt where the sphere reaches out of the cell.

    The book's kinetic energy (4.27) leaves those caps out. That serves while the wells end at the muffin-tin
    zero, as with one kind of site, but at a surface they end half a Ry above it.
    """
    site, sphere = grid.site, grid.site.mesh.resized(MESH_POINTS)
    shares = problem.layout.site_mean[problem.layout.kinds[site.atoms[0]], site.atoms]
    steps = shares @ (state.potential + problem.nuclear)[site.atoms, :, -1]
    mean = np.tensordot(shares, site.radial, 1)
    beyond = np.tensordot(grid.on_rays(mean, grid.harmonics), grid.volumes * (grid.r > sphere.r[-1]), 2)
    caps = Y00 * mean[:, 0, :MESH_POINTS] @ sphere.volumes - (grid.integral(mean) - beyond)
    if problem.layout.media == 1:  # every spin of every atom has its mirror image
        steps = steps.mean()
    return float(np.sum((steps - problem.floors(state.potential)) * caps))


def _cap_energy(problem: Problem, state: ScfState, grid: CellGrid) -> np.ndarray:
    """[atom]: the valence in the whole well, where it reaches out of the cell. With it, (4.27) becomes (4.25)."""
    site = grid.site
    valence = site.radial.copy()
    valence[:, :, 0] -= state.core.density[site.atoms, :, : len(site.mesh)] / Y00
    return (cap_weights(problem, state, grid) * valence).sum(axis=(1, 2, 3))


def _relaxation_energy(problem: Problem, state: ScfState, relaxed: Relaxation) -> float:
    """For the cell: the cost of the new density, and the screening of the charge that it moves in an alloy."""
    halfway = excess_electrons(problem, state.density) + relaxed.electrons / 2
    return relaxed.cost + float(
        problem.layout.counts @ (screening_shifts(problem, halfway) * relaxed.electrons)
    )


def full_energy(problem: Problem, state: ScfState) -> FullEnergy:
    layout, structure, functionals = (
        problem.layout,
        problem.calculation.structure,
        problem.methods.functionals,
    )
    grids, misfit = neutral_grids(problem, state)
    common = state.level_sum + screening_energy(problem, excess_electrons(problem, state.density))
    if relaxed := relax(problem, state, grids) if problem.calculation.full_potential else None:
        for grid, change in zip(grids, relaxed.densities, strict=True):
            grid.site.radial[...] += change
        common += _relaxation_energy(problem, state, relaxed)
        common -= layout.counts @ np.concatenate([_cap_energy(problem, state, grid) for grid in grids])
    else:
        common -= layout.multiplicities @ [_step_energy(problem, state, grid) for grid in grids]
    common -= layout.counts @ np.concatenate([_potential_energy(problem, state, grid) for grid in grids])
    if relaxed or problem.calculation.tail_correction:
        # The tails are free waves, so the sum of levels lacks their energy in the wells.
        wells = state.potential + problem.nuclear - problem.floors(state.potential)[:, None]
        tails = np.concatenate([grid.site.tails for grid in grids])
        common += layout.counts @ problem.integral(tails * wells).sum(axis=1)
    common += coulomb_energy(
        structure.cell,
        structure.positions,
        problem.geometry.symmetry,
        grids,
        [layout.site_mean[kind, grid.site.atoms] for kind, grid in enumerate(grids)],
        [layout.charges[grid.site.atoms] for grid in grids],
    )
    atoms = [(grid, radial) for grid in grids for radial in grid.site.radial]
    xc = layout.counts @ np.array(
        list(problem.each(lambda atom: cell_xc(atom[0], atom[1], functionals), atoms))
    )
    energies = {name: float(common + part) for name, part in zip(functionals, xc, strict=True)}
    return FullEnergy(energies, misfit, relaxed.strength if relaxed else 0.0)
