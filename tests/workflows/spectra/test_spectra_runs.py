"""The workflows from input to result, on coarse meshes."""

import io
import subprocess
import sys

import numpy as np
import pytest
from ase.io.cube import read_cube
from matplotlib.figure import Figure
from pytest import approx

import emtokit
from emtokit.units import ANGSTROM_PER_BOHR, BOLTZMANN_RY_PER_K
from emtokit_plugins.workflows.spectra import emtokit_workflow

WORKFLOWS = {workflow.name: workflow for workflow in emtokit_workflow()}
MESH = {"kmesh": [12, 12, 12]}


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    return tmp_path_factory.mktemp("spectra") / "runs.db"


@pytest.fixture
def run(database):
    def checked(workflow, structure, options=None, **model):
        if isinstance(structure, str):
            structure = {"lattice": "bcc", "composition": structure}
        sections = {
            "workflow": workflow,
            "structure": {"radius_bohr": 2.66, **structure},
            "model": {"xc": "lda", "semicore": "none", "full_potential": False, **model},
            "numerics": {"lmax": 2, **MESH},
            "options": options or {},
        }
        record = emtokit.run(sections, db=database, jobs=1)
        if workflow in WORKFLOWS:
            WORKFLOWS[workflow].plot(record.result, figure := Figure(), "first")
            panels = len(figure.axes)
            WORKFLOWS[workflow].plot(record.result, figure, "second")
            assert len(figure.axes) == panels > 0
        return record

    return checked


def test_the_parts_of_the_density_of_states_add_up(run):
    got, scf = run("dos", "Fe70Co30", MESH).result, run("scf", "Fe70Co30").result
    parts = np.array([row["dos_per_ry"] for row in got["projections"]])
    assert parts.sum(axis=0) + got["remainder_per_ry"] == approx(got["dos_per_ry"], abs=1e-4)
    assert np.sum(got["spin_dos_per_ry"], axis=0) == approx(got["dos_per_ry"], abs=1e-5)
    assert min(got["dos_per_ry"]) >= 0
    assert got["electrons"] == approx(8.3, abs=0.03)
    assert got["dos_at_fermi_per_ry"] == approx(got["dos_per_ry"][got["energies_ry"].index(0)], rel=1e-3)
    for component in scf["components"]:
        rows = [row for row in got["projections"] if row["element"] == component["element"]]
        moment = sum(row["electrons"] * (1 if row["spin"] == "up" else -1) for row in rows)
        assert moment / component["fraction"] == approx(component["moment_mub"], abs=0.05)


def test_semicore_states_are_left_out_unless_asked_for(run):
    options, semicore = {**MESH, "broadening_ry": 0.02}, {"V": ["3p"]}
    assert run("dos", "V", options, semicore=semicore).result["electrons"] == approx(5, abs=0.1)
    deep = run("dos", "V", options | {"lowest_ry": -3.3}, semicore=semicore).result
    assert deep["electrons"] == approx(11, abs=0.1)


def test_the_bands_of_iron_are_split(run):
    got = run("bands", "Fe", {"points": 20, "broadening_ry": 0.01}).result
    spectra, energies = np.array(got["spectral_function_per_ry"]), np.array(got["energies_ry"])
    assert spectra.shape == (2, len(energies), len(got["kpoints"]))
    assert [tick["label"] for tick in got["labels"][:3]] == ["Γ", "H", "N"]
    assert spectra[:, :, 0].sum(axis=1) * 0.01 == approx([6, 6], abs=0.25)  # s and d at the zone's centre
    up, down = energies[spectra[:, :, 0].argmax(axis=1)]
    assert 0.1 < down - up < 0.2


def test_the_cube_files_are_read_by_ase(run, database):
    record = run("density", "Fe", {"normal": [1, -1, 0]})
    files = emtokit.files(record.id, db=database)
    for name, expected in (("charge.cube", 8), ("spin.cube", run("scf", "Fe").result["moment_mub"])):
        cube = read_cube(io.StringIO(files[name]))
        assert cube["atoms"].get_chemical_symbols() == ["Fe"]
        assert cube["data"].mean() * cube["atoms"].get_volume() / ANGSTROM_PER_BOHR**3 == approx(
            expected, abs=0.05
        )
    plane = record.result["plane"]
    charge = np.array(plane["charge_per_bohr3"])
    assert charge.min() > 0
    assert charge == approx(charge[::-1], abs=2e-3)
    assert sorted(round(np.hypot(s["x_bohr"], s["y_bohr"]), 1) for s in plane["sites"])[:6] == [
        0,
        *[4.7] * 4,
        5.4,
    ]


def test_exchange_in_an_alloy(run, database):
    record = run("exchange", "Fe70Co30", {**MESH, "reach_bohr": 19})
    got = record.result
    for row in got["sum_rule"]:
        assert row["shells_mry"] == approx(row["on_site_mry"], rel=0.1)
    first = {tuple(row["elements"]): row["j_mry"] for row in got["pairs"] if row["shell"] == 0}
    assert first["Co", "Fe"] == approx(first["Fe", "Co"])
    mean = 0.49 * first["Fe", "Fe"] + 0.42 * first["Co", "Fe"] + 0.09 * first["Co", "Co"]
    assert got["shells"][0]["j_mry"] == approx(mean)
    assert 0.6 < got["curie_rpa_k"] / got["curie_mean_field_k"] < 0.9
    assert got["instability"]["label"] == "Γ"
    assert set(emtokit.files(record.id, db=database)) == {"inpsd.dat", "posfile", "momfile", "jfile"}


def test_dilution_lowers_the_rpa_as_it_does_the_mean_field(run):
    """On bcc their ratio is 0.72 with nearest neighbours, and somewhat more with longer bonds."""
    got = run("exchange", "Fe60Al40", {**MESH, "reach_bohr": 16}).result
    assert got["curie_rpa_k"] / got["curie_mean_field_k"] == approx(0.75, abs=0.07)


def test_the_exported_model_has_the_reported_curie_temperature(run, database):
    record = run("exchange", "Fe", {**MESH, "reach_bohr": 16}, magnetism="dlm")
    total = np.loadtxt(emtokit.files(record.id, db=database)["jfile"].splitlines())[:, 5].sum()
    assert record.result["curie_mean_field_k"] == approx(2 / 3 * total / 1000 / BOLTZMANN_RY_PER_K, rel=1e-5)
    assert 1.5 < record.result["shells"][0]["j_mry"] < 2.3


def test_an_antiferromagnet_has_negative_j_and_stable_magnons(run):
    sites = [
        {"position": [x, x, x], "composition": "Cr", "moments_mub": {"Cr": m}} for x, m in ((0, 2), (0.5, -2))
    ]
    structure = {"cell_bohr": np.eye(3).tolist(), "sites": sites, "radius_bohr": 2.9}
    got = run("exchange", structure, {**MESH, "reach_bohr": 20}).result
    assert got["shells"][0]["j_mry"] < 0
    assert got["moments"][0]["moment_mub"] == approx(-got["moments"][1]["moment_mub"], rel=1e-3)
    assert got["sum_rule"][0]["shells_mry"] == approx(got["sum_rule"][0]["on_site_mry"], rel=0.1)
    assert np.min(got["magnons"]["energies_mev"]) > -0.01
    assert 0 < got["curie_rpa_k"] < got["curie_mean_field_k"]


def test_a_paramagnet_that_orders_otherwise_is_flagged(run):
    structure = {"lattice": "fcc", "composition": "Mn", "radius_bohr": 2.75}
    record = run("exchange", structure, {**MESH, "reach_bohr": 14}, magnetism="dlm")
    assert record.result["curie_rpa_k"] is None
    assert record.result["instability"]["temperature_k"] > record.result["curie_mean_field_k"]
    assert any("does not come first" in warning for warning in record.warnings)


def test_brass_orders_as_b2(run):
    b2 = {"lattice": "B2", "sublattices": ["Cu", "Zn"]}
    got = run("gpm", "CuZn", {**MESH, "reach_bohr": 11, "superstructure": b2}).result
    signs = [-1, 1, 1, -1, 1, 1]
    by_hand = sum(a * s["neighbours"] * s["v_mry"] for a, s in zip(signs, got["shells"], strict=True)) / 8
    assert got["ordering_energy_mry"] == approx(by_hand)
    assert got["instability"]["label"] == "H"
    assert got["instability"]["temperature_k"] == approx(-2e-3 * by_hand / BOLTZMANN_RY_PER_K, rel=1e-3)
    assert [row["per_site"] for row in got["triplets"]] == [12, 12, 4]

    given = run("gpm", "CuZn", {**MESH, "reach_bohr": 11, "screening_alphas": [0.1]}).result["shells"]
    copper, zinc = (c["excess_electrons"] for c in run("scf", "CuZn").result["components"])
    assert given[0]["screening_mry"] == approx(200 * (copper - zinc) ** 2 / 2.66, rel=0.01)
    assert given[1]["screening_mry"] == 0


def test_empty_holes_do_not_change_the_ordering_interactions(run):
    brass = {"lattice": "bcc", "composition": "CuZn", "radius_bohr": None, "a_angstrom": 2.95}
    plain, with_holes = (
        run("gpm", brass | holes, {"kmesh": 8, "reach_bohr": 8}).result["shells"][0]
        for holes in ({}, {"interstitials": ["C"]})
    )
    assert with_holes["screening_alpha"] == approx(plain["screening_alpha"], rel=1e-6)
    assert with_holes["v_mry"] == approx(plain["v_mry"], rel=0.1)


@pytest.mark.parametrize(
    ("workflow", "composition", "options", "model", "words"),
    [
        ("exchange", "Cu", {}, {}, "magnetism"),
        ("exchange", "Fe", {}, {"magnetism": "dlm", "reversed_fraction": 0.2}, "reversed_fraction"),
        ("exchange", "Fe", {"reach_bohr": 3}, {}, "reach_bohr"),
        ("gpm", "Fe", {}, {}, "random alloy"),
        ("gpm", "CuZn", {"reach_bohr": 1}, {}, "reach_bohr"),
        ("gpm", "CuZn", {"superstructure": {"latice": "B2"}}, {}, "superstructure"),
        ("dos", "Fe", {"lowest_ry": 0.2, "highest_ry": 0.1}, {}, "below"),
        ("dos", "Fe", {"highest_ry": 4}, {}, "holds from"),
        ("bands", "Fe", {"lowest_ry": 1}, {}, "further apart"),
        ("density", "Fe", {"normal": [0, 0, 0]}, {}, "zero"),
        ("density", "Fe", {"spacing_bohr": 0.01}, {}, "spacing_bohr"),
    ],
)
def test_bad_input_is_refused(run, workflow, composition, options, model, words):
    with pytest.raises(emtokit.InputError, match=words):
        run(workflow, composition, options, **model)


def test_vanished_moments_are_an_error(run):
    with pytest.raises(emtokit.CalculationError, match="fixed_moments_mub"):
        run("exchange", "Cu", MESH, magnetism="fm")


def test_loading_the_plugin_imports_nothing_heavy():
    heavy = ["numba", "scipy", "matplotlib", "ase", "seekpath", "emtokit.green"]
    code = f"import sys, emtokit_plugins.workflows.spectra; print([m for m in {heavy} if m in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
