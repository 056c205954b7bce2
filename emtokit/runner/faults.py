"""Messages for exceptions that nobody raised on purpose."""

from __future__ import annotations

import errno
import os
import traceback
from pathlib import Path

from emtokit.errors import CalculationError, EmtokitError, InputError

LESS_MEMORY = "use a smaller or more symmetric cell, a coarser numerics.kmesh, or a numerics.lmax of 3 or 2"


class Stopped(BaseException):
    """Unwinds a thread whose run was interrupted. Like `KeyboardInterrupt`, it passes `except Exception`."""


class ClusterError(EmtokitError):
    """The cluster cannot go on. No one calculation is at fault, so a sweep stops too."""


def pass_on_interrupt(error: BaseException | None) -> None:
    """Compiled code that Ctrl-C interrupts may raise another error from it, which is no fault of the run."""
    while error is not None:
        if isinstance(error, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        error = error.__cause__


def failure_of(error: Exception, workflow: str) -> EmtokitError:
    """Whatever a workflow raised, as one of the two errors that a run ends with."""
    pass_on_interrupt(error)
    kind = InputError if isinstance(error, InputError) else CalculationError
    failure = kind(describe(error, f"The workflow {workflow}"))
    failure.__cause__ = error
    return failure


def describe(error: BaseException, culprit: str) -> str:
    if os.environ.get("EMTOKIT_DEBUG"):
        traceback.print_exception(error)
    if isinstance(error, EmtokitError):
        return str(error) or f"{culprit} failed, and gave no reason."
    code = error.errno if isinstance(error, OSError) else None
    if isinstance(error, MemoryError) or code == errno.ENOMEM:
        asked = f" ({str(error).partition(' for an array')[0]})" if str(error) else ""
        return f"{culprit} ran out of memory{asked}. Lower --jobs, or {LESS_MEMORY}."
    if isinstance(error, RuntimeError) and "can't start new thread" in str(error):
        return f"{culprit} could not start a thread. Lower --jobs, or raise `ulimit -v` and `ulimit -u`."
    if code in (errno.ENOSPC, errno.EDQUOT):
        return f"{culprit} could not write a file ({error}). Check the disk space and quota."
    frames = traceback.extract_tb(error.__traceback__)
    place = f" in {Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else ""
    return (
        f"{culprit} raised {type(error).__name__}: {error}{place}. This is a bug: "
        "set EMTOKIT_DEBUG=1 for the traceback, and report it with the input."
    )
