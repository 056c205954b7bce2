"""emtokit compare"""

from typing import Annotated

from typer import Argument

from emtokit.cli.options import Csv, Db, Json, Plot, Quantities, Units
from emtokit.cli.view import comparison, plots
from emtokit.cli.view.text import csv_text, print_json, print_tables
from emtokit.cli.view.units import converted
from emtokit.errors import InputError
from emtokit.runner import store
from emtokit_db import queries


def compare(
    ids: Annotated[list[str], Argument(metavar="ID", help="Two runs or more.")],
    as_csv: Csv = False,
    plot: Plot = None,
    quantities: Quantities = None,
    units: Units = "ry",
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Show which inputs differ, beside the results."""
    if len(ids) < 2:
        raise InputError("compare needs two ids or more. `emtokit show` prints one run.")
    if as_csv and as_json:
        raise InputError("Give --csv or --json, not both.")
    plots.check(plot)
    with store.opened(db) as database:
        records = [queries.record(database, queries.identify(database, typed)) for typed in ids]
    shown = [converted(record, units) for record in records]
    if as_json:
        print_json(comparison.document(records))
    elif as_csv:
        print(csv_text(comparison.rows(shown)), end="")
    else:
        print_tables([comparison.table(shown)])
    if plot:
        from emtokit.registry import Registry

        plots.save(plots.figure_of(records, Registry.installed(), quantities or (), units), plot)
