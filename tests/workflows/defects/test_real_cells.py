"""What the stand-ins cannot show: that the solver's errors do cancel between the cells."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import emtokit
from emtokit.registry import Registry
from emtokit.runner import components, launch
from emtokit.solve.driver import solve
from emtokit_plugins.workflows.defects import emtokit_workflow, slabs, supercells

ALUMINIUM = {"lattice": "fcc", "composition": "Al", "radius_bohr": 2.95}


def test_one_crystal_has_one_energy_in_every_cell(job):
    crystal = job(None, "vacancy", ALUMINIUM, {}, {"xc": "lda"}, {"kmesh": 6}).calculation
    registry = Registry.installed()
    methods = components.methods_of(registry, crystal, components.used(registry, crystal))
    matrix = np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]])
    cube = replace(crystal, structure=supercells.repeated(crystal.structure, matrix), kmesh=(4, 4, 4))
    turned = replace(crystal, structure=slabs.oriented(crystal.structure, [2, 1, 0]))
    for one, other in ((cube, supercells.unfolded(crystal, matrix, cube.kmesh)), (crystal, turned)):
        assert solve(one, methods).energy_ry == approx(solve(other, methods).energy_ry, abs=2e-5)


def test_the_faults_of_aluminium(tmp_path):
    """Full-potential codes and experiment put the intrinsic fault between 100 and 200 mJ/m2."""
    sections = {"structure": ALUMINIUM, "model": {"xc": "lda"}, "numerics": {"kmesh": 20}}
    result = emtokit.run({"workflow": "stacking-fault", **sections}, db=tmp_path / "runs.db", jobs=1).result
    assert 100 < result["stacking_fault_energy_mj_m2"] < 200
    assert 0 < result["stackings"][2]["relaxation_percent"] < result["stackings"][1]["relaxation_percent"] < 2


@pytest.mark.parametrize("name", [workflow.name for workflow in emtokit_workflow()])
def test_the_example_is_valid_input(name):
    path = Path(__file__).parents[3] / "examples" / f"{name}.toml"
    assert launch.read(path, Registry.installed())[0].workflow == name
