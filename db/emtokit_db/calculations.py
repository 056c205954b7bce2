"""Storing and finding single calculations, and their potentials."""

from __future__ import annotations

import sqlite3
from dataclasses import dataclass
from typing import Any

from emtokit_db.database import Database, decode, encode
from emtokit_db.software import Software, software_id

_PLAIN = ("key", "family", "radius_bohr", "host", "started_at", "finished_at", "error", "start_id")
_JSON = ("definition", "history", "warnings", "result")
_SELECT = (
    "SELECT calculation.*, versions, revisions FROM calculation JOIN software ON software.id = software_id"
)


@dataclass(frozen=True)
class Entry:
    """A calculation as it is stored. It has either a `result` or an `error`."""

    key: str
    family: str
    radius_bohr: float
    definition: dict[str, Any]
    history: dict[str, list[Any]]
    """One list for each quantity, with a value for each step."""
    warnings: list[str]
    result: dict[str, Any] | None
    error: str | None
    software: Software
    host: str
    started_at: float
    finished_at: float
    start_id: int | None = None


def add(database: Database, process: int, entry: Entry, npz: bytes | None) -> int:
    row = {name: getattr(entry, name) for name in _PLAIN}
    row |= {name: encode(value) for name in _JSON if (value := getattr(entry, name)) is not None}
    with database.transaction():
        # Another command may have deleted the start since it was read.
        if not database.rows("SELECT 1 FROM calculation WHERE id = ?", (entry.start_id,)):
            row["start_id"] = None
        status = "done" if entry.error is None else "failed"
        row |= {"status": status, "process_id": process, "software_id": software_id(database, entry.software)}
        calculation_id = database.insert("calculation", row)
        if npz:
            database.insert("potential", {"calculation_id": calculation_id, "npz": npz})
    return calculation_id


def finished(database: Database, key: str, process: int | None = None) -> dict[int, Entry]:
    """Converged calculations with this key by id, newest first; those of one process, if it is given."""
    return _entries(
        database.rows(
            f"{_SELECT} WHERE key = ? AND status = 'done' AND process_id = coalesce(?, process_id) "
            "ORDER BY calculation.id DESC LIMIT 8",
            (key, process),
        )
    )


def any_as_large(database: Database, sites: int) -> bool:
    """Whether a converged calculation has at least this many sites. It reads them all."""
    size = "json_array_length(definition, '$.structure.sites')"
    return bool(
        database.rows(f"SELECT 1 FROM calculation WHERE status = 'done' AND {size} >= ? LIMIT 1", (sites,))
    )


def leading_to(database: Database, entry: Entry) -> list[Entry]:
    """The calculations of which each started the next, ending with this one."""
    chain = [entry]
    while rows := database.rows(f"{_SELECT} WHERE calculation.id = ?", (chain[0].start_id,)):
        chain[:0] = _entries(rows).values()
    return chain


def of_run(database: Database, run_id: int) -> dict[int, Entry]:
    return _entries(
        database.rows(
            f"{_SELECT} JOIN calculation_link ON calculation_id = calculation.id WHERE run_id = ? "
            "ORDER BY calculation.id",
            (run_id,),
        )
    )


def potential(database: Database, calculation_id: int) -> bytes | None:
    rows = database.rows("SELECT npz FROM potential WHERE calculation_id = ?", (calculation_id,))
    return rows[0]["npz"] if rows else None


def _entries(rows: list[sqlite3.Row]) -> dict[int, Entry]:
    return {
        row["id"]: Entry(
            software=Software(decode(row["versions"]), decode(row["revisions"])),
            **{name: row[name] for name in _PLAIN},
            **{name: decode(row[name]) for name in _JSON},
        )
        for row in rows
    }
