import numpy as np
import pytest
from pytest import approx

from emtokit.crystal.symmetry import find_symmetry
from emtokit.defaults.kmesh import default_kmesh
from emtokit.defaults.moments import starting_moments
from emtokit.defaults.semicore import choose_semicore
from emtokit.defaults.size import estimate_radius
from emtokit.defaults.spheres import add_empty_spheres, choose_sphere_sizes
from emtokit.structure import Site, Structure
from physics import HEXAGONAL, composition, crystal


def sized(lattice, parts):
    return crystal(lattice, parts, estimate_radius(crystal(lattice, parts)))


@pytest.mark.parametrize(
    ("element", "shell"),
    [
        ("K", "3p"),
        ("Cs", "5p"),
        ("Ti", "3p"),
        ("Ga", "3d"),
        ("Hf", "4f"),
        ("La", "5p"),
        ("Ce", "5p"),
        ("Th", "6p"),
    ],
)
def test_shallow_shells_join_the_valence(element, shell):
    assert (element, shell) in choose_semicore(sized("fcc", element))


def test_deep_shells_stay_in_the_core_until_pressure_makes_them_leak():
    assert choose_semicore(sized("fcc", {"Al": 1, "Cu": 1})) == ()
    assert choose_semicore(crystal("fcc", "Al", 2.0)) != ()


def test_a_trace_element_leaves_the_split_of_its_host():
    assert choose_semicore(sized("fcc", {"Cu": 1, "Ni": 1e-8})) == choose_semicore(sized("fcc", "Cu"))
    assert ("Cu", "3p") in choose_semicore(sized("fcc", {"Cu": 1, "Ni": 1}))


def test_only_shells_that_the_atom_has_are_named():
    assert choose_semicore(sized("fcc", "Pd")) == (("Pd", "4p"),)


@pytest.mark.parametrize(
    ("lattice", "parts", "added"),
    [
        ("fcc", "Cu", 0),
        ("bcc", "Fe", 0),
        ("hcp", "Mg", 0),
        ("B2", ["Ni", "Al"], 0),
        ("sc", "Po", 1),
        ("B1", ["Na", "Cl"], 2),
        ("B3", "Si", 2),
    ],
)
def test_empty_spheres_fill_open_structures_and_keep_their_symmetry(lattice, parts, added):
    structure = sized(lattice, parts)
    filled = add_empty_spheres(structure)
    assert len(filled.sites) - len(structure.sites) == added
    assert filled.radius_bohr == approx(structure.radius_bohr)
    assert find_symmetry(filled).spacegroup == find_symmetry(structure).spacegroup


def test_boron_gives_way_in_magnesium_diboride_and_metals_keep_their_cells():
    """With Voronoi's spheres the borons overlap by 42% (Vitos 2007, section 2.3.3)."""
    borons = [Site(position, composition("B")) for position in ((1 / 3, 2 / 3, 0.5), (2 / 3, 1 / 3, 0.5))]
    cell = np.vstack([HEXAGONAL[:2], [0, 0, 1.14]])
    magnesium, boron, _ = choose_sphere_sizes(
        Structure.of(cell, [Site((0, 0, 0), composition("Mg")), *borons]).scaled(2.49)
    ).sites
    assert magnesium.size > 1.1 and boron.size < 0.9
    assert choose_sphere_sizes(sized("B2", ["Ni", "Al"])) == sized("B2", ["Ni", "Al"])


@pytest.mark.parametrize(
    ("lattice", "parts", "measured"),
    [("B3", "Si", 3.182), ("B1", ["Na", "Cl"], 3.306), ("B1", ["Ti", "N"], 2.486)],
)
def test_the_estimated_radius_of_a_compound_is_near_enough_to_start_from(lattice, parts, measured):
    assert estimate_radius(crystal(lattice, parts)) == approx(measured, rel=0.15)


def test_the_mesh_follows_the_shape_and_not_the_volume():
    a, _, c = default_kmesh(crystal("sc").deformed(np.diag([1, 1, 2])))
    assert a / c == approx(2, rel=0.05)
    assert default_kmesh(crystal("fcc", "Cu", 2.4)) == default_kmesh(crystal("fcc", "Cu", 3.1))


def test_only_unlike_valences_blur_the_fermi_surface():
    pure, isoelectronic, dilute, blurred, porous = (
        default_kmesh(crystal("bcc", parts))[0]
        for parts in ("W", {"W": 1, "Mo": 1}, {"W": 99, "Ti": 1}, {"W": 1, "Ta": 1}, {"W": 9, "Va": 1})
    )
    assert pure == isoelectronic == dilute > blurred == porous


def test_a_request_for_magnetism_always_has_a_moment_to_start_from():
    assert starting_moments(["Gd", "Al"]) == {"Gd": 7, "Al": 0}
    assert starting_moments(["Pd"])["Pd"] > 0
