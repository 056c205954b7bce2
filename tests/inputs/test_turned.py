"""The keys of spirals and non-collinear cells."""

import numpy as np
import pytest
from pytest import approx

from emtokit.inputs import resolve, to_calculation
from emtokit.runner.describe import input_of

IRON = {"lattice": "bcc", "composition": "Fe", "a_bohr": 5.4}


def pair(first, second, **model):
    sites = [
        {"position": [x] * 3, "composition": "Fe"} | ({"direction": direction} if direction else {})
        for x, direction in ((0, first), (0.5, second))
    ]
    return {"structure": {"cell_bohr": (5.4 * np.eye(3)).tolist(), "sites": sites}, "model": model}


def spiral(**model):
    return {"structure": IRON, "model": {"magnetism": "spiral", **model}}


def test_the_three_forms_of_a_wave_vector_agree(load):
    named = to_calculation(load(spiral(wavevector="H")))
    cartesian = np.array(named.wavevector) @ (2 * np.pi * np.linalg.inv(named.structure.cell).T)
    assert np.linalg.norm(cartesian) == approx(2 * np.pi / 5.4)
    for keys in ({"wavevector": list(named.wavevector)}, {"wavevector_per_bohr": cartesian.tolist()}):
        assert to_calculation(load(spiral(**keys))).wavevector == approx(named.wavevector)


@pytest.mark.parametrize(
    ("sections", "magnetism"),
    [
        (pair([0, 0, 3], [1, 2, 0]), "noncollinear"),
        (pair([0, 0, 3], [1, 2, 0], relax_directions=True), "noncollinear"),
        (pair([0, 0, 3], [1, 2, 0], wavevector=[0, 0, 0.1]), "spiral"),
        ({"structure": IRON, "model": {"cone_angle_degrees": 30, "wavevector": "N"}}, "spiral"),
    ],
)
def test_the_keys_choose_the_magnetism_and_survive_being_recorded(load, catalogue, sections, magnetism):
    resolved = load(sections)
    assert (resolved.input["model"]["magnetism"], resolved.warnings) == (magnetism, ())
    assert resolve(resolved.input, catalogue).input == resolved.input
    first = to_calculation(resolved)
    again = to_calculation(resolve(input_of(first), catalogue))
    for name in ("magnetism", "wavevector", "cone_angle_degrees", "relax_directions", "max_iterations"):
        assert getattr(again, name) == getattr(first, name)
    assert [s.direction for s in again.structure.sites] == [s.direction for s in first.structure.sites]


def test_only_equal_directions_let_a_cell_shrink(load):
    assert [len(load(pair([0, 0, 1], other)).structure.sites) for other in ([0, 0, 5], [0, 1, 0])] == [1, 2]


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        (spiral(), "needs model.wavevector"),
        (spiral(wavevector="X"), "no point 'X'"),
        (spiral(wavevector="H", fixed_moment_mub=1), "common axis"),
        (spiral(wavevector="H", forces=True), "model.forces"),
        (spiral(wavevector="H") | {"workflow": "elastic"}, "elastic workflow cannot take"),
        (spiral(wavevector="H") | {"workflow": "probe"}, "probe workflow cannot take"),
        (pair([0, 0, 1], None), "needs a direction"),
        (pair([0, 0, 1], [0, 0, 0]), "direction is zero"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(refusal, sections, words):
    assert words in refusal(sections)


def test_keys_that_another_magnetism_has_no_use_for_are_named(load):
    resolved = load(pair([0, 0, 1], [0, 1, 0], magnetism="fm", cone_angle_degrees=20, relax_directions=True))
    assert len(resolved.structure.sites) == 1
    for words in ("directions", "cone_angle_degrees", "relax_directions"):
        assert any(words in warning for warning in resolved.warnings)
