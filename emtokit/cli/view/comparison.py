"""Runs side by side, and what a rerun changed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from emtokit.cli.view import quantities
from emtokit.cli.view.results import flattened, reported, scalars
from emtokit.cli.view.text import Table

if TYPE_CHECKING:
    from emtokit_db.queries import Record

WIDEST = 30


def document(records: Sequence[Record]) -> dict[str, Any]:
    return {
        "ids": [record.id for record in records],
        "labels": [record.label for record in records],
        "statuses": [record.status for record in records],
        "differences": _differences([_settings(record) for record in records]),
        "results": _side_by_side([scalars(record.result) for record in records]),
    }


def rows(records: Sequence[Record]) -> list[dict[str, Any]]:
    found = document(records)
    columns = found["differences"] | found["results"]
    return [
        {"id": r.id, "label": r.label, "formula": r.formula, "status": r.status}
        | {k: v[i] for k, v in columns.items()}
        for i, r in enumerate(records)
    ]


def table(records: Sequence[Record]) -> Table:
    found = document(records)
    lines = [
        [name, *(getattr(record, name) for record in records)] for name in ("label", "formula", "status")
    ]
    lines += [
        [key, *(_cut(quantities.as_typed(v)) for v in values)] for key, values in found["differences"].items()
    ]
    lines = [*(line for line in lines if any(line[1:])), [""] * (len(records) + 1)]
    results = found["results"]
    errors = {quantities.error_key(key, results) for key in results}
    for key in (key for key in results if key not in errors):
        spreads = results.get(quantities.error_key(key, results), [None] * len(records))
        lines.append(
            [quantities.heading(key), *map(quantities.figure, [key] * len(records), results[key], spreads)]
        )
    return Table("", ["", *(f"run {record.id}" for record in records)], lines)


def changes(old: Record, new: Record) -> dict[str, Any]:
    """For each number of the result, new less old; in a list, the change of the largest size."""
    results: dict[str, float] = {}
    _subtract(reported(old.result), reported(new.result), "", results)
    results.pop("rows.id", None)
    return {
        "results": results,
        "input": _differences([_settings(old), _settings(new)]),
        "versions": _differences([old.versions, new.versions]),
        "revisions": _differences([old.revisions, new.revisions]),
    }


def change_tables(old: Record, found: Mapping[str, Any]) -> list[Table]:
    moved = [[quantities.name(k), f"{v:+.2g}", quantities.unit(k)] for k, v in found["results"].items() if v]
    verdict = "Every number is the same." if found["results"] else f"It has no result: it is {old.status}."
    other = [
        [key, *map(quantities.as_typed, pair)]
        for part in ("input", "versions", "revisions")
        for key, pair in found[part].items()
    ]
    return [
        Table(f"Change from run {old.id}", (), moved or [[verdict]]),
        Table("Other differences", ["", "then", "now"], other),
    ]


def _settings(record: Record) -> dict[str, Any]:
    return flattened({key: value for key, value in record.input.items() if key != "label"})


def _side_by_side(mappings: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    return {key: [mapping.get(key) for mapping in mappings] for one in mappings for key in one}


def _differences(mappings: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    return {
        key: values for key, values in _side_by_side(mappings).items() if any(v != values[0] for v in values)
    }


def _subtract(old: Any, new: Any, key: str, found: dict[str, float]) -> None:
    match old, new:
        case dict(), dict():
            for name in (name for name in new if name in old):
                _subtract(old[name], new[name], f"{key}.{name}".lstrip("."), found)
        case list(), list() if len(old) != len(new):
            found[f"{key}.length"] = len(new) - len(old)
        case list(), list():
            for before, after in zip(old, new, strict=True):
                _subtract(before, after, key, found)
        case ((int() | float()), (int() | float())):
            found[key] = max(found.get(key, 0), new - old, key=abs)


def _cut(text: str) -> str:
    return text if len(text) <= WIDEST else f"{text[: WIDEST - 3]}..."
