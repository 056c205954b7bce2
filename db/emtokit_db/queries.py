"""Reading runs. Nothing here writes, so a read-only database can be browsed."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from emtokit_db import processes
from emtokit_db.database import Database, decode, encode
from emtokit_db.errors import RefusedError

STATUSES = ("done", "failed", "running", "interrupted")
LARGEST_ID = 2**63 - 1


@dataclass(frozen=True)
class Record:
    """A run as it is stored. The fields are the keys of `emtokit show --json`."""

    id: int
    parent: int | None
    workflow: str
    status: str
    cached: bool
    label: str
    formula: str
    input: dict[str, Any]
    structure: dict[str, Any]
    result: dict[str, Any]
    warnings: list[str]
    error: str | None
    children: list[int]
    versions: dict[str, str]
    revisions: dict[str, int]
    hash: str | None
    copy_of: int | None
    rerun_of: int | None
    host: str
    started: str
    seconds: float | None


@dataclass(frozen=True)
class Filter:
    elements: Sequence[str] = ()
    """All of these are present."""
    workflow: str | None = None
    status: str | None = None
    label: str | None = None
    """Part of the label, in any case."""
    parent: int | None = None
    children: bool = True


def identify(database: Database, typed: int | str) -> int:
    """The id that the user means. "last" is the newest run that is not the child of another."""
    if isinstance(typed, str) and typed.strip().lower() == "last":
        rows = database.rows("SELECT id FROM run WHERE parent_id IS NULL ORDER BY id DESC LIMIT 1")
        if not rows:
            raise RefusedError(f"{database.path} has no run yet, so none is the last.")
        return rows[0]["id"]
    try:
        return int(typed)
    except ValueError:
        raise RefusedError(f"{typed!r} is not a run. Give an id from `emtokit list`, or last.") from None


def record(database: Database, run_id: int) -> Record:
    rows = 0 < run_id <= LARGEST_ID and database.rows(
        f"SELECT run.*, run_content.*, host, versions, revisions, {_status(database)} AS shown FROM run "
        "JOIN run_content ON run_id = run.id JOIN process ON process.id = process_id "
        "JOIN software ON software.id = software_id WHERE run.id = ?",
        (run_id,),
    )
    if not rows:
        raise RefusedError(f"{database.path} has no run {run_id}. `emtokit list` shows its runs.")
    row = rows[0]
    links = dict(
        map(tuple, database.rows("SELECT kind, source_id FROM run_link WHERE run_id = ?", (run_id,)))
    )
    children = database.rows(
        "SELECT id FROM run WHERE parent_id = ? ORDER BY id", (links.get("copy_of", run_id),)
    )
    return Record(
        parent=row["parent_id"],
        status=row["shown"],
        cached=bool(row["cached"]),
        result=decode(row["result"]) or {},
        children=[child for (child,) in children],
        hash=row["key"],
        copy_of=links.get("copy_of"),
        rerun_of=links.get("rerun_of"),
        started=timestamp(row["started_at"]),
        seconds=row["finished_at"] and round(row["finished_at"] - row["started_at"], 3),
        **{name: row[name] for name in ("id", "workflow", "label", "formula", "error", "host")},
        **{name: decode(row[name]) for name in ("input", "structure", "warnings", "versions", "revisions")},
    )


def listing(database: Database, chosen: Filter, limit: int | None = None) -> list[dict[str, Any]]:
    """The newest `limit` runs that pass the filter, oldest first."""
    status = _status(database)
    tests = [
        ("id IN (SELECT run_id FROM run_element WHERE element = ?)", element) for element in chosen.elements
    ] + [
        ("workflow = ?", chosen.workflow),
        (f"{status} = ?", chosen.status),
        ("instr(casefold(label), ?)", chosen.label and chosen.label.casefold()),
        ("parent_id = ?", chosen.parent and max(0, min(chosen.parent, LARGEST_ID))),
        ("(parent_id IS NULL) = ?", None if chosen.children else True),
    ]
    given = [(sql, value) for sql, value in tests if value not in (None, "")]
    rows = database.rows(
        f"SELECT id, parent_id AS parent, workflow, {status} AS status, label, formula, "
        "strftime('%Y-%m-%dT%H:%M:%SZ', started_at, 'unixepoch') AS started FROM run "
        f"WHERE {' AND '.join(sql for sql, _ in given) or 'true'} ORDER BY id DESC LIMIT ?",
        [*(value for _, value in given), min(limit or LARGEST_ID, LARGEST_ID)],
    )
    names = rows[0].keys() if rows else []
    return [dict(zip(names, row, strict=True)) for row in reversed(rows)]


def figures(database: Database, run_ids: Sequence[int]) -> dict[int, dict[str, Any]]:
    """The numbers and words at the top of each run's result. Its arrays are never decoded."""
    rows = database.rows(
        "SELECT run_id, (SELECT json_group_object(key, atom) FROM json_each(result) "
        "WHERE type IN ('real', 'text')) FROM run_content WHERE run_id IN (SELECT value FROM json_each(?))",
        (encode(list(run_ids)),),
    )
    return {run_id: decode(text) for run_id, text in rows}


def finished(database: Database, key: str) -> int | None:
    """The newest finished run with this key, preferring one that is not itself a copy."""
    rows = database.rows(
        "SELECT id FROM run WHERE key = ? AND +status = 'done' ORDER BY "
        "EXISTS (SELECT 1 FROM run_link WHERE run_id = id AND kind = 'copy_of'), id DESC LIMIT 1",
        (key,),
    )
    return rows[0]["id"] if rows else None


def files(database: Database, run_id: int) -> dict[str, str]:
    rows = database.rows(
        "SELECT name, deflated FROM run_file JOIN file_content USING (sha256) WHERE run_id = ?", (run_id,)
    )
    return {name: zlib.decompress(deflated).decode() for name, deflated in rows}


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _status(database: Database) -> str:
    dead = ", ".join(map(str, processes.dead(database)))
    return (
        f"CASE WHEN run.status = 'running' AND process_id IN ({dead}) THEN 'interrupted' ELSE run.status END"
    )
