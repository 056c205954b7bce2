import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from emtokit.errors import InputError
from emtokit.units import ANGSTROM_PER_BOHR

FACES = [[0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]]


def cell(vectors, positions, composition="Cu"):
    sites = [{"position": position, "composition": composition} for position in positions]
    return {"structure": {"cell_angstrom": np.array(vectors).tolist(), "sites": sites}}


@pytest.mark.parametrize(
    ("short", "group", "counts", "sites_in_a_cubed"),
    [
        ("fcc:Cu", 225, {"Cu": 1}, 4),
        ("BCC:W", 229, {"W": 1}, 2),
        ("sc:Po", 221, {"Po": 1}, 1),
        ("bct:W", 229, {"W": 1}, 2),
        ("hcp:Mg", 194, {"Mg": 2}, 2**0.5),
        ("dhcp:La", 194, {"La": 4}, 2**0.5),
        ("a4:Si", 227, {"Si": 2}, 8),
        ("B1:Ti,C", 225, {"Ti": 1, "C": 1}, 8),
        ("B2:Ni,Al", 221, {"Ni": 1, "Al": 1}, 2),
        ("B2:W,W", 229, {"W": 1}, 2),
        ("B3:Ga,As", 216, {"Ga": 1, "As": 1}, 8),
        ("B32:Li,Al", 227, {"Li": 2, "Al": 2}, 16),
        ("L1_0:Ti,Al", 123, {"Ti": 1, "Al": 1}, 4),
        ("l12:Li,Al", 221, {"Li": 1, "Al": 3}, 4),
        ("L21:Cu,Mn,Al", 225, {"Cu": 2, "Mn": 1, "Al": 1}, 16),
        ("L21:Co,Mn,Fe,Si", 216, {"Co": 1, "Mn": 1, "Fe": 1, "Si": 1}, 16),
        ("D019:Al,Ti", 194, {"Al": 2, "Ti": 6}, 8 * 2**0.5),
        ("C32:Mg,B", 191, {"Mg": 1, "B": 2}, 3 / (1.1 * 0.75**0.5)),
    ],
)
def test_prototypes(load, short, group, counts, sites_in_a_cubed):
    resolved = load(short, structure__a_bohr=8)
    names = [site.composition[0][0] for site in resolved.structure.sites]
    assert resolved.summary["spacegroup"] == group
    assert {name: names.count(name) for name in names} == counts
    assert 8**3 / resolved.structure.volume_bohr3 == approx(sites_in_a_cubed)


def test_d019_of_one_element_is_hcp(load):
    assert load("D019:Ti,Ti").structure.site_count == 2


def test_a_conventional_cell_is_reduced_in_its_own_frame(load):
    turn = np.array([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]])
    resolved = load(cell(3.6 * turn, FACES))
    halves = resolved.structure.cell * ANGSTROM_PER_BOHR @ turn.T / 1.8
    assert resolved.summary["spacegroup"] == 225
    assert np.sort(np.abs(halves)) == approx(np.array([[0, 1, 1]] * 3), abs=1e-9)


def test_a_primitive_cell_keeps_its_vectors(load):
    vectors = [[0, 1.8, 1.8], [1.8, 0, 1.8], [1.8, 3.6, 1.8]]
    assert load(cell(vectors, [[0.1, 0.2, 0.3]])).structure.cell * ANGSTROM_PER_BOHR == approx(
        np.array(vectors)
    )


def test_a_mesh_follows_a_reduced_cell(load):
    column = cell(np.diag([2.5, 2.5, 5]), [[0, 0, 0], [0, 0, 0.5]])
    assert load(column, numerics__kmesh=[20, 20, 10]).input["numerics"]["kmesh"] == [20, 20, 20]
    assert load(column, numerics__kmesh=[12, 12, 12]).input["numerics"]["kmesh"] == [12, 12, 12]


def test_a_strain_of_a_thousandth_survives(load):
    assert load(cell(np.diag([3.6, 3.6, 3.6036]), FACES)).summary["spacegroup"] == 139
    assert load("bct:W", structure__c_over_a=1.001).summary["spacegroup"] == 139


def test_thirds_are_restored_and_a_rounded_cell_draws_a_warning(load):
    thirds = [[0.3333, 0.6667, 0.25], [0.66666, 0.33333, 0.75]]
    exact = load(cell([[3.2, 0, 0], [-1.6, 1.6 * 3**0.5, 0], [0, 0, 5.2]], thirds, "Mg"))
    rounded = load(cell([[3.2, 0, 0], [-1.6, 2.771, 0], [0, 0, 5.2]], thirds, "Mg"))
    assert (exact.summary["spacegroup"], exact.warnings) == (194, ())
    assert "194" in rounded.warnings[0]


def test_an_antiferromagnet_keeps_its_cell(load):
    chromium = cell(2.88 * np.eye(3), [[0, 0, 0], [0.5, 0.5, 0.5]], "Cr")
    moments = {"structure__sites__0__moments_mub": 1, "structure__sites__1__moments_mub": {"cr": -1}}
    assert [s.moments_mub for s in load(chromium, **moments).structure.sites] == [(("Cr", 1),), (("Cr", -1),)]
    assert load(chromium, **moments, model__magnetism="none").structure.site_count == 1


@pytest.mark.parametrize(
    ("key", "value"), [("a_angstrom", 6.82), ("a_bohr", 3.61), ("radius_bohr", 1.41), ("radius_bohr", 3.61)]
)
def test_a_wrong_unit_draws_a_warning(load, key, value):
    assert f"structure.{key}" in load("fcc:Cu", **{f"structure__{key}": value}).warnings[0]


@pytest.mark.parametrize(
    ("short", "a"), [("fcc:Cu", 3.61), ("A4:Si", 5.43), ("A4:C", 3.57), ("B1:Ti,C", 4.33), ("bcc:Cs", 6.14)]
)
def test_a_measured_size_draws_none(load, short, a):
    assert load(short, structure__a_angstrom=a).warnings == ()


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (cell(3 * np.eye(3), [[0, 0, 0], [1, 0.001, 0]]), "sites 1 and 2 coincide"),
        (cell([[3, 0, 0], [0, 3, 0], [3, 3, 0]], [[0, 0, 0]]), "singular"),
        (cell(np.diag([30, 30, 0.01]), [[0, 0, 0]]), "flat"),
        (cell(3 * np.eye(3), [[0, float("nan"), 0]]), "structure.sites.0.position.1"),
        (cell(3 * np.eye(3), [[0, 0, 0]] * 3000), "limit of 2048"),
        (cell(np.diag([3, 3, 700]), [[0, 0, z / 301] for z in range(300)]), "limit of 256"),
        ("fcc:Va", "empty"),
        ("B2:Ni52Al48", "B2:Ni,Al96Ni4"),
        ("L12:Ni,Al,Ti", "has 2"),
        ("fcc", "fcc:CuZn"),
        ("fccc:Cu", "'fcc'"),
    ],
)
def test_refusals(refusal, source, words):
    assert words in refusal(source)


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(
    st.lists(st.floats(-0.6, 0.6), min_size=9, max_size=9),
    st.lists(st.floats(-2, 2), min_size=3, max_size=3),
    st.sampled_from(["auto", 2.7]),
)
def test_a_resolved_cell_resolves_to_itself(load, distortion, origin, radius):
    vectors = 3.6 * np.eye(3) + np.reshape(distortion, (3, 3))
    first = load(cell(vectors, (np.array(FACES) + origin).tolist(), "CuZnAl"), structure__radius_bohr=radius)
    again = load(json.loads(json.dumps(first.input)))
    assert first.structure.site_count == 1
    assert (again.input, again.structure) == (first.input, first.structure)


def test_ase_atoms_bring_occupancies_and_moments(load):
    from ase import Atoms

    atoms = Atoms(
        "FeAl", scaled_positions=[[0, 0, 0], [0.5] * 3], cell=[2.9] * 3, tags=[1, 0], magmoms=[2, 0]
    )
    atoms.info["occupancy"] = {"1": {"Fe": 0.6, "Co": 0.4}, "0": {"Al": 0.9}}
    first, second = load(atoms).structure.sites
    assert first.composition == (("Co", 0.4), ("Fe", 0.6)) and first.moments_mub == (("Co", 2), ("Fe", 2))
    assert second.composition == (("Al", 0.9), ("Va", 0.1))
    with pytest.raises(InputError, match="no cell"):
        load(Atoms("Cu"))
