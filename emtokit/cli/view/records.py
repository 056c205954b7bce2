"""A run's heading, input and provenance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emtokit.cli.view import estimates, quantities, results
from emtokit.cli.view.text import Table, print_tables, visible
from emtokit.cli.view.units import converted

if TYPE_CHECKING:
    from emtokit_db.calculations import Entry
    from emtokit_db.queries import Record


def is_sweep(record: Record) -> bool:
    return "sweep" in record.input


def heading(record: Record) -> str:
    what = (
        f"{record.workflow} sweep"
        if is_sweep(record)
        else f"{record.workflow} of {record.formula or 'a refused input'}"
    )
    return f"Run {record.id}: {what}"


def state(record: Record) -> str:
    if record.cached:
        return "done, from the cache" + (f" (run {record.copy_of})" if record.copy_of else "")
    return record.status + (f" in {record.seconds:.1f} s" if record.seconds is not None else "")


def conditions(record: Record) -> str:
    """Empty for a sweep, whose points each have their own."""
    if is_sweep(record) or not record.structure:
        return ""
    model = record.input["model"]
    parts = [f"space group {record.structure['spacegroup']}"]
    if "radius_bohr" not in record.result:
        parts.append(f"w = {record.structure['radius_bohr']:.4f} bohr")
    return ", ".join([*parts, f"xc {model['xc']}", f"magnetism {model['magnetism']}"])


def result_tables(record: Record, chosen: Sequence[str], most_rows: int | None) -> list[Table]:
    if is_sweep(record) and record.result:
        return [results.sweep_table(record.result["rows"], chosen, most_rows)]
    return results.tables(record.result, most_rows)


def print_record(
    record: Record,
    chosen: Sequence[str] = (),
    every_row: bool = False,
    units: str = "ry",
    db: Path | None = None,
) -> None:
    """`db` is the database that the user named, which the commands that are suggested must name too."""
    record = converted(record, units)
    if every_row or is_sweep(record):
        tables, rest = result_tables(record, chosen, None if every_row else results.MOST_ROWS), list[str]()
    else:
        tables, rest = results.brief_tables(record.result)
    for line in (f"{heading(record)}, {state(record)}", record.label, conditions(record)):
        if line:
            print(visible(line))
    print_tables(tables)
    show = estimates.with_database(["emtokit", "show", record.id, "--full"], db)
    export = estimates.with_database(["emtokit", "export", record.id], db)
    hints = [
        rest and f"`{show}` adds: {', '.join(rest).lower()}.",
        "relaxed_structure" in record.result and f"`{export} --output relaxed.cif` writes the structure.",
        record.result.get("files") and f"`{export} --files DIR` writes the files.",
        estimates.note(record, db),
    ]
    if any(hints):
        print("", *(visible(str(hint)) for hint in hints if hint), sep="\n")


def input_table(resolved: Mapping[str, Any]) -> Table:
    rows = []
    for key, value in results.flattened(resolved).items():
        items = enumerate(value) if results.is_rows(value) and len(value) <= results.MOST_ROWS else None
        for name, item in [(f"{key}[{index}]", item) for index, item in items] if items else [(key, value)]:
            text = quantities.as_typed(item)
            rows.append([name, text if len(text) < 400 else f"{text[:400]} ..."])
    return Table("Input", (), rows)


def print_input(document: Mapping[str, Any]) -> None:
    structure = document["structure"]
    points = f", and a sweep of {len(document['points'])} points" if "points" in document else ""
    estimated = " (an estimate)" * (document["input"]["structure"].get("radius_bohr") == "auto")
    size = f"w = {structure['radius_bohr']:.4f} bohr{estimated}"
    print(f"Dry run: space group {structure['spacegroup']}, {size}{points}")
    if (preview := document["preview"])["kmesh"]:
        room = f" of {preview['available_gb']:.1f} GB available" if preview["available_gb"] else ""
        mesh, sites = "x".join(map(str, preview["kmesh"])), preview["sites"]
        print(f"k-mesh {mesh}, {sites} site{'s' * (sites > 1)}, about {preview['memory_gb']:.1f} GB{room}")
    print_tables([*results.tables({"sites": structure["sites"]}), input_table(document["input"])])


def provenance_table(record: Record, loops: Mapping[int, Entry]) -> Table:
    children, definitions = record.children, [entry.definition for entry in loops.values()]
    started = sorted({entry.start_id for entry in loops.values() if entry.start_id} - set(loops))
    facts = {
        "started": record.started,
        "host": record.host,
        "computed on": ", ".join(sorted({entry.host for entry in loops.values()})),
        "k-meshes": ", ".join(dict.fromkeys("x".join(map(str, d["kmesh"])) for d in definitions)),
        "semicore": ", ".join(sorted({" ".join(shell) for d in definitions for shell in d["semicore"]})),
        "hash": record.hash,
        "parent": record.parent,
        "copy of run": record.copy_of,
        "rerun of run": record.rerun_of,
        "children": f"{len(children)} (`emtokit list --parent {record.copy_of or record.id}`)"
        if children
        else None,
        "started from calculation": ", ".join(map(str, started)),
        "versions": ", ".join(f"{name} {version}" for name, version in record.versions.items()),
        "revisions": ", ".join(f"{name} {revision}" for name, revision in record.revisions.items()),
    }
    return Table("Provenance", (), [[name, str(value)] for name, value in facts.items() if value])


def calculation_documents(loops: Mapping[int, Entry]) -> list[dict[str, Any]]:
    return [
        {
            "id": calculation_id,
            "hash": entry.key,
            "started_from": entry.start_id,
            "host": entry.host,
            "seconds": round(entry.finished_at - entry.started_at, 3),
            "versions": entry.software.versions,
            "definition": entry.definition,
            "history": entry.history,
            "error": entry.error,
        }
        for calculation_id, entry in loops.items()
    ]
