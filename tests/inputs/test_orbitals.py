"""The keys of spin-orbit coupling, open cores and Hubbard's U."""

import pytest

from emtokit.inputs import resolve, to_calculation, variant
from emtokit.runner import forms
from emtokit.runner.describe import input_of

MAGNET = {"lattice": "B2", "sublattices": ["SmYb", "Co"]}
NICKEL = {"hubbard_ev": {"Ni": {"u": 6.3, "j": 1.0}}}


def nickel(workflow="scf", numerics=None, **model):
    structure = {"lattice": "fcc", "composition": "NiGd"}
    return {"workflow": workflow, "structure": structure, "model": model, "numerics": numerics or {}}


def test_open_cores_get_their_usual_valence_and_start_against_a_3d_metal(load):
    usual = to_calculation(load({"structure": MAGNET, "model": {"open_core": True}}))
    assert usual.open_core == (("Sm", 3), ("Yb", 2))
    assert dict(usual.moments_mub) == {"Co": 2, "Sm": -5, "Yb": 0}
    chosen = to_calculation(load({"structure": MAGNET, "model": {"open_core": {"yb": 3}}}))
    assert chosen.open_core == (("Yb", 3),) and dict(chosen.moments_mub)["Yb"] == -1


@pytest.mark.parametrize(
    "model",
    [
        {"spin_orbit": True, "direction": [1, 1, 0], "open_core": True},
        {"spin_orbit": True, "magnetism": "none"},
        NICKEL | {"term_options": {"double_counting": "AMF"}},
        {"hubbard_ev": {"gd": 6, "Ni": {"U": 2, "J": 0.9}}},
    ],
)
def test_the_keys_survive_the_record(load, catalogue, model):
    resolved = load(nickel(**model))
    calculation = to_calculation(resolved)
    assert resolve(resolved.input, catalogue).input == resolved.input
    assert forms.calculation_of(forms.definition_of(calculation)) == calculation
    again = to_calculation(resolve(input_of(calculation), catalogue))
    for name in ("spin_orbit", "direction", "open_core", "term", "hubbard_ev", "component_options"):
        assert getattr(again, name) == getattr(calculation, name)


def test_a_reference_without_the_element_has_no_term(load, catalogue):
    resolved = load(nickel(open_core=True, **NICKEL, term_options={"double_counting": "amf"}))
    other = variant(resolved, {"lattice": "fcc", "composition": "Cu"}, {}, catalogue)
    assert (other.term, other.hubbard_ev, other.open_core, other.component_options) == (None, (), (), ())


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        (nickel(spin_orbit=True, magnetism="dlm"), "model.spin_orbit cannot go with model.magnetism = 'dlm'"),
        (nickel(spin_orbit=True, magnetism="spiral", wavevector="X"), "'spiral'"),
        (
            nickel(**NICKEL, open_core=False, numerics={"solver": "lsgf"}),
            "model.hubbard_ev cannot go with numerics.solver",
        ),
        (nickel(open_core=True, core="frozen"), "model.core = 'frozen'"),
        (nickel(**NICKEL, forces="hellmann-feynman"), "model.forces"),
        (nickel(open_core=True, disorder="vca"), "'vca'"),
        (nickel("exchange", spin_orbit=True), "exchange workflow cannot take model.spin_orbit"),
        (nickel("phonons", **NICKEL, open_core=False), "phonons workflow cannot take model.hubbard_ev"),
        (nickel(open_core={"Ni": 3}), "Ni has no open 4f shell"),
        (nickel(open_core={"Gd": 5}), "model.open_core.Gd"),
        (nickel(open_core=True, hubbard_ev={"Gd": 6}), "cannot go with model.open_core for Gd"),
        (nickel(hubbard_ev={"Fe": 6}), "Fe is not in the structure"),
        (nickel(hubbard_ev={"Ni": {"u": 1, "j": 3}}), "larger than u"),
        (nickel(hubbard_ev={"Ni": {"u": 1, "k": 3}}), "model.hubbard_ev.Ni.k"),
        (nickel(term="hubbard"), "needs model.hubbard_ev"),
        (nickel(spin_orbit=True, direction=[0, 0, 0]), "must not be zero"),
        (
            {"structure": {"lattice": "B1", "sublattices": ["Ni", "O"]}, "model": {"hubbard_ev": {"O": 5}}},
            "no d or f",
        ),
    ],
)
def test_what_is_not_supported_is_refused_by_name(refusal, sections, words):
    assert words in refusal(sections)


@pytest.mark.parametrize(
    "model", [{"direction": [1, 0, 0]}, {"open_core": True}, {"term_options": {"double_counting": "amf"}}]
)
def test_a_key_that_cannot_act_is_named(load, model):
    (warning,) = load({"structure": {"lattice": "bcc", "composition": "Fe"}, "model": model}).warnings
    assert f"model.{next(iter(model))} is not used" in warning


def test_a_u_that_goes_to_another_term_is_named(load):
    def said(**model):
        return [
            warning for warning in load(nickel(**NICKEL, **model)).warnings if "model.hubbard_ev" in warning
        ]

    assert "other-u" in said(term="other-u")[0] and not said()


def test_lanthanides_but_cerium_get_open_cores_unless_they_have_u(load, catalogue):
    def open_cores(**model):
        structure = {"lattice": "fcc", "composition": "CeGdYb"}
        return dict(to_calculation(load({"structure": structure, "model": model})).open_core)

    assert open_cores() == {"Gd": 3, "Yb": 2}
    assert open_cores(hubbard_ev={"Gd": 6}) == {"Yb": 2}
    assert open_cores(open_core=False) == open_cores(term="other-u") == {}
    solution = variant(load("hcp:Mg"), {"lattice": "hcp", "composition": "Mg98Gd2"}, {}, catalogue)
    assert solution.open_core == (("Gd", 3),)


def test_a_default_open_core_is_refused_with_the_way_out(load, refusal):
    assert "model.open_core = false" in refusal("fcc:Yb", model__core="frozen")
    assert load("fcc:Cu", model__core="frozen").input["model"]["open_core"] == "auto"
