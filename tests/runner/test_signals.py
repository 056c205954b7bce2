"""A run stays audible and stoppable, in a long step and behind a lock."""

import os
import signal
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

import emtokit
from emtokit.cli.view import progress
from emtokit.runner import reporter
from emtokit_db import locks, maintenance
from emtokit_db.database import Database

SWEEP = {"sweep": {"structure.composition": ["Pt", "PtCu"]}}


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def stored_status(run_id):
    with closing(sqlite3.connect("emtokit.db")) as connection:
        return connection.execute("SELECT status FROM run WHERE id = ?", (run_id,)).fetchone()[0]


@pytest.mark.parametrize(
    ("sent", "element", "more"),
    [(signal.SIGINT, "Pt", {}), (signal.SIGTERM, "Ir", {}), (signal.SIGTERM, "Pt", SWEEP)],
    ids=["in a kernel", "in a thread pool", "in workers"],
)
def test_a_step_that_never_returns_obeys_a_signal(project, sent, element, more):
    process = project.start(
        "-m", "emtokit", "run", project.write(project.alloy(element, **more)), "--jobs", 2
    )
    project.wait_for((project.folder / "stuck").exists)
    process.send_signal(sent)
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 130 and errors.count("Interrupted.") == 1 and "Traceback" not in errors
    assert stored_status(1) == "interrupted"


def test_workers_end_with_a_killed_driver(project):
    process = project.start("-m", "emtokit", "run", project.write(project.alloy(**SWEEP)), "--jobs", 2)
    project.wait_for(lambda: len(project.calls()) == 2)
    process.kill()
    project.wait_for(lambda: not any(is_alive(call["pid"]) for call in project.calls()))
    assert "Traceback" not in process.communicate(timeout=120)[1]


def test_an_interrupt_inside_compiled_code_is_no_failure(project):
    with pytest.raises(KeyboardInterrupt):
        emtokit.run(project.alloy("Os"), jobs=1)
    assert emtokit.load(1).status == "interrupted"


def test_a_silent_step_shows_that_it_is_alive(project, monkeypatch):
    lines, hold = [], project.folder / "hold"
    monkeypatch.setattr(reporter, "TICK_S", 0.01)
    monkeypatch.setattr(progress, "SILENCE_S", 0.05)

    def say(line):
        lines.append(line)
        if project.calls() and line.startswith("still running after 0:"):
            hold.unlink(missing_ok=True)

    monkeypatch.setattr(progress, "say", say)
    hold.touch()
    assert project.cli("run", project.write(project.alloy("Au")), "--jobs", 1).exit_code == 0
    assert not hold.exists()


def test_a_log_gets_a_line_only_after_a_silence(capsys):
    log = progress.LineReporter()
    log.tick(20)
    log.note("a step")
    for elapsed_s in (40, 3725, 3727):
        log.tick(elapsed_s)
    assert capsys.readouterr().err == "a step\nstill running after 1:02:05\n"


@pytest.mark.parametrize("more", [{}, {"sweep": {"structure.composition": ["Au", "AuCu"]}}])
def test_a_wait_for_a_lock_is_announced_and_obeys_a_signal(project, more):
    """The run is under way, so cleaning up meets the lock too."""
    (project.folder / "hold").touch()
    process = project.start("-m", "emtokit", "run", project.write(project.alloy("Au", **more)), "--jobs", 2)
    project.wait_for(lambda: len(project.calls()) == 1 + len(more))
    with closing(sqlite3.connect("emtokit.db", isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM run").fetchall()
        (project.folder / "hold").unlink()
        assert any("has locked emtokit.db" in line for line in process.stderr)
        assert emtokit.load(1).status == "running"  # Others can still read.
        os.kill(process.pid, signal.SIGTERM)
        assert process.wait(timeout=120) == 130
    assert emtokit.load(1).status == "interrupted"


@pytest.mark.parametrize(
    ("lock", "action"),
    [
        ("EXCLUSIVE", lambda database: database.rows("SELECT * FROM run")),
        ("IMMEDIATE", lambda database: database.rows("UPDATE run SET label = 'new'")),
        ("IMMEDIATE", lambda database: maintenance.delete_runs(database, [1])),
    ],
)
def test_work_goes_on_once_the_lock_is_released(project, monkeypatch, lock, action):
    emtokit.run(project.alloy(), jobs=1)
    monkeypatch.setattr(locks, "QUIET_S", 0)
    with (
        closing(sqlite3.connect("emtokit.db", isolation_level=None)) as other,
        Database(Path("emtokit.db"), notify=lambda _: other.rollback()) as database,
    ):
        other.execute(f"BEGIN {lock}")
        action(database)
        assert not other.in_transaction


def test_a_wait_ends_with_an_explanation(project, monkeypatch):
    emtokit.run(project.alloy(), jobs=1)
    monkeypatch.setattr(locks, "PATIENCE_S", 0)
    with closing(sqlite3.connect("emtokit.db", isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        with pytest.raises(emtokit.EmtokitError, match=r"kept emtokit\.db locked"):
            emtokit.load(1)


def test_closing_does_not_wait_for_a_thread_behind_a_lock(project, monkeypatch):
    emtokit.run(project.alloy(), jobs=1)
    monkeypatch.setattr(locks, "QUIET_S", 0)
    monkeypatch.setattr(locks, "PATIENCE_S", 1e9)
    waiting = threading.Event()
    with ThreadPoolExecutor(1) as pool, closing(sqlite3.connect("emtokit.db", isolation_level=None)) as other:
        with Database(Path("emtokit.db"), notify=lambda _: waiting.set()) as database:
            other.execute("BEGIN EXCLUSIVE")
            read = pool.submit(database.rows, "SELECT * FROM run")
            waiting.wait()
        assert "locked" in str(read.exception())
