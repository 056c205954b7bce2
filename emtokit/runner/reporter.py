"""What a run tells its user as it goes."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emtokit.calculation import Step

TICK_S = 2.0
SILENCE_S = 30.0
"""After this long without a line, a log gets one that shows the run to be alive."""


class Reporter:
    """Says nothing. Subclasses may be called from several threads."""

    def note(self, message: str) -> None:
        pass

    def warn(self, message: str) -> None:
        pass

    def step(self, step: Step, alone: bool) -> None:
        """`alone` is false when the steps of several calculations interleave."""

    def progress(self, unit: str, done: int, total: int, latest: str = "") -> None:
        """`done` of `total` calculations or points have ended. `latest` describes the last of them."""

    def tick(self, elapsed_s: float) -> None:
        """Called every few seconds, even in the middle of a step."""


@contextmanager
def ticking(reporter: Reporter) -> Iterator[None]:
    began, ended = time.monotonic(), threading.Event()

    def tick() -> None:
        while not ended.wait(TICK_S):
            reporter.tick(time.monotonic() - began)

    threading.Thread(target=tick, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def alive_line(elapsed_s: float) -> str:
    minutes, seconds = divmod(int(elapsed_s), 60)
    return f"still running after {minutes // 60}:{minutes % 60:02}:{seconds:02}"


class LogReporter(Reporter):
    """Reports to the logger `emtokit`."""

    def __init__(self) -> None:
        import logging

        self._log = logging.getLogger("emtokit")
        self._alive_at_s = 0.0

    def note(self, message: str) -> None:
        self._log.warning("%s", message)  # Notes explain a wait, so they must show without any set-up.

    def warn(self, message: str) -> None:
        self._log.warning("%s", message)

    def step(self, step: Step, alone: bool) -> None:
        self._log.debug("%s", step)

    def progress(self, unit: str, done: int, total: int, latest: str = "") -> None:
        self._log.info("%s %d/%d %s", unit, done, total, latest)

    def tick(self, elapsed_s: float) -> None:
        if elapsed_s - self._alive_at_s >= SILENCE_S:
            self._alive_at_s = elapsed_s
            self._log.info("%s", alive_line(elapsed_s))
