"""Asking for a run's figure, which a workflow need not have."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from emtokit.cli.view import plots
from emtokit.cli.view.records import is_sweep
from emtokit.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from emtokit.registry import Registry
    from emtokit_db.queries import Record


def require_plot(registry: Registry, workflow: str) -> None:
    if getattr(registry.get("workflow", workflow), "plot", None) is None:
        raise InputError(f"The workflow {workflow} has no plot. `emtokit export` gives its numbers.")


def drawn(records: Sequence[Record], registry: Registry, chosen: Sequence[str], units: str) -> Figure:
    """The runs overlaid. `chosen` may name a result in either unit."""
    for record in records:
        if record.result and not is_sweep(record):
            require_plot(registry, record.workflow)
    more: dict[str, Any] = {"units": units} if units == "ev" else {}
    return plots.figure_of(records, registry, chosen, **more)


def for_notebooks(figure: Figure) -> Figure:
    """Jupyter shows a figure by itself only once pyplot has been used, which we never do."""
    vars(figure)["_repr_png_"] = partial(plots.rendered, figure, "png")
    return figure
