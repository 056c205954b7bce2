"""emtokit show"""

from typing import Annotated

from typer import Option

from emtokit.cli.options import Db, Json, Plot, Quantities, RunId, Units
from emtokit.cli.view import plots, records
from emtokit.cli.view.results import history_table
from emtokit.cli.view.text import print_json, print_tables, say
from emtokit.cli.view.units import in_units
from emtokit.runner import store
from emtokit_db import calculations, queries


def show(
    run_id: RunId,
    full: Annotated[
        bool, Option("--full", help="Add every table, the input, provenance and convergence.")
    ] = False,
    plot: Plot = None,
    quantities: Quantities = None,
    units: Units = "ry",
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Print a recorded run."""
    plots.check(plot)
    with store.opened(db) as database:
        record = queries.record(database, queries.identify(database, run_id))
        loops = calculations.of_run(database, record.id) if full else {}
    if as_json:
        print_json(vars(record) | ({"calculations": records.calculation_documents(loops)} if full else {}))
    else:
        records.print_record(record, quantities or (), every_row=full, units=units, db=db)
        if full:
            histories = [
                history_table(in_units(entry.history, units)) for entry in loops.values() if len(loops) == 1
            ]
            print_tables(
                [records.input_table(record.input), records.provenance_table(record, loops), *histories]
            )
        if record.error:
            say(f"It failed. {record.error}")
        for warning in record.warnings:
            say(f"warning: {warning}")
    if plot:
        from emtokit.registry import Registry

        plots.save(plots.figure_of([record], Registry.installed(), quantities or (), units), plot)
