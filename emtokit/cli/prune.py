"""emtokit prune"""

from typing import Annotated

from typer import Argument, Option

from emtokit.cli.options import Db, Json
from emtokit.cli.view.text import print_json
from emtokit.runner import store


def prune(
    ids: Annotated[
        list[str] | None, Argument(metavar="ID", help="With their children; else all runs.")
    ] = None,
    older_than: Annotated[
        float, Option(min=0, metavar="DAYS", help="Only potentials at least this old.")
    ] = 0.0,
    keep: Annotated[
        bool, Option("--keep-potentials", help="Only give back the space of deleted runs.")
    ] = False,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Drop stored potentials, and shrink the database. Results stay."""
    from emtokit_db import maintenance, queries

    with store.opened(db) as database:
        found = [queries.identify(database, typed) for typed in ids or ()]
        count, size = (0, 0) if keep else maintenance.prune_potentials(database, found, older_than * 86400)
        maintenance.shrink(database)
        left = database.path.stat().st_size if database.path.exists() else 0
    if as_json:
        print_json({"potentials": count, "pruned_bytes": size, "database_bytes": left})
    else:
        print(f"Potentials pruned: {count} ({size / 1e6:.1f} MB). The file now has {left / 1e6:.1f} MB.")
