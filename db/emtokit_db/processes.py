"""Which commands are still alive, so that the runs of dead ones show as interrupted."""

from __future__ import annotations

import os
import socket
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from emtokit_db.database import Database
from emtokit_db.errors import DatabaseError

HEARTBEAT_S = 30.0
SILENCE_S = 600.0
"""A process on another host is taken for dead after this long. It outlasts a lock wait and clock skew."""


@contextmanager
def registered(database: Database) -> Iterator[int]:
    """This process's id in the database. Runs that it leaves unfinished are marked as interrupted."""
    row = {"host": socket.gethostname(), "pid": os.getpid(), "namespace": _namespace()}
    with database.transaction():
        for other in dead(database):
            _interrupt(database, other)
        process = database.insert(
            "process", row | {"birth": _birth(os.getpid()) or "alive", "heartbeat_at": time.time()}
        )
    ended = threading.Event()

    def beat() -> None:
        while not ended.wait(HEARTBEAT_S):
            with suppress(DatabaseError):
                database.rows("UPDATE process SET heartbeat_at = ? WHERE id = ?", (time.time(), process))

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield process
    except BaseException:
        abandon(database, process)
        raise
    else:
        with suppress(DatabaseError):
            _interrupt(database, process)
    finally:
        ended.set()


def abandon(database: Database, process: int) -> None:
    """Mark a process's unfinished runs as interrupted, without waiting long for a lock."""
    database.waiter.hurry()
    with suppress(DatabaseError):  # On a full disk or behind a lock, the next reader works it out.
        _interrupt(database, process)


def dead(database: Database) -> list[int]:
    """The processes that ended with runs still marked as running."""
    rows = database.rows(
        "SELECT * FROM process WHERE id IN (SELECT process_id FROM run WHERE status = 'running')"
    )
    here = _namespace()

    def has_ended(row: sqlite3.Row) -> bool:
        birth = _birth(row["pid"]) if here and row["namespace"] == here else None
        return time.time() - row["heartbeat_at"] > SILENCE_S if birth is None else birth != row["birth"]

    return [row["id"] for row in rows if has_ended(row)]


def _interrupt(database: Database, process: int) -> None:
    unfinished = "status = 'running' AND process_id = ?"
    if database.rows(f"SELECT 1 FROM run WHERE {unfinished}", (process,)):  # A write waits for every reader.
        database.rows(f"UPDATE run SET status = 'interrupted' WHERE {unfinished}", (process,))


def _namespace() -> str:
    """Empty where pids cannot be probed. Containers on one host share a boot, but not their pids."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return socket.gethostname() if os.name == "posix" else ""


def _birth(pid: int) -> str | None:
    """The start time of a process, empty if there is no such process, and None if it is hidden."""
    import psutil

    try:
        process = psutil.Process(pid)
        if process.status() in (psutil.STATUS_ZOMBIE, psutil.STATUS_DEAD):
            return ""
        if psutil.LINUX:  # Ticks since the boot stay as they are when the clock is set.
            return str(round((-psutil.boot_time() + process.create_time()) * os.sysconf("SC_CLK_TCK")))
        return f"{process.create_time():.2f}"
    except psutil.AccessDenied:
        return None
    except psutil.NoSuchProcess:
        return None if _is_hidden(pid) else ""


def _is_hidden(pid: int) -> bool:
    """A shared machine may leave other users' processes out of its list, and they still answer a probe."""
    if os.name != "posix":
        return False
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return True
