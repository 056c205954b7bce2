import csv
import io
import json
from html.parser import HTMLParser

import pytest
from hypothesis import given
from hypothesis import strategies as st

import emtokit
from emtokit.cli.view import plots, results, sweeps
from emtokit.cli.view.text import csv_text
from emtokit.registry import Registry

LABELS = [
    "=1+1",
    "[bold]x[/]'); DROP TABLE run;--",
    "<script>alert(1)</script>",
    r"_$\frac{$",
    "\x1b[2Jred\nline",
]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_any_result_becomes_tables_with_units():
    result = {
        "bulk_modulus_gpa": 180.04,
        "bulk_modulus_error_gpa": 1.26,
        "fault_mj_m2": 20.0,
        "dos_per_ry": [0.5] * 99 + [7.0],
        "stable": True,
        "energies_ry": {"lda": -1.0},
        "shells": [{"j_mry": 1.0, "neighbours": 8}] * 50,
    }
    main, lists, energies, shells = results.tables(result)
    assert main.rows == [
        ["bulk modulus", "180.0 ± 1.3", "GPa"],
        ["fault", "20.0", "mJ/m²"],
        ["stable", "yes", ""],
    ]
    assert lists.rows == [["DOS", "100 values, 0.500 to 7.000", "/Ry"]]
    assert energies.rows == [["lda", "-1.000000", "Ry"]]
    assert (shells.header, len(shells.rows)) == (["J (mRy)", "neighbours"], 40) and "10 more" in shells.note


def test_the_main_figures_stay_on_the_screen():
    rows = [{"j_mry": 1.0}]
    result = {"curie_rpa_k": 750.0, "curie_rpa_error_k": 0.01, "shells": rows * 50}
    shown, rest = results.brief_tables(result | dict.fromkeys(["pairs", "moments", "waves"], rows * 20))
    assert shown[0].rows == [["Curie RPA", "750.0", "K"]]
    assert ([len(table.rows) for table in shown], rest) == ([1, 10, 20, 20], ["Waves"])
    assert "40 more" in shown[1].note


@given(st.text(min_size=1), st.floats(allow_nan=False))
def test_csv_holds_no_formula_and_keeps_numbers(text, number):
    header, (cell, figure) = csv.reader(io.StringIO(csv_text([{"label": text, "x": number}])))
    assert header == ["label", "x"] and float(figure) == number
    assert not cell.lstrip().startswith(("=", "+", "-", "@"))


def test_labels_stay_text(project):
    ids = [emtokit.run(project.alloy(label=label)).id for label in LABELS]
    assert [row["label"] for row in project.json("list")] == LABELS
    for arguments in (["list"], ["compare", *ids, "--plot", "all.png"], ["export"]):
        done = project.cli(*arguments)
        assert done.exit_code == 0 and "\x1b" not in done.stdout
        assert all(label in done.stdout for label in LABELS[:4]) and r"\x1b[2Jred\nline" in done.stdout
    page = Page(project.folder / project.json("report", ids[2])["path"])
    assert LABELS[2] in page.text and "script" not in dict(page.tags)


def test_the_report_is_whole_and_self_contained(project, curve):
    run = emtokit.run(curve("FeAg") | {"model": {"semicore": "none", "magnetism": "dlm"}}, jobs=1)
    page = Page(project.folder / project.json("report", run.id)["path"])
    expected = (
        f"{run.result['energy_ry']:.6f}",
        "noble",
        "curves 1.0",
        run.hash,
        "Soven",
        "Staunton",
        "Ernzerhof",
    )
    assert [words for words in expected if words not in page.text] == []
    links = [
        value for _, attributes in page.tags for name, value in attributes.items() if name in ("src", "href")
    ]
    assert len(links) == 2 and all(link.startswith("data:image/svg+xml") for link in links)


def test_a_failed_run_has_a_report_but_no_plot(project):
    project.cli("run", project.write(project.alloy("Hg", 3.3)))
    assert "did not converge" in Page(project.folder / project.json("report", 1)["path"]).text
    assert project.cli("show", 1, "--plot", "none.png").exit_code == 2


def test_a_sweep_carries_on_and_reports(project):
    path = project.write(project.alloy(sweep={"structure.composition": ["Cu", "Hg", "Xx", "Ag", "AgCu"]}))
    done = project.cli("run", path, "--jobs", 1, "--json", "--plot", "sweep.png")
    record = json.loads(done.stdout)
    rows = record["result"]["rows"]
    assert (done.exit_code, record["status"]) == (3, "failed") and (project.folder / "sweep.png").exists()
    assert [row["status"] for row in rows] == ["done", "failed", "failed", "done", "done"]
    assert [row["id"] for row in rows] == record["children"] and "Xx" in rows[2]["error"]
    assert all(words in done.stderr for words in ("point 5/5", "2 of 5 points failed", "At 2 of 5 points"))
    assert emtokit.find(elements=["Ag"])[0] == record["id"]
    exported = list(csv.DictReader(io.StringIO(project.cli("export", record["id"]).stdout)))
    assert float(exported[3]["energy_ry"]) == rows[3]["energy_ry"]
    assert "AgCu" in project.cli("show", record["id"]).stdout
    assert "AgCu" in Page(project.folder / project.json("report", record["id"])["path"]).text
    refused = project.cli("run", path, "--dry-run")
    assert refused.exit_code == 2 and "Xx" in refused.stderr


def figure(project, sweep):
    run = emtokit.run(project.alloy(sweep=sweep), jobs=1)
    return plots.figure_of([run], Registry.installed(), ["energy_ry"])


def test_one_number_gives_curves(project):
    (panel,) = figure(
        project, {"structure.composition": ["Cu9Zn", "CuZn", "Cu3Zn"], "model.xc": ["lda", "pbe"]}
    ).axes
    assert panel.get_xlabel() == "Zn (at. %)"
    assert [line.get_label().strip() for line in panel.lines] == ["lda", "pbe"]
    assert list(panel.lines[0].get_xdata()) == pytest.approx([10, 25, 50])


def test_two_numbers_give_a_map(project):
    alloys = [f"Cu{100 - zn - al}Zn{zn}Al{al}" for zn in (10, 20, 30) for al in (2, 4, 6)]
    drawn = figure(project, {"structure.composition": alloys})
    drawn.draw_without_rendering()
    panel, colour_bar = drawn.axes
    assert panel.get_position().width > 0.6
    assert {panel.get_xlabel(), panel.get_ylabel()} == {"Zn (at. %)", "Al (at. %)"}
    assert colour_bar.get_ylabel() == "energy (Ry)"


def test_more_numbers_go_by_name():
    rows = [{"id": 1, "structure.composition": alloy, "status": "done"} for alloy in ("Cu", "Zn", "Al", "Ag")]
    assert sweeps.coordinates(rows) == ({}, ["Cu", "Zn", "Al", "Ag"])
