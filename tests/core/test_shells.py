"""Open cores, and Hubbard's U."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.spatial.transform import Rotation

from emtokit.green import green_function
from emtokit.numerics.harmonics import rotation_matrices
from emtokit.numerics.pauli import spinor_rotations
from emtokit.testing import check_term
from emtokit.units import EV_PER_RY
from emtokit_plugins.terms import Hubbard
from physics import calculation, crystal, methods, moment, solved

GADOLINIUM = {"open_core": (("Gd", 3.0),), "semicore": (("Gd", "5p"),), "electronic_temperature_k": 2000}


def with_u(element, u, j=0.0, **settings):
    return {"term": "hubbard", "hubbard_ev": ((element, u, j),), **settings}


def test_the_bands_of_an_open_core_have_no_f_shell():
    result = solved(crystal("fcc", "Gd", 3.76), 6, "fm", **GADOLINIUM)
    energies = np.arange(-0.6, 0.3, 0.02)
    with green_function(result, methods(result.calculation)) as green:
        f_states = -green.local(energies + 0.02j, (6, 6, 6))[1][:, 0, 3].imag.sum(axis=1) * 0.02 / np.pi
    assert (f_states < 0.5).all()  # A band would hold 7 of each spin.
    assert result.values["components"][0]["core_moment_mub"] == 7
    assert 7.3 < result.values["moment_mub"] < 8
    assert not result.warnings


def test_a_full_f_shell_is_the_same_in_an_open_core_as_in_the_bands():
    """The 4f shell of lutetium hardly bonds, so its bands are exact. An orbital that falls as r^-4 is 5 mRy off."""

    def slope(**settings):
        semicore = (("Lu", "4f"), ("Lu", "5p"), ("Lu", "5s"))
        small, large = (
            solved(
                crystal("fcc", "Lu", radius), 6, semicore=semicore, electronic_temperature_k=2000, **settings
            )
            for radius in (3.4, 3.7)
        )
        return large.energy_ry - small.energy_ry

    # That is a pressure of 0.8 GPa.
    assert slope(open_core=(("Lu", 3.0),)) == approx(slope(), abs=2.5e-3)


def test_open_cores_keep_their_spins_under_dlm_and_in_an_alloy():
    settings = GADOLINIUM | {
        "open_core": (("Gd", 3.0), ("Tm", 3.0)),
        "semicore": (("Gd", "5p"), ("Tm", "5p")),
    }
    components = solved(crystal("fcc", {"Gd": 1, "Tm": 1}, 3.7), 4, "dlm", **settings).values["components"]
    cores = [(c["element"], c["core_moment_mub"], c["core_orbital_moment_mub"]) for c in components]
    assert cores == [("Gd", 7, 0), ("Gd", -7, 0), ("Tm", 2, 5), ("Tm", -2, -5)]
    assert [c["moment_mub"] / c["core_moment_mub"] for c in components] == approx([1.05] * 4, abs=0.04)


def test_f_bands_at_the_fermi_level_are_warned_of():
    (warning,) = solved(
        crystal("fcc", "Sm", 3.77), 4, "fm", semicore=(("Sm", "5p"),), electronic_temperature_k=2000
    ).warnings
    assert "Sm" in warning and "model.open_core" in warning


@pytest.mark.parametrize("double_counting", ["fll", "amf"])
@pytest.mark.parametrize("element", ["Ni", "Gd"])
def test_hubbards_potential_is_the_slope_of_its_energy(element, double_counting):
    check_term(
        Hubbard(double_counting=double_counting),
        calculation(crystal("fcc", element, 3), **with_u(element, 6, 1)),
    )


@given(st.integers(0, 1000), st.sampled_from([2, 3]), st.sampled_from(["fll", "amf"]))
def test_hubbards_energy_does_not_depend_on_the_axes(seed, l, double_counting):
    random = np.random.default_rng(seed)
    root, (space, spin) = (
        random.normal(size=(4 * l + 2, 8 * l + 4)).view(complex) / 8,
        Rotation.from_quat(random.normal(size=(2, 4))).as_matrix(),
    )
    turn = np.kron(rotation_matrices(l, space)[l * l :, l * l :], spinor_rotations(spin[None])[0])
    described, term = (
        calculation(crystal("fcc", "Ni", 3), **with_u("Ni", 6, 1)),
        Hubbard(double_counting=double_counting),
    )
    before, after = (term.energy(described, "Ni", m @ m.conj().T)[0] for m in (root, turn @ root))
    assert after == approx(before, abs=1e-10)


@pytest.mark.parametrize("l", [2, 3])
def test_hubbards_energy_in_its_limits(l):
    """Without J it is Dudarev's, U tr(n - n^2) / 2. A full spin costs nothing, nor does a uniform shell in amf."""

    def energy(occupations, j, double_counting="fll"):
        described = calculation(crystal("fcc", "Ni", 3), **with_u("Ni", 5, j))
        return (
            Hubbard(double_counting=double_counting).energy(described, "Ni", np.diag(occupations))[0]
            * EV_PER_RY
        )

    some = np.linspace(0.1, 0.95, 4 * l + 2)
    assert energy(some, 0) == approx(5 * (some - some**2).sum() / 2)
    assert energy([1.0, 0.0] * (2 * l + 1), 0.9) == approx(0, abs=1e-10)
    assert energy([0.7, 0.4] * (2 * l + 1), 0.9, "amf") == approx(0, abs=1e-10)


@pytest.mark.parametrize(
    ("structure", "magnetism", "settings"),
    [
        (crystal("fcc", {"Cu": 1, "Zn": 1}, 2.75), "none", {}),
        (crystal("fcc", "Cu", 2.65), "none", {"spin_orbit": True}),
        (crystal("bcc", "Mn", 2.9), "dlm", {}),
    ],
)
def test_the_energy_is_stationary_in_the_occupations(structure, magnetism, settings):
    """So its slope by U is that of the term alone (Hellmann and Feynman)."""
    element, settings = structure.elements[0], settings | {"lmax": 2, "electronic_temperature_k": 3000}
    middle = solved(structure, 4, magnetism, **with_u(element, 2.0, **settings))
    low, high = (
        solved(structure, 4, magnetism, start=middle, **with_u(element, u, **settings)) for u in (1.9, 2.1)
    )
    slope = (high.values["sca_energy_ry"] - low.values["sca_energy_ry"]) / 0.2
    assert slope == approx(middle.values["energy_terms_ry"]["occupations"] / 2, rel=0.02)


def test_no_u_changes_nothing():
    iron, settings = crystal("bcc", "Fe", 2.65), {"lmax": 2, "electronic_temperature_k": 3000}
    plain, none = solved(iron, 4, "fm", **settings), solved(iron, 4, "fm", **with_u("Fe", 0.0, **settings))
    assert none.energy_ry == approx(plain.energy_ry, abs=2e-6)


def test_occupations_break_the_symmetry_and_a_later_calculation_keeps_them():
    """Ferrous iron has one electron in three degenerate orbitals. U gives it to one of them."""
    oxide, settings = crystal("B2", ["Fe", "O"], 2.7), with_u("Fe", 8.0, lmax=2, tolerance_ry=1e-4)
    found = solved(oxide, 3, "fm", **settings, electronic_temperature_k=2000)
    minority = found.values["components"][0]["occupations"][:5]
    assert "orbital_axis" in found.values and min(found.values["metastable_states_ry"]) > 1e-4
    assert minority[4] - minority[3] > 0.4

    again = solved(oxide, 3, "fm", **settings, electronic_temperature_k=2000, start=found)
    assert again.values["iterations"] <= 2 and again.energy_ry == approx(found.energy_ry, abs=2e-5)
    reverse = solved(
        oxide, 3, "fm", **settings, electronic_temperature_k=2000, start=found, moments_mub=(("Fe", -3.0),)
    )
    assert reverse.energy_ry == approx(found.energy_ry, abs=2e-5)
    assert moment(reverse, "Fe") == approx(-moment(found, "Fe"), abs=2e-3)
    with green_function(found, methods(found.calculation)) as green:
        assert green.occupants[0].moment_mub == approx(moment(found, "Fe"), abs=2e-3)
