"""emtokit report"""

import re
from pathlib import Path
from typing import Annotated

from typer import Option

from emtokit.cli.options import Db, Json, Quantities, RunId, Units
from emtokit.cli.view import files
from emtokit.cli.view.text import print_json
from emtokit.errors import InputError
from emtokit.runner import store
from emtokit_db import calculations, queries


def report(
    run_id: RunId,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Else emtokit-ID.html.")
    ] = None,
    quantities: Quantities = None,
    units: Units = "ry",
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Write a run as one self-contained HTML page."""
    from emtokit.cli.view import page
    from emtokit.registry import Registry

    if output and re.fullmatch(
        r"\.(pdf|png|svg|jpg|eps|docx?|xlsx?|odt|md|tex|csv|json)", output.suffix.lower()
    ):
        raise InputError(f"{output}: a report is an HTML page. End the name in .html.")
    with store.opened(db) as database:
        record = queries.record(database, queries.identify(database, run_id))
        loops = calculations.of_run(database, record.id)
        for child in record.children if "sweep" in record.input else ():
            if len(loops) < page.MOST_LOOPS:
                loops |= calculations.of_run(database, child)
    path = output or Path(f"emtokit-{record.id}.html")
    files.write(path, page.html_of(record, loops, Registry.installed(), quantities or (), units, db).encode())
    if as_json:
        print_json({"path": str(path)})
