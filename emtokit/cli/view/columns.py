"""A result's lists as the rows of a CSV file."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from emtokit.cli.view.results import flattened, is_rows, reported
from emtokit.cli.view.units import recorded_key
from emtokit.errors import InputError

if TYPE_CHECKING:
    from emtokit_db.queries import Record

_AXES = ("energies_", "distances_")
"""How the key of a spectrum's axis starts. Failing these, the axis is the first list of the right length."""
_PATH = ("distances_", "kpoints")
_ORBITALS = "spdfghi"


def long_rows(record: Record, table: str) -> list[dict[str, Any]]:
    """A row for each entry of the list, after the run's id."""
    chosen = record.result.get(recorded_key(table, record.result))
    if is_rows(chosen):
        rows = list(map(flattened, chosen))
    elif isinstance(chosen, list):
        # A curve: with every array of the same length, which brings its abscissa along.
        flat = flattened(reported(record.result))
        arrays = {k: v for k, v in flat.items() if isinstance(v, list) and len(v) == len(chosen)}
        rows = _transposed(arrays)
    else:
        rows = wide_rows(record, table)
    return [{"run": record.id} | row for row in rows]


def wide_rows(record: Record, table: str | None) -> list[dict[str, Any]]:
    """The axis, and then a column of numbers for each curve on it. Without `table`, all of the spectrum."""
    result, name = _located(record, table)
    chosen = result if name is None else {name: result[name]}
    if name and is_rows(result[name]) and not _holds_curves(result[name], result):
        return [_spread(flattened(row)) for row in result[name]]
    curves = list(_curves(chosen))
    lines = [key for key, value in result.items() if len(_shape(value)) == 1]
    # Bands have two axes, whose lengths may happen to be equal.
    if name and name.startswith(_PATH):
        lines = [key for key in lines if not key.startswith("energies_")]
    elif any(key.startswith("energies_") for key in lines):
        curves = [curve for curve in curves if not curve[0].startswith(_PATH)]
    fitting = [key for key in lines if any(len(result[key]) in _shape(values) for _, values in curves)]
    axis = next((key for key in fitting if key.startswith(_AXES)), None) or (
        name and next(iter(fitting), None)
    )
    if not axis:
        if name and curves:  # A matrix, such as the stiffness.
            return [_spread({name: row}) for row in result[name]]
        raise _no_table(record, "no spectrum" if table is None else f"no numbers in {table!r}")
    columns = {axis: result[axis]}
    for title, values in sorted(curves, key=lambda curve: curve[0] == "kpoints"):
        if len(result[axis]) in _shape(values):
            columns |= _split(title, values, len(result[axis]), result)
    return _transposed(columns)


def _located(record: Record, table: str | None) -> tuple[Mapping[str, Any], str | None]:
    """The part of the result that holds the table, and its key there. None stands for all of that part."""
    part = reported(record.result)
    if table is None or (table == record.workflow and table not in part):
        inner = (v for v in part.values() if isinstance(v, dict) and _has_axis(v))
        spectrum = part if _has_axis(part) else next(inner, None)
        return (spectrum, None) if spectrum else (part, "points" if "points" in part else None)
    for typed in [table] if table in part else table.split("."):
        value = part.get(name := recorded_key(typed, part))
        if isinstance(value, list):
            return part, name
        if not isinstance(value, dict):
            raise _no_table(record, f"no list {table!r}")
        part = value
    return part, None


def _no_table(record: Record, lacking: str) -> InputError:
    lists = [key for key, value in flattened(reported(record.result)).items() if isinstance(value, list)]
    names = ", ".join(dict.fromkeys(key.partition(".")[0] for key in lists)) or "none"
    return InputError(f"Run {record.id} has {lacking}. For --table it has: {names}.")


def _has_axis(part: Mapping[str, Any]) -> bool:
    return any(key.startswith(_AXES) and len(_shape(value)) == 1 for key, value in part.items())


def _shape(value: Any) -> tuple[int, ...]:
    """Of an array of numbers. It is empty for anything else, and for a ragged array."""
    if not isinstance(value, list) or not value:
        return ()
    if all(item is None or type(item) in (int, float) for item in value):
        return (len(value),)
    inner = set(map(_shape, value))
    return (len(value), *inner.pop()) if len(inner) == 1 and () not in inner else ()


def _holds_curves(rows: list[dict[str, Any]], result: Mapping[str, Any]) -> bool:
    """Whether each row has an array along an axis of the result. Three numbers or fewer are a vector."""
    lengths = {shape for value in result.values() if len(shape := _shape(value)) == 1 and shape[0] > 3}
    return all(any(_shape(value) in lengths for value in row.values()) for row in rows)


def _curves(part: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in part.items():
        if _shape(value):
            yield key, value
        elif is_rows(value):
            for title, row in zip(_row_titles(value), value, strict=True):
                yield from ((f"{title}_{name}", item) for name, item in row.items() if _shape(item))


def _row_titles(rows: list[dict[str, Any]]) -> list[str]:
    """From what tells the rows apart, such as site0_Fe_d_up."""

    def word(key: str, value: Any) -> str:
        if key == "l" and value in range(len(_ORBITALS)):
            return _ORBITALS[value]
        return value if isinstance(value, str) else f"{key}{value}"

    titles = ["_".join(word(k, v) for k, v in row.items() if type(v) in (int, str)) for row in rows]
    counts = Counter(titles)
    # Under DLM an element comes twice on its site, once for each direction of its moment.
    titles = [
        f"{title}_moment_{'down' if row['moment_mub'] < 0 else 'up'}"
        if counts[title] > 1 and row.get("moment_mub") is not None
        else title
        for title, row in zip(titles, rows, strict=True)
    ]
    counts = Counter(titles)
    return [f"{title}_row{i}" if counts[title] > 1 else title for i, title in enumerate(titles)]


def _split(title: str, values: Any, length: int, part: Mapping[str, Any]) -> dict[str, list[Any]]:
    """An array as columns along its first dimension of this length. The other indices name them."""
    import numpy as np

    array = np.array(values, object)
    array = np.moveaxis(array, array.shape.index(length), -1)
    spin_first = title.startswith(("spin_", "spectral_"))
    names = [[str(index) for index in range(size)] for size in array.shape[:-1]]
    if spin_first and names and len(names[0]) <= 2:
        names[0] = ["up", "down"] if len(names[0]) == 2 else ["both"]
    if len(names) == 2 and len(names[1]) == len(part.get("kpoints", ())):
        names[1] = [f"k{index}" for index in names[1]]
    if title == "kpoints":
        return {f"kpoint_{axis}": list(column) for axis, column in zip("123", array, strict=False)}
    return {
        "_".join([*(name[i] for name, i in zip(names, index, strict=True)), title])
        if spin_first
        else ".".join([title, *map(str, index)]): list(array[index])
        for index in np.ndindex(array.shape[:-1])
    }


def _spread(row: Mapping[str, Any]) -> dict[str, Any]:
    """A column for each entry of a vector."""
    found: dict[str, Any] = {}
    for key, value in row.items():
        found |= _spread({f"{key}.{i}": x for i, x in enumerate(value)}) if _shape(value) else {key: value}
    return found


def _transposed(columns: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
