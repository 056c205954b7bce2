"""The boundary of an open core, and its forces."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import spherical_kn, spherical_yn

from emtokit.atom.kernels import irregular_slope
from emtokit.structure import Site, Structure
from emtokit.units import ANGSTROM_PER_BOHR
from physics import composition, crystal, solved

YTTERBIUM = {
    "open_core": (("Yb", 2.0),),
    "semicore": (("Yb", "5p"), ("Yb", "5s")),
    "scf_xc": "pbe",
    "full_potential": True,
    "electronic_temperature_k": 2000,
}


@pytest.mark.parametrize("x", [0.01, 1.0, 3.5])
def test_the_slope_at_the_sphere_is_that_of_a_free_wave(x):
    for sign, wave in ((1, spherical_yn), (-1, spherical_kn)):
        assert irregular_slope(3, sign * x**2) == approx(1 + x * wave(3, x, derivative=True) / wave(3, x))


def test_ytterbium_has_its_measured_volume():
    """That is 41.2 cubic angstrom. A 4f orbital that falls as r^-4 gives 45.6."""
    volumes = np.array([38.0, 41.0, 44.0])
    radii = np.cbrt(3 * volumes / (4 * np.pi)) / ANGSTROM_PER_BOHR
    energies = [solved(crystal("fcc", "Yb", radius), 10, **YTTERBIUM).energy_ry for radius in radii]
    curvature, slope, _ = np.polyfit(volumes, energies, 2)
    assert -slope / (2 * curvature) == approx(41.2, rel=0.04)


def test_the_force_on_an_open_core_is_the_slope_of_the_energy():
    def shifted(shift, **more):
        sites = [Site(position, composition("Yb")) for position in ((0, 0, 0), (0.5, 0.5, 0.5 + shift))]
        cell = Structure.of(np.diag([1, 1, 2**0.5]), sites).scaled(4.0)
        return solved(cell, (6, 6, 4), lmax_full_potential=3, **YTTERBIUM, **more)

    middle = shifted(0.02, hellmann_feynman=True)
    distance = 0.02 * middle.calculation.structure.cell[2, 2]
    slope = 2 * (shifted(0.03).energy_ry - shifted(0.01).energy_ry) / distance
    assert middle.values["forces_ry_per_bohr"][1][2] == approx(-slope, rel=0.15)
