import copy
import sys
from dataclasses import FrozenInstanceError, asdict
from types import SimpleNamespace

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.calculator import PropertyNotImplementedError

import emtokit
from emtokit.ase import EMTO
from emtokit.units import EV_PER_RY


@pytest.fixture
def settings(project):
    return {name: project.alloy()[name] for name in ("model", "numerics")}


def test_importing_emtokit_loads_nothing(project):
    program = "import sys, emtokit; print(sorted(m for m in sys.modules if 'emtokit' in m or m == 'numpy'))"
    assert project.start("-c", program).communicate(timeout=300)[0] == "['emtokit', 'emtokit.errors']\n"


def test_runs_are_recorded_found_and_loaded(project, monkeypatch):
    run = emtokit.run(project.folder / project.write(project.alloy()), {"model.xc": "lda"}, db="mine.db")
    assert isinstance(run, emtokit.Run) and run.result["energy_ry"] == run.result["energies_ry"]["lda"]
    assert emtokit.find() == []
    monkeypatch.setenv("EMTOKIT_DB", "mine.db")
    assert emtokit.find(elements=["Zn"]) == [run.id] and emtokit.load(run.id) == run
    with pytest.raises(emtokit.InputError, match="no run 7"):
        emtokit.load(7)


def test_structure_objects_keep_their_occupancies(project, settings):
    atoms = bulk("Cu", a=3.6)
    atoms.info["occupancy"] = {"0": {"Cu": 0.7, "Zn": 0.3}}

    class Species(SimpleNamespace):
        __hash__ = object.__hash__

    site = SimpleNamespace(
        species={Species(symbol="Cu"): 0.7, Species(symbol="Zn"): 0.3}, frac_coords=[0, 0, 0]
    )
    like_pymatgen = SimpleNamespace(lattice=SimpleNamespace(matrix=np.array(atoms.cell)), sites=[site])
    first, second = emtokit.run(atoms, settings), emtokit.run({"structure": like_pymatgen, **settings})
    assert first.structure["sites"][0]["composition"] == {"Cu": 0.7, "Zn": 0.3}
    assert second.cached


def test_the_calculator_gives_energy_and_moments_for_each_atom(project, settings):
    atoms = bulk("Fe", a=2.87, cubic=True).repeat((2, 1, 1))[[3, 0, 1, 2]]
    atoms.translate([0.3, 0.2, 0.1])
    atoms.set_initial_magnetic_moments([-1, 2, -1, 2])
    atoms.calc = EMTO(**settings)
    assert atoms.get_potential_energy() == pytest.approx(4 * EV_PER_RY * atoms.calc.run.result["energy_ry"])
    assert len(atoms.calc.run.structure["sites"]) == 2
    assert list(atoms.get_magnetic_moments()) == [-1, 2, -1, 2] and atoms.get_magnetic_moment() == 2
    assert len(project.calls()) == 1
    with pytest.raises(PropertyNotImplementedError):
        atoms.get_stress()


def test_the_calculator_gives_the_slope_of_its_energy_as_the_force(tmp_path):
    atoms = bulk("NaLi", "cesiumchloride", a=3.8).repeat((1, 2, 1))[[1, 0, 3, 2]]
    atoms.positions[[0, 2], 2] += 0.1
    settings = {"xc": "lda", "semicore": "none", "kmesh": 4, "electronic_temperature_k": 3000}
    atoms.calc = EMTO(lmax=2, lmax_full_potential=2, jobs=1, directory=tmp_path, **settings)
    forces, energies = atoms.get_forces(), []
    atoms.calc.set(forces=False, full_potential=True)
    for step in (0.03, -0.06):
        atoms.positions[[0, 2], 2] += step
        energies.append(atoms.get_potential_energy())
    slope = (energies[0] - energies[1]) / 0.06 / 2
    assert slope > 0 and forces == pytest.approx(np.outer([-1, 1, -1, 1], [0, 0, slope]), rel=0.03, abs=1e-8)


def test_the_calculator_notices_every_change(project, settings):
    atoms = bulk("Cu", a=3.6)
    atoms.calc = EMTO(**settings)
    energies = {atoms.get_potential_energy()}
    atoms.info["occupancy"] = {"0": {"Cu": 0.7, "Zn": 0.3}}
    energies.add(atoms.get_potential_energy())
    atoms.calc.set(model=settings["model"] | {"xc": "lda"})
    energies.add(atoms.get_potential_energy())
    assert len(energies) == 3
    atoms.pbc = False
    with pytest.raises(emtokit.InputError, match="periodic"):
        atoms.get_potential_energy()


def test_keywords_set_input_keys_and_options(project, curve):
    run = emtokit.run(
        curve(), xc="lda", kmesh=5, radii=[2.5], label="brass", model={"core": "frozen"}, jobs=1
    )
    given = run.input
    assert (given["model"]["xc"], given["model"]["core"], given["model"]["semicore"]) == (
        "lda",
        "frozen",
        "none",
    )
    assert (given["numerics"]["kmesh"], given["options"]["radii"], run.label) == ([5, 5, 5], [2.5], "brass")
    with pytest.raises(emtokit.InputError, match="'kmseh' is neither"):
        emtokit.run(curve(), kmseh=5)
    with pytest.raises(emtokit.InputError, match="twice"):
        emtokit.run(curve(), {"model.xc": "pbe"}, xc="lda")


def test_a_run_shows_itself_and_is_still_a_plain_record(project, curve):
    run = emtokit.run(curve(), label="<script>", jobs=1)
    assert repr(run) == f"<Run 1: curve of CuZn, done, energy {run.result['energy_ry']:.6f} Ry>"
    assert "<table" in run._repr_html_() and "&lt;script&gt;" in run._repr_html_()
    assert list(run.plot().axes[0].lines[0].get_ydata()) == [p["energy_ry"] for p in run.result["points"]]
    assert run.plot()._repr_png_().startswith(b"\x89PNG")
    assert asdict(run) == vars(run) == project.json("show", 1) and copy.deepcopy(run) == run
    with pytest.raises(FrozenInstanceError):
        run.label = "other"


def test_a_sweep_is_a_pandas_table(project, monkeypatch):
    run = emtokit.run(project.alloy(), sweep={"model.xc": ["lda", "pbe"]}, jobs=1)
    with monkeypatch.context() as without, pytest.raises(emtokit.EmtokitError, match="pip install pandas"):
        without.setitem(sys.modules, "pandas", None)
        run.to_pandas()
    pytest.importorskip("pandas")
    table = run.to_pandas(units="ev")
    assert list(table["model.xc"]) == ["lda", "pbe"]
    assert list(table["energy_ev"]) == [EV_PER_RY * row["energy_ry"] for row in run.result["rows"]]
    assert list(emtokit.load(2).to_pandas("components")["element"]) == ["Cu", "Zn"]


def test_atoms_give_the_same_alloy_again(project, settings):
    run = emtokit.run("B2:Fe7Ni3,Al995Va5", a_angstrom=2.9, **settings)
    again = emtokit.run(run.atoms(), **settings)
    assert again.structure == run.structure and run.atoms().get_chemical_symbols() == ["Fe", "Al"]


def calculated(atoms, **arguments):
    atoms.calc = EMTO(**{"semicore": "none", "empty_spheres": "none", "sphere_sizes": "equal"} | arguments)
    atoms.get_potential_energy()
    return atoms.calc.run.input


@pytest.mark.parametrize(
    ("cubic", "kpts", "mesh"),
    [
        (False, (4, 5, 6), [4, 5, 6]),
        (False, 5, [5, 5, 5]),
        (False, {"size": np.array([4, 4, 4]), "gamma": True}, [4, 4, 4]),
        # The reciprocal vectors are 2 pi sqrt(3) / a = 3.02 / Å long, and those of the cube 1.75 / Å.
        (False, 2.0, [8, 8, 8]),
        (True, {"density": 2.0}, [7, 7, 7]),
        (True, (4, 4, 4), [7, 7, 7]),
    ],
)
def test_kpts_mean_what_they_do_in_ase(project, cubic, kpts, mesh):
    assert calculated(bulk("Cu", a=3.6, cubic=cubic), kpts=kpts)["numerics"]["kmesh"] == mesh


def test_the_usual_arguments_of_ase_are_honoured(project):
    atoms = bulk("Fe", a=2.87)
    given = calculated(atoms, xc="LDA", spinpol=False, maxiter=9, directory="work", txt="log.txt", charge=0)
    assert (given["model"]["xc"], given["model"]["magnetism"], given["numerics"]["max_iterations"]) == (
        "lda",
        "none",
        9,
    )
    assert (
        emtokit.find(db="work/emtokit.db") == [1]
        and "step   5" in (project.folder / "work/log.txt").read_text()
    )
    assert atoms.calc.set(xc="LDA") == {} and atoms.calc.results
    for change, xc in (({"model": {"xc": "pbesol"}}, "pbesol"), ({"xc": "PBE"}, "pbe")):
        atoms.calc.set(**change)
        assert atoms.get_potential_energy() == EV_PER_RY * atoms.calc.run.result["energies_ry"][xc]
    assert EMTO(atoms=atoms) is atoms.calc


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"encut": 400}, "encut"),
        ({"smearing": ("gaussian", 0.1)}, "electronic_temperature_k"),
        ({"charge": 1}, "neutral"),
        ({"xc": "lda", "model": {"xc": "pbe"}}, "twice"),
        ({"kpts": 4, "kmesh": 4}, "twice"),
        ({"kpts": {"size": (4, 4, 4), "gamma": False}}, "Gamma"),
        ({"kpts": [[0, 0, 0], [0.5, 0, 0]]}, "list of points"),
    ],
)
def test_other_arguments_are_refused_by_name(project, arguments, words):
    with pytest.raises(emtokit.InputError, match=words):
        calculated(bulk("Cu"), **arguments)


def test_an_argument_left_as_none_does_not_clash_with_its_other_name():
    assert EMTO(kpts=None, kmesh=[4, 4, 4]).parameters["kmesh"] == [4, 4, 4]


def test_the_calculator_refuses_an_order_that_does_not_fit_the_atoms(project):
    with pytest.raises(emtokit.InputError, match="does not fit the cell"):
        calculated(bulk("Fe", a=2.87), model={"magnetism": "afm"})


def test_an_order_is_chosen_among_those_that_fit_the_atoms(project):
    atoms = bulk("Mn", "fcc", a=3.6, cubic=True)
    given = calculated(atoms, magnetism="afm", kpts=4, jobs=1)
    assert atoms.calc.run.result["afm_order"] == "X" and sorted(atoms.get_magnetic_moments()) == [
        -3,
        -3,
        3,
        3,
    ]
    assert given["numerics"]["kmesh"] == calculated(atoms, kpts=4)["numerics"]["kmesh"]


def test_a_refused_force_leaves_the_calculator_as_it_was(project):
    atoms = bulk("Fe", a=2.87)
    calculated(atoms, magnetism="spiral", wavevector=[0, 0, 0.1], jobs=1)
    energy = atoms.get_potential_energy()
    with pytest.raises(emtokit.InputError, match="forces"):
        atoms.get_forces()
    assert atoms.get_potential_energy() == energy


def test_noncollinear_atoms_have_properties(tmp_path):
    atoms = bulk("Fe", a=2.87, cubic=True)
    atoms.arrays["initial_magmoms"] = np.array([[2.0, 0, 0], [0, 2, 0]])
    settings = {"lmax": 2, "kmesh": 4, "full_potential": False, "tolerance_ry": 1e-2, "semicore": "none"}
    atoms.calc = EMTO(jobs=1, directory=tmp_path, **settings)
    properties = atoms.get_properties(["energy", "magmom", "magmoms"])
    assert properties["magmoms"] == pytest.approx(np.linalg.norm(atoms.get_magnetic_moments(), axis=1))
    assert properties["magmom"] == pytest.approx(np.sqrt(2) * properties["magmoms"][0], rel=1e-3)


def test_two_sizes_are_refused(project):
    with pytest.raises(emtokit.InputError, match=r"a_angstrom and structure\.radius_bohr"):
        emtokit.run("fcc:Cu", a_angstrom=3.6, radius_bohr=2.5)
