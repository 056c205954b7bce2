"""A run as one HTML page, which loads nothing from elsewhere and runs no script."""

from __future__ import annotations

import base64
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from html import escape
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING

from emtokit.cli.view import estimates, plots, quantities, records, results
from emtokit.cli.view.citations import citations
from emtokit.cli.view.text import Table, visible
from emtokit.cli.view.units import converted, in_units
from emtokit.errors import EmtokitError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from emtokit.registry import Registry
    from emtokit_db.calculations import Entry
    from emtokit_db.queries import Record

MOST_LOOPS = 200
MOST_ROWS = 2000


def html_of(
    record: Record,
    loops: Mapping[int, Entry],
    registry: Registry,
    chosen: Sequence[str],
    units: str = "ry",
    db: Path | None = None,
) -> str:
    tables = records.result_tables(converted(record, units), chosen, MOST_ROWS)
    structure = [] if records.is_sweep(record) else results.tables(record.structure, MOST_ROWS)
    return Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8")).substitute(
        title=_text(records.heading(record)),
        label=_text(record.label),
        state=_text("; ".join(filter(None, [records.state(record), records.conditions(record)]))),
        notes=_notes(record, db),
        plot=_result_plot(record, registry, chosen, units),
        results=_tables(tables) or "<p>This run has no result.</p>",
        convergence=_convergence(loops, records.is_sweep(record), units),
        input=_tables([*(replace(t, title=t.title.replace("Result", "Structure")) for t in structure)])
        + _tables([records.input_table(record.input)]),
        json=escape(json.dumps(record.input, indent=1)),
        provenance=_tables([replace(records.provenance_table(record, loops), title="")]),
        citations=_tables([Table("", (), citations(record, list(loops.values())))]),
    )


def fragment(record: Record) -> str:
    """A screenful of the run, for a notebook."""
    if records.is_sweep(record):
        tables = records.result_tables(record, (), results.MOST_ROWS)
    else:
        tables = results.brief_tables(record.result)[0]
    lines = (f"{records.heading(record)}, {records.state(record)}", record.label, records.conditions(record))
    return f"<div><p>{'<br>'.join(_text(line) for line in lines if line)}</p>{_notes(record)}{_tables(tables)}</div>"


def _notes(record: Record, db: Path | None = None) -> str:
    warnings = [*record.warnings, estimates.note(record, db)]
    notes = [("error", record.error), *(("warning", warning) for warning in warnings)]
    return "\n".join(f'<p class="{kind}">{_text(note)}</p>' for kind, note in notes if note)


def _text(text: str) -> str:
    return escape(visible(text))


def _tables(tables: Iterable[Table]) -> str:
    return "\n".join(_table(table) for table in tables if table.rows)


def _table(table: Table) -> str:
    styles = [' class="number"' * numeric for numeric in table.numeric()]

    def row(cells: Sequence[str], tag: str) -> str:
        return (
            f"<tr>{''.join(f'<{tag}{s}>{_text(c)}</{tag}>' for c, s in zip(cells, styles, strict=True))}</tr>"
        )

    caption = f"<caption>{_text(table.title)}</caption>" if table.title else ""
    head = f"<thead>{row(table.header, 'th')}</thead>" if table.header else ""
    body = "\n".join(row(cells, "td") for cells in table.rows)
    note = f"<p>{_text(table.note)}</p>" if table.note else ""
    return f'<div class="table"><table>{caption}{head}<tbody>{body}</tbody></table>{note}</div>'


def _image(figure: Figure, description: str) -> str:
    data = base64.b64encode(plots.rendered(figure, "svg")).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'


def _result_plot(record: Record, registry: Registry, chosen: Sequence[str], units: str) -> str:
    if not record.result:
        return ""
    try:
        figure = plots.figure_of([record], registry, chosen, units)
    except EmtokitError as error:  # The record outlives the plugin that made it.
        return f"<p>There is no plot. {_text(str(error))}</p>"
    return _image(figure, "The result") if figure.axes else ""


def _convergence(loops: Mapping[int, Entry], sample: bool, units: str) -> str:
    shown = dict(list(loops.items())[:MOST_LOOPS])
    if not any(entry.history["iteration"] for entry in shown.values()):
        return "<p>No step was recorded.</p>"
    from matplotlib.ticker import MaxNLocator

    residual, energy = f"residual_{units}", f"energy_{units}"
    figure = plots.new_figure(3.4)
    panel = figure.add_subplot(yscale="log", xlabel="step", ylabel=quantities.heading(residual))
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    for entry in shown.values():
        residuals = [value or float("nan") for value in in_units(entry.history, units)[residual]]
        colour = "tab:red" if entry.error else "tab:blue"
        panel.plot(
            entry.history["iteration"], residuals, ".-", color=colour, alpha=1 if len(shown) == 1 else 0.5
        )
    if len(shown) == 1:
        table = replace(results.history_table(in_units(entry.history, units)), title="")
    else:
        header = [
            "calculation",
            "radius (bohr)",
            quantities.heading(energy),
            "steps",
            "seconds",
            "started from",
            "host",
        ]
        table = Table(
            "", header, [_loop_row(calculation_id, entry, units) for calculation_id, entry in shown.items()]
        )
    part = "<p>These are the first calculations only.</p>" * (
        len(loops) >= MOST_LOOPS if sample else len(loops) > len(shown)
    )
    image = _image(figure, "The residual of the potential at each step")
    return f"{image}{part}<details><summary>As a table</summary>{_table(table)}</details>"


def _loop_row(calculation_id: int, entry: Entry, units: str) -> list[str]:
    key = f"energy_{units}"
    return [
        str(calculation_id),
        f"{entry.radius_bohr:.4f}",
        quantities.figure(key, in_units(entry.result, units)[key]) if entry.result else "failed",
        str(len(entry.history["iteration"])),
        f"{entry.finished_at - entry.started_at:.1f}",
        str(entry.start_id or "-"),
        entry.host,
    ]
