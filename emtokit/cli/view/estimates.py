"""Telling the user that a result belongs to a volume that was only estimated."""

from __future__ import annotations

import math
import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emtokit.cli.view.results import is_rows

if TYPE_CHECKING:
    from emtokit_db.queries import Record

_SIZES = ("radius_bohr", "a_angstrom", "a_bohr", "cell_angstrom", "cell_bohr")


def note(record: Record, db: Path | None = None) -> str:
    """The sentence, with the command that relaxes the volume. It is empty for any other run."""
    if not record.result or not _unsized(record.input.get("structure", {})):
        return ""
    if "sweep" in record.input:
        rows = [row for row in record.result["rows"] if row["status"] == "done"]
        if not any(map(_unsized_point, rows)):
            return ""
        return "The volumes are estimates. Run the sweep with `--workflow eos` to relax them."
    if _relaxed(record.result, record.structure["radius_bohr"]):
        return ""
    command = ["emtokit", "run", f"run:{record.id}", "--inherit", "--workflow", "eos"]
    return f"The volume is an estimate. `{with_database(command, db)}` relaxes it."


def with_database(command: Iterable[object], db: Path | None) -> str:
    """A command to paste into a shell."""
    return shlex.join(map(str, [*command, *(["--db", db] if db else [])]))


def _unsized(section: Mapping[str, Any]) -> bool:
    return all(section.get(key) in (None, "auto") for key in _SIZES)


def _unsized_point(row: Mapping[str, Any]) -> bool:
    """A point's row holds the swept keys, and the size among its results if it was relaxed."""
    whole = row.get("structure")
    own = {key.removeprefix("structure."): value for key, value in row.items()}
    return _unsized(own) and (not isinstance(whole, dict) or _unsized(whole))


def _relaxed(result: Mapping[str, Any], estimate_bohr: float) -> bool:
    """Whether the result tells of any other size than the estimate, at its top or in a table."""
    rows = [result, *(row for value in result.values() if is_rows(value) for row in value)]
    radii = [row["radius_bohr"] for row in rows if isinstance(row.get("radius_bohr"), float)]
    if not radii:
        return "relaxed_structure" in result
    top = radii[:1] if "radius_bohr" in result else radii
    return not all(math.isclose(radius, estimate_bohr, rel_tol=1e-7) for radius in top)
