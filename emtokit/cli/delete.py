"""emtokit delete"""

import sys
from typing import Annotated

import typer

from emtokit.cli.options import Db, Json
from emtokit.cli.view.text import print_json
from emtokit.runner import store


def delete(
    ids: Annotated[list[str], typer.Argument(metavar="ID", help="The runs to delete.")],
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask on a terminal.")] = False,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Delete runs, with their children."""
    from emtokit_db import maintenance, queries

    with store.opened(db) as database:
        found = [queries.identify(database, typed) for typed in ids]
        if not yes and sys.stdin.isatty():
            typer.confirm(f"Delete {', '.join(map(str, found))} from {database.path}?", abort=True, err=True)
        count = maintenance.delete_runs(database, found)
    if as_json:
        print_json({"deleted": count})
    else:
        print(f"Deleted {count} run{'s' * (count != 1)}. `emtokit prune --keep-potentials` shrinks the file.")
