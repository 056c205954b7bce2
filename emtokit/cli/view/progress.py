"""Progress on standard error: live on a terminal, and plain lines in a log."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING

from emtokit.cli.view.text import say, visible
from emtokit.runner import stopping
from emtokit.runner.reporter import SILENCE_S, Reporter, alive_line

if TYPE_CHECKING:
    from rich.progress import Progress, ProgressColumn

    from emtokit.calculation import Step


@contextmanager
def reporting() -> Iterator[Reporter]:
    """Meanwhile, what a plugin prints goes to standard error too, and cannot spoil a JSON document."""
    reporter = LiveReporter() if sys.stderr.isatty() and os.environ.get("TERM") != "dumb" else LineReporter()

    def farewell() -> None:
        reporter.close()
        say("Interrupted. Finished calculations are kept, and the same command resumes.")

    with redirect_stdout(sys.stderr), stopping.enforced(), stopping.last_act(farewell):
        try:
            yield reporter
        finally:
            reporter.close()


def _step_line(step: Step) -> str:
    moment = f"  moment {step.moment_mub:.3f} μB" if abs(step.moment_mub) >= 5e-4 else ""
    return (
        f"step {step.iteration:3}  residual {step.residual_ry:.1e} Ry  energy {step.energy_ry:.6f} Ry{moment}"
    )


class LineReporter(Reporter):
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._elapsed_s = self._spoke_at_s = 0.0
        self._unseen_step = ""

    def note(self, message: str) -> None:
        with self._lock:
            self._spoke_at_s, self._unseen_step = self._elapsed_s, ""
            say(message)

    def warn(self, message: str) -> None:
        self.note(f"warning: {message}")

    def step(self, step: Step, alone: bool) -> None:
        if alone:
            self.note(_step_line(step))
        else:
            self._unseen_step = f", at {_step_line(step)}"

    def progress(self, unit: str, done: int, total: int, latest: str = "") -> None:
        if latest:
            self.note(f"{unit} {done}/{total}: {latest}")

    def tick(self, elapsed_s: float) -> None:
        with self._lock:
            self._elapsed_s = elapsed_s
            if elapsed_s - self._spoke_at_s >= SILENCE_S:
                self.note(alive_line(elapsed_s) + self._unseen_step)

    def close(self) -> None:
        pass


class LiveReporter(LineReporter):
    """One line that is redrawn, and wiped at the end. Messages scroll above it."""

    def __init__(self) -> None:
        super().__init__()
        self._display: Progress | None = None
        self._closed, self._unit = False, ""

    def step(self, step: Step, alone: bool) -> None:
        self._update("", None, None, _step_line(step))

    def progress(self, unit: str, done: int, total: int, latest: str = "") -> None:
        self._update(unit, done, total, latest)

    def tick(self, elapsed_s: float) -> None:
        with self._lock:
            if not self._display:  # Once it is there, its spinner and clock run by themselves.
                self._update("", None, None, "preparing")

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._display:
                self._display.stop()

    def _update(self, unit: str, done: int | None, total: int | None, latest: str) -> None:
        with self._lock:
            if not self._closed:
                self._display = self._display or _start()
                if unit and unit != self._unit:
                    self._unit, self._display.columns = unit, _columns(unit)
                self._display.update(
                    self._display.task_ids[0], completed=done, total=total, description=visible(latest)
                )


def _columns(unit: str) -> tuple[ProgressColumn, ...]:
    from rich import progress
    from rich.table import Column

    columns: list[ProgressColumn] = [
        progress.SpinnerColumn(finished_text=" "),
        progress.TimeElapsedColumn(),
    ]
    if unit:
        columns += [progress.BarColumn(14), progress.MofNCompleteColumn(), progress.TextColumn(f"{unit}s")]
    if unit == "point":  # A workflow does not say how many calculations are still to come.
        columns += [progress.TimeRemainingColumn(), progress.TextColumn("left")]
    text = progress.TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1))
    return (*columns, text)


def _start() -> Progress:
    from rich.console import Console
    from rich.progress import Progress

    display = Progress(
        *_columns(""),
        console=Console(file=sys.stderr),
        transient=True,
        expand=True,
        speed_estimate_period=3600,
    )
    display.add_task("", total=None)
    display.start()
    return display
