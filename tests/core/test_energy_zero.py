"""Total energies have one zero, whichever shells are in the valence."""

import numpy as np
import pytest
from pytest import approx

from emtokit.atom.dirac import orbitals, solve_dirac
from emtokit.atom.elements import Shell
from emtokit.numerics.radial import LogMesh
from emtokit.units import LIGHT_SPEED
from physics import crystal, solved


@pytest.mark.parametrize(("n", "l"), [(2, 1), (3, 2), (4, 3)])
def test_a_scalar_relativistic_level_has_the_mass_velocity_shift(n, l):
    """In a hydrogen-like ion, to first order in 1 / c^2. The Darwin term is zero for l > 0."""
    charge, mesh = 5, LogMesh.ending_at(50.0, 0.02, 810)
    states = orbitals([Shell(n, l, 1.0)], scalar={Shell(n, l, 1.0).label})
    plain = -((charge / n) ** 2)
    (level,), (density,) = solve_dirac(mesh, np.full((1, len(mesh)), -2.0 * charge), states, [plain])
    assert level - plain == approx(-(plain**2) / LIGHT_SPEED**2 * (4 * n / (l + 0.5) - 3), rel=0.01)
    assert mesh.volumes @ density == approx(1)


@pytest.mark.parametrize(
    ("element", "radius", "shell", "lost_ry"), [("Cu", 2.67, "3p", 0.0127), ("Ag", 3.05, "4p", 0.0616)]
)
def test_a_deep_shell_has_the_same_energy_in_the_core_and_in_the_valence(element, radius, shell, lost_ry):
    metal, semicore = crystal("fcc", element, radius), ((element, shell),)
    in_core, in_valence = solved(metal, 6), solved(metal, 6, semicore=semicore)
    assert in_valence.values["energies_ry"] == approx(in_core.values["energies_ry"], abs=1e-4)
    assert in_valence.values["sca_energy_ry"] == approx(in_core.values["sca_energy_ry"], abs=3e-4)
    bare = solved(metal, 6, semicore=semicore, semicore_correction=False)
    assert bare.energy_ry - in_core.energy_ry == approx(lost_ry, rel=0.02)


def test_spin_orbit_coupling_does_not_count_a_shell_twice():
    metal = crystal("fcc", "Cu", 2.67)
    in_core = solved(metal, 4, spin_orbit=True, lmax=2)
    in_valence = solved(metal, 4, spin_orbit=True, lmax=2, semicore=(("Cu", "3p"),))
    assert in_valence.energy_ry == approx(in_core.energy_ry, abs=2e-3)
