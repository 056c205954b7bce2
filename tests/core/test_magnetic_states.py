"""The magnetic state that was asked for is the one that is built and computed."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from emtokit.crystal.lattice import neighbours
from emtokit.crystal.symmetry import find_symmetry
from emtokit.defaults.moments import default_magnetism, starting_moments
from emtokit.defaults.spheres import add_empty_spheres, choose_sphere_sizes
from emtokit.errors import InputError
from emtokit.inputs import resolve, to_calculation
from emtokit.protocols import Component
from emtokit.registry import Registry
from emtokit.solve.driver import solve
from emtokit.structure import Site, Structure
from physics import DISORDERS, calculation, composition, crystal, methods, moment, solved

REGISTRY = Registry.installed()


def antiferromagnet(lattice, formula, numerics=(), **model):
    structure = {"lattice": lattice, "composition": formula}
    sections = {"structure": structure, "model": {"magnetism": "afm", **model}, "numerics": dict(numerics)}
    return resolve(sections, REGISTRY)


def opposed_by_shell(structure, element, shells=2):
    """For the nearest shells of an element's own neighbours, how many point the other way."""
    sites = [site for site in structure.sites if element in dict(site.composition)]
    signs = np.sign([dict(site.moments_mub)[element] for site in sites])
    assert signs.sum() == 0
    pairs = neighbours(structure.cell, np.array([site.position for site in sites]), 5 * structure.radius_bohr)
    distances, opposed = (
        pairs.distances.round(4)[pairs.column == 0],
        (signs[pairs.row] != signs[0])[pairs.column == 0],
    )
    return [int(opposed[distances == d].sum()) for d in np.unique(distances)[1 : shells + 1]]


@pytest.mark.parametrize(
    ("lattice", "formula", "element", "wavevector", "sites", "opposed"),
    [
        ("bcc", "Cr", "Cr", None, 2, [8, 0]),
        ("fcc", "Fe", "Fe", None, 2, [8, 0]),
        ("hcp", "Fe", "Fe", None, 4, [8, 0]),
        ("B2", "FeRh", "Fe", None, 4, [6, 0]),
        ("L10", "MnPt", "Mn", None, 4, [4, 0]),
        ("B1", "NiO", "Ni", "L", 4, [6, 6]),
        ("B1", "NiO", "Ni", [0.5, 0.5, 0.5], 4, [6, 6]),
        ("hcp", "Fe", "Fe", "Gamma", 2, [6, 6]),
    ],
)
def test_the_known_antiferromagnets(lattice, formula, element, wavevector, sites, opposed):
    structure = antiferromagnet(lattice, formula, wavevector=wavevector).structure
    assert (len(structure.sites), opposed_by_shell(structure, element)) == (sites, opposed)


def test_a_cartesian_wave_vector_is_the_named_one():
    named = antiferromagnet("bcc", "Cr", wavevector="H").structure
    a = np.cbrt(2 * named.volume_bohr3)
    assert antiferromagnet("bcc", "Cr", wavevector_per_bohr=[0, 0, 2 * np.pi / a]).structure == named


def test_a_longer_period_is_refused():
    with pytest.raises(InputError, match="multiples of 1/2"):
        antiferromagnet("bcc", "Cr", wavevector="P")


def test_an_antiferromagnet_resolves_to_itself_and_keeps_the_density_of_its_mesh():
    first = antiferromagnet("bcc", "Cr", {"kmesh": 14})
    again = resolve(first.input, REGISTRY)
    assert (again.input, again.structure) == (first.input, first.structure)
    assert to_calculation(again).kmesh == (10, 10, 10)


def test_spheres_follow_the_atoms_and_not_their_moments():
    oxide = antiferromagnet("B1", "NiO", wavevector="L").structure
    sizes = [site.size for site in choose_sphere_sizes(oxide).sites]
    assert sizes[0] == sizes[2] != 1
    filled = add_empty_spheres(oxide)
    assert (len(filled.sites), find_symmetry(filled.without_moments()).spacegroup) == (8, 225)


def test_open_f_shells_are_magnetic_and_oppose_a_3d_metal():
    assert [default_magnetism([e]) for e in ("Gd", "Nd", "La", "Yb", "U")] == [
        "fm",
        "fm",
        "none",
        "none",
        "none",
    ]
    assert starting_moments(["Sm", "Co"]) == {"Sm": -6, "Co": 2}


def test_gadolinium_has_its_seven_f_spins_from_the_first_step():
    result = solved(crystal("bcc", "Gd", 3.76), 6, "fm", semicore=(("Gd", "5p"),), tolerance_ry=1e-3)
    assert [result.history[0].moment_mub, result.values["moment_mub"]] == approx([7.6, 7.6], abs=0.6)


class Chemical:
    """A disorder model that has never heard of moments."""

    medium = DISORDERS["cpa"].medium

    def components(self, site, described):
        return [Component(element, fraction) for element, fraction in site.composition]


@pytest.mark.parametrize("magnetism", ["fm", "dlm"])
def test_a_disorder_model_cannot_cancel_the_magnetic_state(magnetism):
    described = calculation(crystal("bcc", "Fe", 2.65), 8, magnetism, lmax=2)
    usual, other = (
        solve(described, replace(methods(described), disorder=model))
        for model in (DISORDERS[described.disorder], Chemical())
    )
    assert other.values == usual.values
    assert moment(other, "Fe") > 1.5


def test_a_moment_is_held_on_one_site():
    held = Site((0, 0, 0), composition("Fe"), fixed_moments_mub=(("Fe", -1.0),))
    iron = Structure.of(np.eye(3), [held, Site((0.5, 0.5, 0.5), composition("Fe"))]).scaled(2.7)
    first, second = (c["moment_mub"] for c in solved(iron, 6, "fm", lmax=2).values["components"])
    assert first == approx(-1, abs=1e-3)
    assert second > 1.5


def test_an_unpolarised_run_warns_where_a_moment_would_form():
    wide, usual = (solved(crystal("bcc", "V", w), 10, lmax=2, tolerance_ry=1e-3) for w in (3.7, 2.8))
    assert "Stoner" in wide.warnings[0]
    assert not usual.warnings
