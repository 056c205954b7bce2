"""emtokit list"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

from typer import Option

from emtokit.cli.options import Db, Elements, Json, Label, Parent, Status, Units, WorkflowFilter
from emtokit.cli.view.results import main_figure
from emtokit.cli.view.text import Table, print_json, print_tables, say
from emtokit.cli.view.units import in_units
from emtokit.errors import InputError
from emtokit.runner import store
from emtokit_db import queries
from emtokit_db.database import Database

SCREENFUL = 40


def list_runs(
    elements: Elements = None,
    workflow: WorkflowFilter = None,
    status: Status = None,
    label: Label = None,
    parent: Parent = None,
    children: Annotated[
        bool | None,
        Option("--children/--no-children", help="Show child runs. A table hides them, and JSON has them."),
    ] = None,
    limit: Annotated[
        int | None,
        Option(min=0, metavar="N", help=f"Only the newest N; 0 for all. A table has {SCREENFUL}."),
    ] = None,
    units: Units = "ry",
    db: Db = None,
    as_json: Json = False,
) -> None:
    """List recorded runs, oldest first."""
    if limit is None and not as_json:
        limit = SCREENFUL
    hiding = children is None and not as_json and parent is None
    with store.opened(db) as database:
        chosen = filter_of(database, elements, workflow, status, label, parent)
        chosen = replace(chosen, children=not hiding and children is not False)
        found = queries.listing(database, chosen, limit and limit + 1)
        rows = found[-limit:] if limit else found
        if as_json:
            print_json(rows)
            return
        figures = queries.figures(database, [row["id"] for row in rows])
        hidden = hiding and len(queries.listing(database, replace(chosen, children=True), len(found) + 1))
    if rows:
        print_tables([_table(rows, figures, units)])
    elif not hidden:
        say(f"No runs found in {database.path}.")
    if len(found) > len(rows):
        say(f"These are the newest {limit}. Use --limit 0 for all.")
    elif hidden > len(found):
        say("Child runs are hidden. Add --children to see them.")


def _table(rows: list[dict[str, Any]], figures: dict[int, dict[str, Any]], units: str) -> Table:
    columns = ["id", "parent", "workflow", "formula", "status", "result", "started", "label"]
    if all(row["parent"] is None for row in rows):
        columns.remove("parent")
    cells = []
    for row in rows:
        result = main_figure(in_units(figures.get(row["id"], {}), units))
        shown = row | {"started": row["started"][:16].replace("T", " "), "result": result}
        cells.append(["" if shown[key] is None else str(shown[key]) for key in columns])
    return Table("", [key.replace("started", "started (UTC)") for key in columns], cells)


def filter_of(
    database: Database,
    elements: Sequence[str] | None,
    workflow: str | None,
    status: str | None,
    label: str | None,
    parent: str | None,
) -> queries.Filter:
    if status is not None and status not in queries.STATUSES:
        raise InputError(f"--status must be one of {', '.join(queries.STATUSES)}, not {status!r}.")
    try:
        "".join([*(elements or ()), workflow or "", label or ""]).encode()
    except UnicodeError:
        raise InputError("A filter is not valid text. Check the terminal's encoding.") from None
    symbols = [symbol.strip().capitalize() for given in elements or () for symbol in given.split(",")]
    parent_id = None if parent is None else queries.identify(database, parent)
    return queries.Filter(symbols, workflow, status, label, parent_id)
