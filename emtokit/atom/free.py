"""Self-consistent, spherical, unpolarised Dirac atoms."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from emtokit.atom.dirac import Orbital, orbitals, solve_dirac
from emtokit.atom.elements import Shell, atomic_number, period, shells, usual_valence
from emtokit.atom.xc import spherical_xc
from emtokit.errors import CalculationError
from emtokit.numerics.anderson import AndersonHistory
from emtokit.numerics.radial import LogMesh
from emtokit.protocols import Functional
from emtokit.units import LIGHT_SPEED

_MESH = LogMesh.ending_at(50.0, 0.02, 810)


@dataclass(frozen=True)
class FreeAtom:
    mesh: LogMesh
    screening: np.ndarray
    """[r]: the potential without the nucleus, Ry."""
    orbitals: list[Orbital]
    levels: np.ndarray
    """[orbital], Ry."""
    densities: np.ndarray
    """[orbital, r], bohr^-3, with the occupation."""
    energy_ry: float

    def select(self, labels: set[str]) -> np.ndarray:
        """[orbital]: which belong to these shells."""
        return np.array([orbital.shell.label in labels for orbital in self.orbitals], bool)


def solve_atom(
    symbol: str,
    functional: Functional,
    mesh: LogMesh = _MESH,
    light_speed: float = LIGHT_SPEED,
    tolerance_ry: float = 1e-7,
    configuration: tuple[Shell, ...] | None = None,
    scalar: Collection[str] = (),
    start: FreeAtom | None = None,
) -> FreeAtom:
    """The shells whose labels are in `scalar` have no spin-orbit coupling. `start` has the same mesh."""
    z, r = atomic_number(symbol), mesh.r
    states = orbitals(configuration or shells(symbol), scalar)
    # Thomas-Fermi screening of all but one electron binds every shell from the first step.
    screening = 2 * max(z - 1, 0.3) * (1 - (1 + 0.6 * z ** (1 / 3) * r) ** -2) / r
    levels = np.array([-((z / state.shell.n**2) ** 2) for state in states])
    if start:
        screening = start.screening
        near = {
            orbital.shell.label: level for orbital, level in zip(start.orbitals, start.levels, strict=True)
        }
        levels = np.array([near[state.shell.label] for state in states])
    metric, mixer, bound = np.sqrt(mesh.dr / (1 + r) ** 4 * r), AndersonHistory(0.4, 5), 0 * screening
    for _ in range(300):
        found, (density,) = solve_dirac(mesh, (r * screening - 2 * z)[None], states, levels, light_speed)
        if np.isnan(found).any():  # the step went too far
            screening, mixer = (screening + bound) / 2, AndersonHistory(0.2, 5)
            continue
        levels, bound, hartree = found, screening, mesh.hartree(density)
        xc_energy, (xc_potential,) = spherical_xc(functional, mesh, density[None])
        residual = (hartree + xc_potential - screening) * metric
        if np.linalg.norm(residual) < tolerance_ry:
            break
        screening = mixer(screening * metric, residual) / metric
    else:
        raise CalculationError(
            f"The free {symbol} atom did not converge with {functional.name}. Try another scf_xc."
        )

    apart = [state._replace(well=index) for index, state in enumerate(states)]
    _, densities = solve_dirac(
        mesh, np.tile(r * screening - 2 * z, (len(apart), 1)), apart, levels, light_speed
    )
    energy = levels @ [s.electrons for s in states] + mesh.volumes @ (
        density * (hartree / 2 - screening) + xc_energy
    )
    return FreeAtom(mesh, screening, states, levels, densities, float(energy))


class LocalExchange:
    """Slater's exchange with a little added for correlation: enough for a start, and for choosing shells."""

    name, revision, uses_gradient = "local exchange", 1, False

    def energy(self, density: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        return self.derivatives(density, sigma)[0]

    def derivatives(
        self, density: np.ndarray, sigma: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        potential = -3 * 0.75 * np.cbrt(6 / np.pi * density)
        return 0.75 * (potential * density).sum(axis=0), potential, np.zeros_like(sigma)


@lru_cache(maxsize=128)
def rough_atom(symbol: str) -> FreeAtom:
    """An atom as it is in a metal, roughly. It depends on no plugin, so that defaults do not either.

    A transition metal keeps about 1.4 electrons outside its d shell. Its free configuration would put the
    d level half a Ry astray, and cost the loop five steps.
    """
    n, configuration = period(symbol), {(s.n, s.l): s for s in shells(symbol)}
    if f"{n - 1}d" in usual_valence(symbol):
        total = sum(configuration[key].electrons for key in ((n - 1, 2), (n, 0)) if key in configuration)
        outer = max(1.4, total - 10)
        configuration |= {(n - 1, 2): Shell(n - 1, 2, total - outer), (n, 0): Shell(n, 0, outer)}
    return solve_atom(
        symbol, LocalExchange(), tolerance_ry=1e-3, configuration=tuple(sorted(configuration.values()))
    )
