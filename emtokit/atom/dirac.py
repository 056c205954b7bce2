"""Solutions of Dirac's equation in spherical wells, and bound states without its spin-orbit coupling."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from emtokit.atom import kernels
from emtokit.atom.elements import Shell
from emtokit.numerics.radial import LogMesh, with_midpoints
from emtokit.units import LIGHT_SPEED


class Orbital(NamedTuple):
    shell: Shell
    kappa: int
    electrons: float
    well: int = 0
    wall: int = 0
    """The mesh point at which the large component is flat, as at the bottom of a band; 0 for a state that decays.

    With a minus sign, the state joins the irregular free wave there, as a resonance does.
    """
    barrier: int = 0
    """l (l + 1) for a scalar-relativistic state, whose kappa is -1; and 0 for one of Dirac's."""


def orbitals(shells: Iterable[Shell], scalar: Collection[str] = ()) -> list[Orbital]:
    """Each shell split by j, with its electrons shared in proportion to 2j + 1.

    The shells whose labels are in `scalar` are scalar-relativistic, and stay whole.
    """
    found = []
    for shell in shells:
        if shell.label in scalar:
            found.append(Orbital(shell, -1, shell.electrons, barrier=shell.l * (shell.l + 1)))
        else:
            kappas = filter(None, (shell.l, -shell.l - 1))
            found += [Orbital(shell, k, shell.electrons * abs(k) / (2 * shell.l + 1)) for k in kappas]
    return found


def solve_dirac(
    mesh: LogMesh,
    rv: np.ndarray,
    states: list[Orbital],
    guesses: np.ndarray,
    light_speed: float = LIGHT_SPEED,
    inside: int | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The levels [state] in Ry, NaN where unbound, and the densities [well, r].

    `rv` [well, r] is r times the whole potential. States are normalised on the first `inside` points.
    """
    table = np.array(
        [(s.well, s.kappa, s.shell.n - s.shell.l - 1, s.wall, s.barrier) for s in states], np.int64
    )
    electrons, levels = np.array([s.electrons for s in states], float), np.array(guesses, float)
    r = np.broadcast_to(mesh.r, rv.shape)
    dr = np.array(LogMesh(r[:, :inside], mesh.step).dr, order="C")
    charge = kernels.bound_states(
        with_midpoints(r),
        with_midpoints(rv),
        dr,
        mesh.step,
        light_speed**-2,
        table.reshape(-1, 5),
        electrons,
        levels,
    )
    return levels, charge / (4 * np.pi * r**2)


def regular_waves(mesh: LogMesh, rv: np.ndarray, kappa: int, energy: float, light_speed: float) -> np.ndarray:
    """[well, r]: r times the large component at a real energy, in any normalisation."""
    large, small = np.zeros_like(rv), np.zeros(len(mesh))
    for r, own, p in zip(with_midpoints(mesh.r), with_midpoints(rv), large, strict=True):
        kernels.regular_solution(
            r, own, mesh.step, float(kappa), 0.0, energy, light_speed**-2, len(mesh) - 1, p, small
        )
    return large
