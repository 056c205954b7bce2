"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option


def _units(typed: str) -> str:
    if typed.lower() not in ("ry", "ev"):
        raise BadParameter(f"{typed!r} is neither ry nor ev.")
    return typed.lower()


RunId = Annotated[str, Argument(metavar="ID", help="A run's id, from `emtokit list`, or last.")]
Units = Annotated[
    str,
    Option(
        "--units", metavar="UNIT", callback=_units, help="ry or ev, for tables and plots. JSON stays in Ry."
    ),
]
Db = Annotated[
    Path | None, Option("--db", metavar="FILE", help="The database; else EMTOKIT_DB, else emtokit.db.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
Csv = Annotated[bool, Option("--csv", help="Print CSV.")]
Jobs = Annotated[
    int | None, Option("--jobs", "-j", min=1, metavar="N", help="Cores to use; else all that are allowed.")
]
Scheduler = Annotated[str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")]
Plot = Annotated[
    Path | None, Option("--plot", metavar="FILE", help="Draw the result, as .png, .svg or .pdf.")
]
Quantities = Annotated[
    list[str] | None,
    Option("--quantity", metavar="KEY", help="A result to plot or tabulate for a sweep. Repeatable."),
]
Elements = Annotated[
    list[str] | None,
    Option("--element", "-e", metavar="SYMBOL", help="Only runs with this element. Repeatable."),
]
WorkflowFilter = Annotated[
    str | None, Option("--workflow", metavar="NAME", help="Only runs of this workflow.")
]
Status = Annotated[
    str | None, Option("--status", metavar="STATUS", help="done, failed, running or interrupted.")
]
Label = Annotated[
    str | None, Option("--label", metavar="TEXT", help="Only runs whose label holds this text.")
]
Parent = Annotated[str | None, Option("--parent", metavar="ID", help="Only this run's children.")]
