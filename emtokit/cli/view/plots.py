"""Figures of runs. matplotlib is imported only to draw, and never through pyplot."""

from __future__ import annotations

import inspect
import io
import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emtokit.cli.view import files
from emtokit.cli.view.lettering import literal, move_legends_out
from emtokit.cli.view.records import is_sweep
from emtokit.errors import EmtokitError, InputError
from emtokit.runner.faults import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from emtokit.registry import Registry
    from emtokit_db.queries import Record

FORMATS = ("png", "svg", "pdf", "eps", "jpg")
UNITS = ("ry", "ev")


def check(path: Path | None) -> None:
    """Before the work, so that a slip costs nothing."""
    if path and path.suffix[1:].lower() not in FORMATS:
        raise InputError(f"--plot {path}: end the name in one of .{', .'.join(FORMATS)}.")
    if path and not path.parent.is_dir():
        raise InputError(f"--plot {path}: there is no folder {path.parent}.")


def new_figure(height: float = 4.6) -> Figure:
    from matplotlib.figure import Figure

    return Figure(figsize=(8.5, height), layout="constrained")


def figure_of(
    records: Sequence[Record], registry: Registry, quantities: Sequence[str] = (), units: str = "ry"
) -> Figure:
    """The runs overlaid. `quantities` are the results that a sweep shows, and `units` is "ry" or "ev"."""
    if units not in UNITS:
        raise InputError(f"The units {units!r} are not known. Give {' or '.join(UNITS)}.")
    for record in records:
        if not record.result:
            raise InputError(f"Run {record.id} has no result to plot: it is {record.status}.")
    if len(kinds := sorted({"a sweep" if is_sweep(record) else record.workflow for record in records})) > 1:
        raise InputError(f"Only runs of one workflow can be overlaid, not {' and '.join(kinds)}.")
    figure = new_figure()
    if is_sweep(records[0]):
        from emtokit.cli.view import sweeps

        sweeps.draw(records, figure, quantities, units)
    else:
        _draw_runs(records, registry.get("workflow", records[0].workflow), figure, units)
    move_legends_out(figure)
    return figure


def plot_of(workflow: Any) -> Callable[..., None]:
    if not callable(plot := getattr(workflow, "plot", None)):
        raise InputError(f"The workflow {workflow.name} has no plot. `emtokit export` writes its numbers.")
    return plot


def _draw_runs(records: Sequence[Record], workflow: Any, figure: Figure, units: str) -> None:
    """A workflow converts and labels its own axes, so one whose `plot` takes no `units` keeps its own."""
    plot = plot_of(workflow)
    try:
        chosen = {"units": units} if "units" in inspect.signature(plot).parameters else {}
        for record in records:
            # The id comes first, since a legend hides a label that starts with an underscore.
            label = literal(f"{record.id}: {(record.label or record.formula)[:60]}")
            plot(record.result, figure, label, **chosen)
    except Exception as error:
        raise EmtokitError(describe(error, f"The plot of the workflow {workflow.name}")) from error
    if units != "ry" and not chosen:
        logging.getLogger("emtokit").warning(
            "The plot of the workflow %s has no choice of units, so it is drawn in its own.", workflow.name
        )


def rendered(figure: Figure, kind: str) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format=kind, dpi=150)
    return buffer.getvalue()


def for_notebooks(figure: Figure) -> Figure:
    """Jupyter shows a figure by itself only once pyplot has been used, which we never do."""
    vars(figure)["_repr_png_"] = partial(rendered, figure, "png")
    return figure


def save(figure: Figure, path: Path) -> None:
    files.write(path, rendered(figure, path.suffix[1:].lower()))
