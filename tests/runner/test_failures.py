import os
import signal
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import psutil
import pytest

import emtokit
from emtokit_db import processes
from emtokit_db.database import Database
from emtokit_db.errors import FullError


@pytest.mark.parametrize(
    ("element", "status", "words"),
    [("Hg", 3, "did not converge"), ("Bi", 2, "wrong with Bi"), ("Sb", 3, "ZeroDivisionError: a bug")],
)
def test_a_failure_is_explained_and_recorded(project, element, status, words):
    done = project.cli("run", project.write(project.alloy(element, 3.3)))
    assert (done.exit_code, done.stdout) == (status, "")
    assert words in done.stderr and "Traceback" not in done.stderr
    (listed,) = project.json("list")
    assert listed["status"] == "failed" and words in emtokit.load(listed["id"]).error


def test_a_failed_loop_keeps_its_steps(project):
    project.cli("run", project.write(project.alloy(numerics={"max_iterations": 2})))
    assert project.json("show", 1, "--full")["calculations"][0]["history"]["residual_ry"] == [0.1, 0.01]


def test_the_rest_of_a_batch_is_kept(project, curve):
    with pytest.raises(emtokit.CalculationError, match="1 of 3 calculations failed"):
        emtokit.run(curve(reference="Hg"), jobs=1)
    assert emtokit.run(curve(), jobs=1).cached


@pytest.mark.parametrize(
    ("sent", "jobs", "status"), [(signal.SIGINT, 1, 130), (signal.SIGTERM, 2, 130), (signal.SIGKILL, 2, -9)]
)
def test_an_interrupted_sweep_resumes(project, sent, jobs, status):
    # Workers may reach the points in any order, so whichever two come first are let through.
    alloys = ["Au", "AuCu", "AuZn", "AlAu", "AgAu"]
    path = project.write(project.alloy(sweep={"structure.composition": alloys}))
    for name in ("hold", "ticket1", "ticket2"):
        (project.folder / name).touch()
    process = project.start("-m", "emtokit", "run", path, "--jobs", jobs)
    project.wait_for(lambda: len(emtokit.find(status="done")) == 2 and len(project.calls()) == 2 + jobs)
    assert emtokit.load(1).status == "running"
    os.killpg(process.pid, sent)
    errors = process.communicate(timeout=300)[1]
    assert process.returncode == status and "Traceback" not in errors
    assert emtokit.load(1).status == "interrupted" and not emtokit.find(status="running")
    assert not emtokit.find(status="failed")
    (project.folder / "hold").unlink()
    rows = emtokit.run(path, jobs=1).result["rows"]
    assert sorted(emtokit.load(row["id"]).cached for row in rows) == [False, False, False, True, True]


def test_a_full_disk_loses_no_calculation(project, curve, monkeypatch):
    emtokit.run(curve(radii=[2.6]), jobs=1)
    open_database = Database.__init__

    def nearly_full(self, *arguments, **keywords):
        open_database(self, *arguments, **keywords)
        self.rows(f"PRAGMA max_page_count = {self.rows('PRAGMA page_count')[0][0] + 5}")

    with monkeypatch.context() as patch:
        patch.setattr(Database, "__init__", nearly_full)
        done = project.cli("run", project.write(curve()), "--jobs", 1)
    assert done.exit_code == 1 and "emtokit.db could not be written" in done.stderr
    assert len(emtokit.find(status="interrupted")) == 1
    resumed = emtokit.run(curve(), jobs=1)
    assert [emtokit.load(child).cached for child in resumed.children] == [True, True, False]
    assert len(project.calls()) == 3


@pytest.mark.parametrize("batch", [False, True])
def test_a_calculation_stored_at_the_second_try_has_its_link(project, curve, monkeypatch, batch):
    """A real disk is found to be full at the commit, after every statement has passed."""
    transaction = Database.transaction

    @contextmanager
    def failing_at_commit(self):
        outermost = not self._connection.in_transaction
        with transaction(self) as connection:
            yield connection
            if outermost and self.rows("SELECT 1 FROM potential"):
                raise FullError("There is no room.")

    monkeypatch.setattr(Database, "transaction", failing_at_commit)
    done = project.cli("run", project.write(curve() if batch else project.alloy()), "--jobs", 1)
    assert done.exit_code == 1 and done.stderr.count("bohr, E =") == batch
    with closing(sqlite3.connect("emtokit.db")) as connection:
        links = connection.execute("SELECT * FROM calculation_link ORDER BY run_id").fetchall()
    assert links == ([(1, 1, "used"), (2, 1, "created")] if batch else [(1, 1, "created")])


def test_a_process_that_is_hidden_from_us_is_not_taken_for_dead(project, monkeypatch):
    emtokit.run(project.alloy(), jobs=1)

    def hiding(pid):
        raise psutil.NoSuchProcess(pid)

    monkeypatch.setattr(psutil, "Process", hiding)
    with Database(Path("emtokit.db")) as database:
        database.rows("UPDATE run SET status = 'running'")
        assert processes.dead(database) == []


def test_commands_share_a_new_database(project):
    paths = [project.write(project.alloy(radius_bohr=2.7 + n / 100), f"{n}.toml") for n in range(4)]
    started = [project.start("-m", "emtokit", "run", path) for path in paths]
    assert [(process.communicate(timeout=300), process.returncode)[1] for process in started] == [0] * 4
    assert len(emtokit.find(status="done")) == 4
