import csv
import io
import json
import re
from pathlib import Path

import pytest

import emtokit
from emtokit.cli.app import COMMANDS, application

ROOT = Path(__file__).parents[2]


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def run(project, sections, *more):
    return project.json("run", project.write(sections), "--jobs", 1, *more)


def test_run_prints_a_table_and_logs_its_steps(project):
    done = project.cli("run", project.write(project.alloy("FeNi")), "--magnetism", "dlm", "--label", "invar")
    assert done.stdout.startswith("Run 1: scf of FeNi, done in") and "invar" in done.stdout
    assert re.search(r"energy +-\d+\.\d{6} +Ry", done.stdout) and "moment (μB)" in done.stdout
    assert (
        len(re.findall(r"^step +\d +residual", done.stderr, re.MULTILINE)) == 5 and "\x1b" not in done.stderr
    )


def test_show_repeats_what_run_printed(project):
    record = run(project, project.alloy())
    keys = {
        "id",
        "workflow",
        "status",
        "cached",
        "input",
        "structure",
        "result",
        "warnings",
        "children",
        "versions",
    }
    assert keys <= set(record) and project.json("show", record["id"]) == record
    assert record["versions"]["emtokit"] == emtokit.__version__
    full = project.cli("show", record["id"], "--full").stdout
    assert all(words in full for words in ("model.xc", record["hash"], "residual (Ry)"))


def test_a_dry_run_records_nothing(project):
    document = project.json("run", "B2:Ni,Al", "--dry-run", "--set", "numerics.lmax=2")
    assert (
        set(document) == {"input", "structure", "warnings", "preview"}
        and document["input"]["numerics"]["lmax"] == 2
    )
    assert "space group 221" in project.cli("run", "B2:Ni,Al", "--dry-run").stdout
    assert project.json("list") == [] and not list(project.folder.iterdir())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "fcc:Cu", "--xc", "pbee"], "pbesol"),
        (["run", "fcc:Cu", "--plot", "figure.doc"], ".png"),
        (["run", "fcc:Cu", "--plot", "nowhere/figure.png"], "no folder"),
        (["run", "fcc:Cu", "--jobs", 0], "--jobs"),
        (["show", 5], "no run 5"),
        (["show", "last"], "no run yet"),
        (["show", "first"], "or last"),
        (["show", 1, "--units", "hartree"], "ev"),
        (["run", "run:5"], "no run 5"),
        (["run", "fcc:Cu", "--inherit"], "run:7"),
        (["export", "-o", "all.xlsx"], ".csv"),
        (["convert", "fcc:Cu", "-o", "copper.png"], ".toml"),
        (["convert", "fcc:CuZn", "-o", "POSCAR"], "shared"),
        (["report", 1, "-o", "report.pdf"], ".html"),
        (["help", "sfe"], "stacking-fault"),
        (["show", 10**30], "no run"),
        (["delete", 5], "no run 5"),
        (["compare", 1], "two ids"),
        (["list", "--status", "dnoe"], "interrupted"),
        (["list", "--label", "\udcff"], "encoding"),
        (["export", "--files", "out"], "one id"),
    ],
)
def test_bad_usage_exits_2_and_leaves_nothing(project, arguments, words):
    done = project.cli(*arguments)
    assert done.exit_code == 2 and words in done.stderr
    assert not list(project.folder.iterdir())


def test_list_filters_and_limits(project, curve):
    run(project, curve() | {"label": "Brass"})
    run(project, project.alloy("Al"))
    assert [row["parent"] for row in project.json("list")] == [None, 1, 1, 1, None]
    for filters, ids in (
        (["-e", "al"], [5]),
        (["--element", "Cu,Zn", "--workflow", "scf", "--limit", 2], [3, 4]),
        (["--label", "rass", "--status", "done"], [1]),
        (["--no-children"], [1, 5]),
    ):
        assert [row["id"] for row in project.json("list", *filters)] == ids
    cut = project.cli("list", "--limit", 2, "--children")
    assert len(cut.stdout.splitlines()) == 3 and "newest 2" in cut.stderr


def test_the_table_of_runs_hides_children_and_shows_a_figure(project, curve):
    energy = run(project, curve())["result"]["energy_ry"]
    run(project, curve(extra={"a_angstrom": 3.7}))
    done = project.cli("list")
    _, first, second = done.stdout.splitlines()
    assert f"energy {energy:.6f} Ry" in first and "a 3.7000 Å" in second and "--children" in done.stderr
    assert f"energy {13.605693123 * energy:.4f} eV" in project.cli("list", "--units", "eV").stdout
    assert len(project.cli("list", "--parent", "last").stdout.splitlines()) == 4
    assert "--children" in project.cli("list", "--workflow", "scf").stderr


def test_last_is_the_newest_run_that_is_no_child(project, curve):
    run(project, project.alloy("Al"))
    run(project, curve())
    assert project.json("show", "last")["id"] == project.json("export", "last")[0]["id"] == 2
    assert project.json("compare", 1, "last")["ids"] == [1, 2]
    assert project.json("report", "last")["path"] == "emtokit-2.html"
    assert project.json("prune", "last")["potentials"] == 3
    assert project.json("rerun", "last", "--jobs", 1)["rerun_of"] == 2
    project.json("delete", "last")
    assert emtokit.load("last").id == 2


def test_help_explains_components_commands_and_keys(project):
    (topic,) = project.json("help", "elastic")
    strain = next(option for option in topic["options"] if option["name"] == "max_strain")
    assert (strain["default"], strain["type"]) == (0.05, "number, at least 0.005, at most 0.1")
    assert "--workflow elastic" in topic["example"]
    for name, words in (
        ("elastic", strain["description"]), ("misfit", "options.solute="), ("PBE", "Perdew"), ("export", "--wide"),
        ("model", "screening_alpha"), ("lmax", "default 3"), ("xc", "pbesol"), ("max_strain", "elastic"),
    ):  # fmt: skip
        assert words in project.cli("help", name).stdout, name
    assert "stacking-fault" in project.cli("help").stdout


def test_compare_sets_differences_beside_results(project):
    a, b = (run(project, project.alloy(label=f"with {xc}"), "--xc", xc) for xc in ("lda", "pbe"))
    compared = project.json("compare", 1, 2)
    assert compared["differences"] == {"model.xc": ["lda", "pbe"], "model.scf_xc": ["lda", "pbe"]}
    energies = [a["result"]["energy_ry"], b["result"]["energy_ry"]]
    assert compared["results"]["energy_ry"] == energies
    assert [float(row["energy_ry"]) for row in rows(project.cli("compare", 1, 2, "--csv").stdout)] == energies
    assert re.search(r"label +with lda +with pbe", project.cli("compare", 1, 2, "--plot", "both.svg").stdout)
    assert "2: with pbe" in (project.folder / "both.svg").read_text()


def test_rerun_needs_only_the_record_and_reports_the_change(project, curve):
    first = run(project, curve())
    (project.folder / "input.toml").unlink()
    again = project.json("rerun", first["id"], "--jobs", 1)
    assert (again["rerun_of"], again["cached"], len(project.calls())) == (first["id"], False, 6)
    assert set(again["changes"]["results"].values()) == {0}
    assert "Every number is the same" in project.cli("rerun", first["children"][1]).stdout
    assert [call["start"] for call in project.calls()[6:]] == [
        None,
        pytest.approx(2.6),
    ]  # Its start is repeated too.


def test_export_writes_csv_and_json(project, curve):
    record = run(project, curve(extra={"x_ry": [1, 2], "y": [3, 4]}))
    table = rows(project.cli("export", "--workflow", "scf").stdout)
    assert [float(row["energy_ry"]) for row in table] == [p["energy_ry"] for p in record["result"]["points"]]
    assert table[0]["model.xc"] == "pbe"
    assert len(rows(project.cli("export", 1, "--table", "points").stdout)) == 3
    assert project.cli("export", 1, "--table", "y").stdout == "run,x_ry,y\n1,1,3\n1,2,4\n"
    project.cli("export", 1, "-o", "out.json")
    assert json.loads((project.folder / "out.json").read_text()) == project.json("export", 1) == [record]
    assert project.cli("export", "-o", "emtokit.db").exit_code == 2 and emtokit.load(1).status == "done"


def test_files_are_stored_apart_and_written_safely(project, curve):
    files = {"../up.cube": "one", "/up.cube": "two", "jfile": "three" * 1000}
    record = run(project, curve(extra={"files": files}), "--save", "out")
    assert record["result"]["files"] == list(files) and emtokit.files(1) == files
    copy = run(project, curve(extra={"files": files}))
    project.json("delete", 1)
    project.cli("export", copy["id"], "--files", "again")
    for folder in ("out", "again"):
        assert sorted(path.read_text() for path in (project.folder / folder).iterdir()) == sorted(
            files.values()
        )
    assert not (project.folder / "up.cube").exists()


def test_reading_commands_import_nothing_heavy(project):
    run(project, project.alloy())
    for arguments, allowed in (
        (["--help"], set()),
        (["list"], set()),
        (["show", 1], set()),
        (["run", "input.toml"], {"numpy"}),
    ):
        process = project.start("-X", "importtime", "-m", "emtokit", *arguments)
        imported = {line.rpartition("|")[2].strip() for line in process.communicate()[1].splitlines()}
        assert process.returncode == 0 and "typer" in imported
        assert imported & {"numba", "numpy", "scipy", "sqlalchemy", "alembic", "matplotlib"} <= allowed


def test_every_command_and_option_is_documented():
    from typer.main import get_command

    manual, commands = (ROOT / "docs/commands.md").read_text(), get_command(application()).commands
    assert list(commands) == list(COMMANDS)
    for name, command in commands.items():
        options = {(p.secondary_opts or p.opts)[0] for p in command.params if p.param_type_name == "option"}
        assert f"`{name}" in manual and "--json" in options
        assert not [option for option in options if option not in manual]
