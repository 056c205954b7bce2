"""Deleting runs and pruning potentials."""

from __future__ import annotations

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from sqlalchemy import NullPool, Select, create_engine
from sqlalchemy.exc import DBAPIError
from sqlmodel import Session, col, delete, func, select

from emtokit_db import processes, queries
from emtokit_db.database import Database
from emtokit_db.errors import DatabaseError, RefusedError
from emtokit_db.locks import BEGIN
from emtokit_db.tables import Calculation, CalculationLink, FileContent, Potential, Run, RunFile


def delete_runs(database: Database, ids: Sequence[int]) -> int:
    """Delete runs, their descendants, and what no other run uses. Returns the number of runs."""
    parents = [queries.record(database, run_id).parent for run_id in ids]
    dead = processes.dead(database)
    with _session(database) as session:
        family = _family(ids)
        busy = select(Run.id).where(
            col(Run.id).in_(family) | col(Run.id).in_([p for p in parents if p is not None]),
            Run.status == "running",
            col(Run.process_id).not_in(dead),
        )
        if (running := session.exec(busy).first()) is not None:
            raise RefusedError(f"Run {running} is still running. Stop it, or wait for it to end.")
        count = session.exec(select(func.count()).select_from(family.subquery())).one()
        session.exec(delete(Run).where(col(Run.id).in_(ids)))
        session.exec(
            delete(Calculation).where(col(Calculation.id).not_in(select(CalculationLink.calculation_id)))
        )
        session.exec(delete(FileContent).where(col(FileContent.sha256).not_in(select(RunFile.sha256))))
    return count


def prune_potentials(
    database: Database, ids: Sequence[int] = (), older_than_s: float = 0.0
) -> tuple[int, int]:
    """Drop the potentials of these runs, or of all. Returns their number and their size in bytes."""
    for run_id in ids:
        queries.record(database, run_id)
    if not database.rows("SELECT 1 FROM potential LIMIT 1"):
        return 0, 0
    chosen = select(Calculation.id).where(Calculation.finished_at <= time.time() - older_than_s)
    if ids:
        linked = select(CalculationLink.calculation_id).where(col(CalculationLink.run_id).in_(_family(ids)))
        chosen = chosen.where(col(Calculation.id).in_(linked))
    doomed = col(Potential.calculation_id).in_(chosen)
    with _session(database) as session:
        count, size = session.exec(
            select(func.count(), func.sum(func.length(Potential.npz))).where(doomed)
        ).one()
        session.exec(delete(Potential).where(doomed))
    return count, size or 0


def shrink(database: Database) -> None:
    """Give freed pages back to the file system. Without room for a copy they stay, and are reused."""
    with suppress(DatabaseError):
        database.rows("VACUUM")


def _family(ids: Sequence[int]) -> Select[Any]:
    family = select(Run.id).where(col(Run.id).in_(ids)).cte(recursive=True)
    return select(family.union(select(Run.id).where(Run.parent_id == family.c.id)).c.id)


@contextmanager
def _session(database: Database) -> Iterator[Session]:
    def connect() -> sqlite3.Connection:
        connection = database.waiter.connect()
        connection.execute("PRAGMA foreign_keys = ON")
        return connection

    with database.explained():
        try:
            with Session(create_engine("sqlite://", creator=connect, poolclass=NullPool)) as session:
                session.connection().exec_driver_sql(BEGIN)
                yield session
                session.commit()
        except DBAPIError as error:
            raise error.orig or error from None
