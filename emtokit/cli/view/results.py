"""Any workflow's result as short tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeGuard

from emtokit.cli.view import quantities
from emtokit.cli.view.text import Table
from emtokit.cli.view.units import in_ev, recorded_key
from emtokit.errors import InputError

MOST_ROWS = 40
_SHORT_ROWS, _FIRST_ROWS, _SCREEN_LINES = 24, 10, 64
MAIN_RESULTS = 4
LEADING = (
    "formation_energy_ry", "formation_energy_ev", "stacking_fault_energy_mj_m2", "surface_energy_j_m2",
    "curie_mean_field_k", "dos_at_fermi_per_ry", "a_angstrom", "bulk_modulus_gpa", "shear_modulus_gpa",
    "young_modulus_gpa", "radius_bohr", "energy_ry", "moment_mub",
)  # fmt: skip
"""The results that a sweep shows first."""
_HEADLINES = (
    "ground_state", "transition_k", "young_modulus_gpa", "fcc_minus_bcc_ry", "labusch_parameter",
    "relaxation_energy_ev", "highest_frequency_thz", "athermal_yield_stress_mpa", "lowest_above_origin_mry",
    "binding_energy_ev",
    *LEADING[: LEADING.index("radius_bohr")],
)  # fmt: skip
"""The first of these that a result has is its main figure. Failing them all, it is its first number."""
_EITHER_UNIT = tuple(dict.fromkeys(key for name in _HEADLINES for key in (name, in_ev(name)[0])))
_LATTICE_CONSTANTS = ("a_angstrom", "b_angstrom", "c_angstrom")


def is_rows(value: Any) -> TypeGuard[list[dict[str, Any]]]:
    return isinstance(value, list) and bool(value) and all(isinstance(row, dict) for row in value)


def flattened(mapping: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in mapping.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def reported(result: Mapping[str, Any]) -> dict[str, Any]:
    """With the lattice constants first, and without the relaxed structure, which is written as a file."""
    first = {key: result[key] for key in _LATTICE_CONSTANTS if key in result}
    return first | {key: value for key, value in result.items() if key != "relaxed_structure"}


def scalars(result: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in flattened(reported(result)).items() if not isinstance(value, list)}


def main_figure(result: Mapping[str, Any]) -> str:
    """The one figure that stands for a result in a listing, with its name and unit."""
    given = (key for key in _EITHER_UNIT if result.get(key) is not None)
    numbers = (key for key, value in result.items() if isinstance(value, float))
    if (key := next(given, None) or next(numbers, None)) is None:
        return ""
    return f"{quantities.name(key)} {quantities.figure(key, result[key])} {quantities.unit(key)}".rstrip()


def tables(result: Mapping[str, Any], most_rows: int | None = MOST_ROWS, prefix: str = "") -> list[Table]:
    """The scalars and arrays in one table, then one for each mapping and each list of rows."""
    result = reported(result)
    plain = {
        key: value for key, value in result.items() if not isinstance(value, dict) and not is_rows(value)
    }
    lines = [
        [quantities.name(key), _cell(plain, key, prefix), quantities.unit(prefix + key)]
        for key in _without_errors(plain)
    ]
    arrays = [
        line for line, key in zip(lines, _without_errors(plain), strict=True) if isinstance(plain[key], list)
    ]
    title = _title(prefix.rstrip(".")) or "Result"
    found = [Table(title, (), [line for line in lines if line not in arrays])]
    found.append(Table(f"{title}: lists", (), arrays))
    for key, value in result.items():
        if isinstance(value, dict):
            found += tables(value, most_rows, f"{prefix}{key}.")
        elif is_rows(value):
            columns = _without_errors(dict.fromkeys(column for row in value for column in row))
            cells = [[_cell(row, column) for column in columns] for row in value[:most_rows]]
            found.append(
                Table(
                    _title(prefix + key), list(map(quantities.heading, columns)), cells, _rest(value, cells)
                )
            )
    return [table for table in found if table.rows]


def brief_tables(result: Mapping[str, Any]) -> tuple[list[Table], list[str]]:
    """Those that fit on a screen with the main figures, and the titles of the rest."""
    shown, rest, room = list[Table](), list[str](), _SCREEN_LINES
    for table in tables(result, None):
        if table.header and len(table.rows) > _SHORT_ROWS:
            first = table.rows[:_FIRST_ROWS]
            table = replace(table, rows=first, note=_rest(table.rows, first))
        room -= len(table.rows) + 3
        if room >= 0 or not shown:
            shown.append(table)
        else:
            rest.append(table.title.partition(":")[0])
    return shown, list(dict.fromkeys(rest))


def sweep_columns(
    rows: Sequence[Mapping[str, Any]], chosen: Sequence[str] = ()
) -> tuple[list[str], list[str]]:
    """A sweep's swept keys, which stand between `id` and `status`, and the results to show."""
    first = list(rows[0])
    swept = first[1 : first.index("status")]
    given = dict.fromkeys(key for row in rows for key, value in row.items() if isinstance(value, int | float))
    known = [key for key in given if key != "id" and key not in swept]
    chosen = [recorded_key(key, known) for key in chosen]
    if unknown := [key for key in chosen if key not in known and known]:
        raise InputError(f"--quantity: the sweep has no result {unknown[0]!r}. It has: {', '.join(known)}.")
    telling = [key for key in _without_errors(known) if any(row.get(key) for row in rows)]
    leading = dict.fromkeys(recorded_key(key, telling) for key in LEADING)
    if "a_angstrom" in telling:  # The radius would say the same again.
        del leading["radius_bohr"]
    main = [key for key in leading if key in telling] or telling
    return swept, list(chosen) or main[:MAIN_RESULTS]


def sweep_table(
    rows: Sequence[Mapping[str, Any]], chosen: Sequence[str], most_rows: int | None = MOST_ROWS
) -> Table:
    swept, results = sweep_columns(rows, chosen)
    swept += ["formula"] * ("formula" in rows[0])
    short = [key.rpartition(".")[2] for key in swept]
    names = short if len(set(short)) == len(short) and not any(map(str.isdigit, short)) else swept
    cells = [
        [str(row["id"]), *(quantities.as_typed(row[key]) for key in swept), row["status"]]
        + [_cell(row, key) for key in results]
        for row in rows[:most_rows]
    ]
    return Table(
        "Points", ["id", *names, "status", *map(quantities.heading, results)], cells, _rest(rows, cells)
    )


def history_table(history: Mapping[str, list[Any]]) -> Table:
    cells = [
        [
            f"{v:.2e}" if k.startswith("residual") and v else quantities.figure(k, v)
            for k, v in zip(history, step, strict=True)
        ]
        for step in zip(*history.values(), strict=True)
    ]
    return Table("Convergence", list(map(quantities.heading, history)), cells)


def _title(key: str) -> str:
    name = quantities.name(key)
    return name[:1].upper() + name[1:]


def _without_errors(keys: Any) -> list[str]:
    errors = {quantities.error_key(key, keys) for key in keys}
    return [key for key in keys if key not in errors]


def _cell(row: Mapping[str, Any], key: str, prefix: str = "") -> str:
    return quantities.figure(prefix + key, row.get(key), row.get(quantities.error_key(key, row)))


def _rest(rows: Sequence[Any], shown: Sequence[Any]) -> str:
    more = len(rows) - len(shown)
    return f"{more} more rows: see `emtokit show --full` or `emtokit export`." if more else ""
