"""Alembic migrations. Alembic is slow to import, so only a database that is behind comes here."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from alembic import command
from alembic.config import Config
from sqlalchemy import NullPool, create_engine

from emtokit_db.locks import BEGIN, Waiter


@contextmanager
def configured(path: Path, waiter: Waiter | None = None) -> Iterator[Config]:
    """A configuration whose commands act on `path` in one transaction, so that they happen fully or not."""
    engine = create_engine("sqlite://", creator=(waiter or Waiter(path)).connect, poolclass=NullPool)
    config = Config()
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    with engine.begin() as connection:
        # Foreign keys stay off: altering a table drops the old one, which would cascade.
        connection.exec_driver_sql(BEGIN)
        config.attributes["connection"] = connection
        yield config


def upgrade(path: Path, revision: str = "head", waiter: Waiter | None = None) -> None:
    with configured(path, waiter) as config:
        command.upgrade(config, revision)
