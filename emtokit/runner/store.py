"""Opening the user's database."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from emtokit.errors import EmtokitError, InputError
from emtokit_db import schema
from emtokit_db.database import Database
from emtokit_db.errors import DatabaseError, RefusedError
from emtokit_db.locks import Notify

Location = str | os.PathLike[str] | None


def _file(path: Location) -> Path:
    return Path(path or os.environ.get("EMTOKIT_DB") or "emtokit.db").expanduser()


@contextmanager
def _translated() -> Iterator[None]:
    """The database's errors become emtokit's own."""
    try:
        yield
    except RefusedError as error:
        raise InputError(str(error)) from error
    except DatabaseError as error:
        raise EmtokitError(str(error)) from error


@contextmanager
def opened(path: Location, *, create: bool = False, notify: Notify | None = None) -> Iterator[Database]:
    """The database at `path`, else `EMTOKIT_DB`, else emtokit.db."""
    with _translated(), Database(_file(path), create=create, notify=notify) as database:
        yield database


def require_writable(path: Location) -> None:
    """Refuse a place where no run could be recorded. The file is not touched."""
    file = _file(path)
    if not os.access(file.parent, os.W_OK) or (os.access(file, os.F_OK) and not os.access(file, os.W_OK)):
        raise InputError(
            f"{file} cannot be written. Check that its folder exists and that you may write there, or name "
            "another database with --db."
        )
    with _translated():
        schema.refuse_foreign(file)
