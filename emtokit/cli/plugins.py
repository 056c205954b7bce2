"""emtokit plugins"""

from textwrap import shorten

from emtokit.cli.options import Json
from emtokit.cli.view.progress import reporting
from emtokit.cli.view.text import Table, print_json, print_tables
from emtokit.errors import InputError

COLUMNS = ["kind", "name", "package", "version", "revision"]
_BRIEF = 100
"""Characters of a description. `emtokit help` has the rest."""


def plugins(as_json: Json = False) -> None:
    """List the installed components, and broken plugins."""
    from emtokit.registry import Registry

    with reporting() as reporter:
        registry = Registry.installed()
        for problem in registry.broken:
            reporter.warn(problem)
    rows = [
        {column: getattr(origin, column) for column in COLUMNS}
        | {"description": registry.description(origin)}
        for origin in registry.origins()
    ]
    if as_json:
        print_json(rows)
    else:
        cells = [
            [*(str(row[key]) for key in COLUMNS), shorten(row["description"], _BRIEF, placeholder=" ...")]
            for row in rows
        ]
        print_tables([Table("", [*COLUMNS, "description"], cells)])
    if clashes := registry.clashes():
        raise InputError(" ".join(clashes))
