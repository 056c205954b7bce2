"""Workflows that run workflows, the options of components, named lattices, tables and the toolkit."""

import ast
import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import emtokit
from emtokit import InputError, toolkit

CALLER = """
from pydantic import BaseModel

class Options(BaseModel):
    arguments: dict = {}

class Caller:
    name, revision, options = "caller", 1, Options

    def run(self, job, options):
        return {"inner": job.run(**{"workflow": "caller", **options.arguments})}

@hookimpl
def emtokit_workflow():
    return [Caller()]
"""

EXTRAS = """
import json
from dataclasses import dataclass
from types import SimpleNamespace
from pydantic import BaseModel, ConfigDict
from emtokit.protocols import Writing

class Options(BaseModel):
    model_config = ConfigDict(extra="forbid")
    height: float = 1.0

@dataclass(frozen=True)
class Flat:
    name, revision, uses_gradient, options = "flat", 1, False, Options
    height: float = 1.0

    def configured(self, options):
        return Flat(options.height)

    def energy(self, density, sigma):
        return self.height + 0 * density[0]

    def derivatives(self, density, sigma):
        return self.energy(density, sigma), 0 * density, 0 * sigma

@hookimpl
def emtokit_xc():
    return [Flat()]

@hookimpl
def emtokit_lattice():
    sites = [[(0, 0, 0)], [(0.5, 0.5, 0.25), (0.5, 0.5, 0.75)]]
    unit = [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
    return [SimpleNamespace(name=n, revision=1, vectors=unit, sublattices=sites, c_over_a=1.6) for n in ("tall", "sc")]

@hookimpl
def emtokit_table():
    write = lambda path, rows: Writing(json.dumps(rows).encode(), ("It is plain.",))
    return [SimpleNamespace(name="rows", revision=1, recognises=lambda path: path.suffix == ".rows", write=write)]
"""


@pytest.fixture
def call(project, curve):
    project.plugin("caller", CALLER)
    return lambda composition="CuZn", **arguments: emtokit.run(
        project.alloy(composition, workflow="caller", options={"arguments": arguments}), jobs=1
    )


def test_a_workflow_gets_the_result_of_another_from_the_cache(project, curve, call):
    alone = emtokit.run(curve(radii=[2.6, 2.9]), jobs=1)
    outer = call(workflow="curve", options={"radii": [2.6, 2.9]})
    assert outer.result["inner"] == alone.result
    assert outer.cached and len(project.calls()) == 2
    assert [child["workflow"] for child in project.json("list", "--parent", outer.id)] == ["curve"]
    assert outer.revisions["workflow.curve"] == 1


def test_the_other_workflow_takes_a_structure_and_model_keys_and_passes_up_its_warnings(call):
    silver = {"lattice": "fcc", "composition": "Ag", "radius_bohr": 3.0}
    low, high = (call(workflow="scf", structure=silver, screening_alpha=alpha) for alpha in (0.5, 0.75))
    assert high.result["inner"]["energy_ry"] - low.result["inner"]["energy_ry"] == approx(0.25)
    assert low.warnings[-1] == "scf: Ag is noble at 3.0000 bohr."
    assert "numerics.kmesh is not used" in low.warnings[0]


def test_its_files_come_as_text(call):
    outer = call(workflow="curve", options={"extra": {"files": {"a.txt": "text"}}})
    assert outer.result["inner"]["files"] == {"a.txt": "text"}


@pytest.mark.parametrize(
    ("composition", "arguments", "words"),
    [
        ("Hg", {"workflow": "scf"}, r"scf \(run 2\) failed.*did not converge"),
        ("Cu", {"workflow": "curve", "options": {"radius": 3}}, "not a known key"),
        ("Cu", {}, "without end"),
    ],
)
def test_its_failure_is_raised(call, composition, arguments, words):
    with pytest.raises(emtokit.EmtokitError, match=words):
        call(composition, **arguments)


def test_options_reach_the_component_and_the_cache_key(project):
    project.plugin("extras", EXTRAS)
    plain, same, higher = (
        emtokit.run(project.alloy(model={"xc": "flat", "xc_options": options}), jobs=1)
        for options in ({}, {"height": 1}, {"Height": 3})
    )
    assert same.cached and not higher.cached
    assert higher.result["energy_ry"] - plain.result["energy_ry"] == approx(2)
    assert project.json("rerun", higher.id)["result"]["energy_ry"] == higher.result["energy_ry"]
    assert "model.xc_options.height" in project.cli("help", "flat").stdout


@pytest.mark.parametrize(
    ("key", "words"),
    [("model.xc_options.alpha", "pbe has no options"), ("numerics.mixer_options.dampin", "damping")],
)
def test_an_option_that_is_not_used_is_refused(project, key, words):
    with pytest.raises(InputError, match=words):
        emtokit.run(project.alloy(), {key: 0.5})


def test_a_lattice_of_a_plugin_is_recorded_as_its_cell(project):
    project.plugin("extras", EXTRAS)
    shown = project.json("run", "Tall:MoSi2", "--dry-run", "--set", "structure.a_angstrom=3")
    section = shown["input"]["structure"]
    assert np.array(section["cell_angstrom"]) == approx(np.diag([3, 3, 4.8]))
    assert [site["composition"] for site in section["sites"]] == [{"Mo": 1}, {"Si": 1}, {"Si": 1}]
    with pytest.raises(InputError, match="claims the built-in name"):
        emtokit.run("sc:Po")


def test_export_hands_its_rows_to_a_writer_of_tables(project):
    project.plugin("extras", EXTRAS)
    run = emtokit.run(project.alloy(), jobs=1)
    assert project.json("export", run.id, "-o", "a.rows")["warnings"] == ["It is plain."]
    assert json.loads(Path("a.rows").read_text())[0]["energy_ry"] == run.result["energy_ry"]


def test_the_toolkit_gives_at_run_time_what_it_tells_type_checkers():
    tree = ast.parse(Path(toolkit.__file__).read_text())
    told = {
        alias.name: node.module
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("emtokit")
        for alias in node.names
    }
    assert told == {name: f"emtokit.{home}" for home, names in toolkit._HOMES.items() for name in names}
    assert sorted(told) == sorted(toolkit.__all__)
    assert all(hasattr(toolkit, name) for name in told) and not hasattr(toolkit, "solve")
