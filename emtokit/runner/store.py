"""Opening the user's database."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from emtokit.errors import EmtokitError, InputError
from emtokit_db.database import Database
from emtokit_db.errors import DatabaseError, RefusedError
from emtokit_db.locks import Notify


@contextmanager
def opened(
    path: str | os.PathLike[str] | None, *, create: bool = False, notify: Notify | None = None
) -> Iterator[Database]:
    """The database at `path`, else `EMTOKIT_DB`, else emtokit.db. Its errors become emtokit's own."""
    file = Path(path or os.environ.get("EMTOKIT_DB") or "emtokit.db").expanduser()
    try:
        with Database(file, create=create, notify=notify) as database:
            yield database
    except RefusedError as error:
        raise InputError(str(error)) from error
    except DatabaseError as error:
        raise EmtokitError(str(error)) from error
