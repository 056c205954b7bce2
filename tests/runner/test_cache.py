import pytest

import emtokit
from emtokit.runner import components


def run(sections, **how):
    return emtokit.run(sections, **{"jobs": 1} | how)


def test_the_same_physics_is_computed_once(project):
    first = run(project.alloy("CuZn", label="first"))
    second = run(project.alloy({"Zn": 50, "Cu": 50}, label="second"))
    other = run(project.alloy("CuZn", model={"screening_alpha": 0.9}))
    assert [r.cached for r in (first, second, other)] == [False, True, False]
    assert (second.copy_of, second.label, second.result) == (first.id, "second", first.result)
    assert first.children == second.children == []
    assert len(project.calls()) == 2


def test_a_calculation_is_shared_only_with_those_that_start_alike(project, curve):
    run(project.alloy(radius_bohr=2.6))
    run(project.alloy(radius_bohr=2.7))
    first = run(curve())
    assert [emtokit.load(child).cached for child in first.children] == [True, False, False]
    assert run(curve(radii=[2.6, 2.8, 2.7, 2.7])).cached
    assert run(curve()).children == first.children
    assert len(project.calls()) == 4
    assert not run(curve(radii=[2.7, 2.8])).cached
    assert not run(project.alloy(radius_bohr=2.8)).cached


def test_a_child_is_a_run_whose_input_is_valid(project, curve):
    parent = run(curve("FeNi"))
    child = emtokit.load(parent.children[2])
    assert (child.parent, child.workflow, child.structure["spacegroup"]) == (parent.id, "scf", 225)
    assert child.result["energy_ry"] == parent.result["points"][2]["energy_ry"]
    assert run(child.input).result["energy_ry"] == pytest.approx(child.result["energy_ry"], abs=1e-9)


def test_fresh_uses_nothing_stored(project):
    run(project.alloy())
    again = run(project.alloy(), fresh=True)
    assert not again.cached
    assert [call["start"] for call in project.calls()] == [None, None]
    assert run(project.alloy()).copy_of == again.id


def test_a_new_revision_is_computed_anew(project, monkeypatch):
    run(project.alloy())
    monkeypatch.setattr(components, "REVISION", components.REVISION + 1)
    assert not run(project.alloy()).cached


def test_the_limit_on_steps_matters_only_where_it_bites(project):
    run(project.alloy())
    assert run(project.alloy(numerics={"max_iterations": 400})).cached
    for _ in range(2):
        with pytest.raises(emtokit.CalculationError, match="converge"):
            run(project.alloy(numerics={"max_iterations": 2}), fresh=True)
    with pytest.raises(emtokit.CalculationError, match="converge"):
        run(project.alloy(numerics={"max_iterations": 2}))
    assert len(emtokit.find(status="failed")) == 3


@pytest.mark.parametrize("composition", ["CuZn", "FeNi"])
def test_no_run_starts_from_what_the_database_holds(project, composition):
    run(project.alloy(composition, 2.70))
    record = project.json("show", run(project.alloy(composition, 2.701)).id, "--full")
    assert [call["start"] for call in project.calls()] == [None, None]
    assert record["calculations"][0]["started_from"] is None


def test_the_points_of_a_sweep_do_not_start_each_other(project):
    run(project.alloy(sweep={"structure.radius_bohr": [2.70, 2.71]}))
    assert [call["start"] for call in project.calls()] == [None, None]


def test_a_pruned_start_is_computed_again(project, curve):
    run(curve(radii=[2.6]))
    project.json("prune")
    run(curve(radii=[2.6, 2.7]))
    assert [call["start"] for call in project.calls()] == [None, None, pytest.approx(2.6)]


def test_a_child_is_repeated_from_its_own_start(project, curve):
    again = project.json("rerun", run(curve()).children[2], "--jobs", 1)
    assert [call["start"] for call in project.calls()[3:]] == [None, pytest.approx(2.6)]
    assert project.json("rerun", again["id"], "--jobs", 1)["result"] == again["result"]
    assert again["structure"]["radius_bohr"] == pytest.approx(2.8)


def test_a_workflow_gives_its_own_starts(project, curve):
    record = project.json("show", run(curve(), fresh=True).id, "--full")
    assert [call["start"] for call in project.calls()] == [None, *[pytest.approx(2.6)] * 2]
    assert [c["started_from"] for c in record["calculations"]] == [None, 1, 1]


def test_a_pruned_potential_is_computed_again_only_if_needed(project, curve):
    run(curve())
    assert project.json("prune", "--older-than", 1)["potentials"] == 0
    size = (project.folder / "emtokit.db").stat().st_size
    pruned = project.json("prune")
    assert pruned["potentials"] == 3
    assert pruned["database_bytes"] < size - 0.8 * pruned["pruned_bytes"]
    assert [p["held"] for p in run(curve(radii=[2.6])).result["points"]] == [False]
    assert [p["held"] for p in run(curve(radii=[2.6], potential=True)).result["points"]] == [True]
    assert len(project.calls()) == 4


def test_deleting_keeps_what_other_runs_use(project, curve):
    parent, shared = run(curve()), run(project.alloy(radius_bohr=2.6))
    assert project.json("delete", parent.id) == {"deleted": 4}
    assert emtokit.find() == [shared.id]
    assert [run(project.alloy(radius_bohr=r)).cached for r in (2.6, 2.8)] == [True, False]


def test_a_warning_is_kept_once_and_repeated_from_the_cache(project, curve):
    first, second = run(curve("Ag")), run(curve("Ag"))
    assert [w for w in first.warnings if "noble" in w] == ["Ag is noble at 2.6000 bohr."]
    assert second.warnings == first.warnings


def test_a_sweep_warns_if_only_some_points_have_the_full_potential(project):
    def warnings(sweep):
        path = project.write(project.alloy(sweep=sweep) | {"workflow": "bain", "options": {"relax": False}})
        return " ".join(project.json("run", path, "--jobs", 1)["warnings"])

    assert "Set model.full_potential" in warnings({"model.scf_xc": ["lda", "pbe"]})
    assert "full_potential" not in warnings({"model.full_potential": [False, True]})
