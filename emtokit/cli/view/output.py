"""Standard output, whose failure is told apart from any other."""

from __future__ import annotations

import io
import os
import sys
from typing import Any

from emtokit.errors import EmtokitError


class OutputError(EmtokitError):
    def __init__(self, cause: object) -> None:
        super().__init__(
            f"Standard output could not be written ({cause}). Check the disk space and quota, or send it "
            "elsewhere. Finished runs are recorded, and `emtokit show last` prints the latest."
        )


class _Output(io.FileIO):
    failed = False

    def write(self, data: Any) -> int:
        if self.failed:  # Python tries what is left again as it exits.
            return len(data)
        try:
            return super().write(data)
        except BrokenPipeError:
            raise
        except OSError as error:
            self.failed = True
            raise OutputError(error.strerror) from error


def watch_output() -> None:
    """From now on, a failed write raises `OutputError`."""
    old = sys.stdout
    if old is None:
        raise OutputError("it is closed")
    if type(old) is io.TextIOWrapper and os.name == "posix":  # The console of Windows is not a plain file.
        sys.stdout = io.TextIOWrapper(
            io.BufferedWriter(_Output(old.fileno(), "w", closefd=False)),
            old.encoding,
            line_buffering=old.line_buffering or old.write_through,
        )
