import pytest

import emtokit
from emtokit.registry import Registry


def functional(name="flat", formula="-up - down", revision=1):
    return f"""
from emtokit_plugins.xc.base import SemilocalFunctional
print("a plugin that prints")

@hookimpl
def emtokit_xc():
    return [SemilocalFunctional({name!r}, lambda up, down: {formula}, revision={revision})]
"""


def test_built_ins_come_through_entry_points(project):
    done = project.cli("plugins")
    assert (done.exit_code, done.stderr) == (0, "")
    found = {(row["kind"], row["name"], row["package"]) for row in project.json("plugins")}
    assert {("xc", "pbe", "emtokit"), ("workflow", "scf", "emtokit"), ("format", "cif", "emtokit")} <= found


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import a_missing_module", "a_missing_module"),
        ("raise SystemExit('bye')", "bye"),
        ("@hookimpl\ndef emtokit_cx(): return []", "emtokit_cx"),
        ("@hookimpl\ndef emtokit_xc(): return [object()]", "lacks name"),
    ],
)
def test_a_broken_plugin_stops_only_the_runs_that_need_it(project, source, cause):
    project.plugin("shaky", source)
    path = project.write(project.alloy())
    for arguments, status in ((["plugins"], 0), (["run", path], 0), (["run", path, "--xc", "theirs"], 2)):
        done = project.cli(*arguments)
        assert done.exit_code == status and "shaky" in done.stderr and cause in done.stderr


def test_two_components_with_one_name_are_an_error(project):
    project.plugin("one", functional())
    project.plugin("other", functional())
    path = project.write(project.alloy())
    for arguments in (["plugins"], ["run", path, "--xc", "flat"]):
        done = project.cli(*arguments)
        assert done.exit_code == 2 and "(plugin one)" in done.stderr and "(plugin other)" in done.stderr
    assert "flat" not in project.json("run", path)["result"]["energies_ry"]


@pytest.mark.parametrize("formula", ["1 / 0", "up * float('nan')", "1.0"])
def test_a_failing_functional_is_left_out_unless_it_is_needed(project, formula):
    project.plugin("faulty", functional(formula=formula))
    record = project.json("run", project.write(project.alloy()))
    assert (
        "flat" not in record["result"]["energies_ry"]
        and "flat of faulty 1.0 failed" in record["warnings"][-1]
    )
    with pytest.raises(emtokit.CalculationError, match="flat of faulty"):
        emtokit.run(project.alloy(model={"xc": "flat"}))


def test_installing_keeps_the_cache_but_a_new_revision_does_not(project):
    emtokit.run(project.alloy("Cu"))
    project.plugin("flat", functional())
    assert emtokit.run(project.alloy("Cu")).cached
    first = emtokit.run(project.alloy("Zn"))
    (project.folder / "site/flat.py").write_text(
        "from emtokit import hookimpl" + functional(formula="-up", revision=2)
    )
    project.close()
    second = emtokit.run(project.alloy("Zn"))
    assert not second.cached and second.result["energies_ry"]["flat"] != first.result["energies_ry"]["flat"]


def test_a_faulty_workflow_is_a_failed_run(project, curve):
    done = project.cli("run", project.write(curve(radii=[])))
    assert done.exit_code == 3 and "The workflow curve raised IndexError" in done.stderr
    assert emtokit.load(1).status == "failed"


BARE = '''
from dataclasses import dataclass
from pydantic import BaseModel

class Options(BaseModel):
    pass

class Bare:
    """Counts the
    sites.

    More than a listing needs.
    """
    name, revision, options = "bare", 1, Options

    def run(self, job, options):
        return {"sites": job.calculation.structure.site_count}

@dataclass
class Silent(Bare):
    name: str = "silent"

class Described(Bare):
    name, description = "described", "Its own words."

@hookimpl
def emtokit_workflow():
    return [Bare(), Silent(), Described()]
'''


def test_a_description_falls_back_on_the_components_own_docstring(project):
    project.plugin("bare", BARE)
    found = {row["name"]: row["description"] for row in project.json("plugins") if row["package"] == "bare"}
    assert found == {"bare": "Counts the sites.", "silent": "", "described": "Its own words."}


def test_a_workflow_needs_no_plot(project):
    project.plugin("bare", BARE)
    path = project.write(project.alloy(workflow="bare"))
    refused = project.cli("run", path, "--plot", "none.png")
    assert refused.exit_code == 2 and "has no plot" in refused.stderr and emtokit.find() == []
    assert project.json("run", path)["result"] == {"sites": 1}
    assert "has no plot" in (project.folder / project.json("report", 1)["path"]).read_text()


def test_an_unknown_name_gets_no_guess(project):
    with pytest.raises(emtokit.InputError, match=r"named 'sfe'\. Installed"):
        Registry.installed().get("workflow", "sfe")
