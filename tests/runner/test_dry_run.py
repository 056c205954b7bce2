import json

import pytest

PICKY = """
from pydantic import BaseModel, ConfigDict
from emtokit import InputError

class Options(BaseModel):
    model_config = ConfigDict(extra="forbid")
    act: str = "calculate"
    most_zinc: float = 1.0

class Picky:
    name, revision, options = "picky", 1, Options

    def run(self, job, options):
        if dict(job.calculation.structure.sites[0].composition).get("Zn", 0) > options.most_zinc:
            raise InputError("Too much zinc.")
        job.warn("Mind the zinc.")
        try:
            if options.act == "delegate":
                job.run("picky", {"most_zinc": 0.1})
            elif options.act == "calculate":
                job.calculate([job.calculation])
            else:
                job.end_of_checks()
        except (ValueError, RuntimeError):
            pass
        open("worked", "w").close()
        return {"worked": True}

@hookimpl
def emtokit_workflow():
    return [Picky()]
"""


@pytest.fixture
def picky(project):
    project.plugin("picky", PICKY)
    return lambda sweep=None, **options: project.write(
        project.alloy(workflow="picky", options=options) | ({"sweep": sweep} if sweep else {})
    )


@pytest.mark.parametrize("options", [{"most_zinc": 0.1}, {"act": "delegate"}])
def test_a_third_partys_refusal_is_met(project, picky, options):
    done = project.cli("run", picky(**options), "--dry-run")
    assert done.exit_code == 2 and "Too much zinc." in done.stderr


@pytest.mark.parametrize("act", ["calculate", "reckon"])
def test_a_dry_run_ends_before_the_work(project, picky, act):
    assert project.json("run", picky(act=act), "--dry-run")["warnings"] == ["Mind the zinc."]
    assert not project.calls() and not {"worked", "emtokit.db"} & {p.name for p in project.folder.iterdir()}
    assert project.json("run", picky(act=act), "--jobs", 1)["result"] == {"worked": True}


def test_the_last_point_of_a_long_sweep_is_rehearsed(project, picky):
    sweep = {"structure.composition": {"Cu": "balance", "Zn": {"start": 1, "stop": 50, "step": 1}}}
    done = project.cli("run", picky(sweep, most_zinc=0.495), "--dry-run")
    assert done.exit_code == 2 and "Zn': 50" in done.stderr and "Too much zinc." in done.stderr


@pytest.mark.parametrize(
    ("source", "workflow", "setting", "words"),
    [
        ("fcc:Al", "phonons", "options.qmesh=[4,4]", "[4, 4] has too few entries. Give 3."),
        ("fcc:Al", "elastic", "options.directions=[[1]]", "directions.0: [1] has too few entries. Give 3."),
        ("fcc:Al", "strength", "label=pure", "random alloy"),
        ("fcc:Ce", "eos", "numerics.lmax=2", "Set numerics.lmax = 3"),
        ("fcc:CuAu", "scf", "model.disorder=vca", "different cores"),
    ],
)
def test_built_in_refusals_are_met(project, source, workflow, setting, words):
    done = project.cli("run", source, "--workflow", workflow, "--set", setting, "--dry-run")
    assert done.exit_code == 2 and words in done.stderr


@pytest.mark.parametrize(
    "flag", [("--jobs", 0), ("--db", "no/such.db"), ("--db", "notes.txt"), ("--save", "notes.txt/files")]
)
def test_a_dry_run_refuses_the_flags_that_a_run_does(project, flag):
    (project.folder / "notes.txt").write_text("Buy milk, and call home.")
    path = project.write(project.alloy())
    assert [project.cli("run", path, *flag, *more).exit_code for more in ([], ["--dry-run"])] == [2, 2]


def test_a_cell_that_does_not_fit_is_refused_with_its_figures(project, monkeypatch):
    monkeypatch.setenv("EMTOKIT_MEMORY_GB", "0.1")
    done = project.cli("run", "fcc:Al", "--dry-run", "--json")
    assert done.exit_code == 2 and json.loads(done.stdout)["preview"]["memory_gb"] > 0.1
    pytest.importorskip("distributed")
    assert project.cli("run", "fcc:Al", "--dry-run", "--scheduler", "tcp://127.0.0.1:1").exit_code == 0
