"""emtokit export"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from emtokit.cli.list_runs import filter_of
from emtokit.cli.options import Csv, Db, Elements, Json, Label, Parent, Status, Units, WorkflowFilter
from emtokit.cli.view import columns, files, structures
from emtokit.cli.view.records import is_sweep
from emtokit.cli.view.results import flattened, scalars
from emtokit.cli.view.text import csv_text, json_text, print_json, say
from emtokit.cli.view.units import converted
from emtokit.errors import InputError
from emtokit.runner import store
from emtokit_db import queries
from emtokit_db.queries import Record

if TYPE_CHECKING:
    from emtokit.protocols import Writer


def export(
    ids: Annotated[list[str] | None, Argument(metavar="ID", help="Else all that pass the filters.")] = None,
    elements: Elements = None,
    workflow: WorkflowFilter = None,
    status: Status = None,
    label: Label = None,
    parent: Parent = None,
    table: Annotated[
        str | None,
        Option(metavar="KEY", help="Write this list of the result, such as points, as the CSV rows."),
    ] = None,
    wide: Annotated[bool, Option("--wide", help="Write a spectrum as columns, with its axis first.")] = False,
    units: Units = "ry",
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", metavar="FILE", help="A .csv, .json or structure file; else standard output."
        ),
    ] = None,
    folder: Annotated[
        Path | None, Option("--files", metavar="DIR", help="Write the files of one run.")
    ] = None,
    as_csv: Csv = False,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Write runs as CSV or JSON, or a run's structure or files."""
    if as_csv and as_json:
        raise InputError("Give --csv or --json, not both.")
    suffix = output.suffix.lower() if output else ""
    own = (".csv", ".json", ".toml")
    tabulator = None if as_csv else structures.table_writer_for(output, own)
    writer = None if as_csv or tabulator else structures.writer_for(output, own)
    as_structure = writer is not None or (suffix == ".toml" and not as_csv)
    as_records = (suffix == ".json" and not as_csv) or (as_json and suffix != ".csv" and not tabulator)
    if (wide and as_records) or (as_structure and (wide or table)):
        raise InputError(f"--{'wide' if wide else 'table'} writes CSV. Name a .csv file, or none.")
    with store.opened(db) as database:
        chosen = filter_of(database, elements, workflow, status, label, parent)
        if ids and chosen != queries.Filter([]):
            raise InputError("Give ids or filters, not both.")
        found = [queries.identify(database, typed) for typed in ids or ()]
        if folder:
            if len(found) != 1:
                raise InputError("--files needs exactly one id.")
            written = files.write_all(queries.files(database, queries.record(database, found[0]).id), folder)
            if as_json:
                print_json({"files": [str(path) for path in written]})
            return
        if len(found) == 1 and not table and is_sweep(queries.record(database, found[0])):
            table = "rows"
        found = found or [row["id"] for row in queries.listing(database, chosen)]
        records = (queries.record(database, run_id) for run_id in found)
        summary: dict[str, Any] = {"path": str(output), "runs": len(found)}
        if output and as_structure:
            if len(found) != 1:
                raise InputError(f"{output} holds one structure, not {len(found)}. Give one id.")
            content, summary["warnings"] = _structure(next(records), output, writer)
        elif as_records:
            if units != "ry":
                say("warning: JSON holds the records as they are stored, in Ry. --units applies to CSV.")
            content = (json_text([vars(record) for record in records]) + "\n").encode()
        else:
            rows = [row for r in records for row in _rows(converted(r, units), table, wide, len(found) > 1)]
            if output and tabulator:
                content = structures.written(tabulator, output, rows, summary.setdefault("warnings", []))
            else:
                content = csv_text(rows).encode()
    if output is None:
        print(content.decode(), end="")
        return
    files.write(output, content)
    if as_json:
        print_json(summary)


def _structure(record: Record, path: Path, writer: "Writer | None") -> tuple[bytes, list[str]]:
    """The content and the warnings. Without a writer, it is a TOML input."""
    from emtokit.inputs.toml import write_toml
    from emtokit.registry import Registry
    from emtokit.runner import sources

    if writer is None:
        return write_toml(sources.final_input(record)).encode(), []
    structure, warnings = sources.final_structure(record, Registry.installed())
    for warning in warnings:
        say(f"warning: {warning}")
    return structures.written(writer, path, structure, warnings), warnings


def _rows(record: Record, table: str | None, wide: bool, several: bool) -> list[dict[str, Any]]:
    if wide:
        return [row | {"run": record.id} if several else row for row in columns.wide_rows(record, table)]
    if table:
        return columns.long_rows(record, table)
    head = {key: getattr(record, key) for key in ("id", "parent", "workflow", "status", "label", "formula")}
    settings = {key: value for key, value in record.input.items() if key not in head}
    return [head | flattened(settings) | scalars(record.result)]
