"""The Typer application, and the one place where errors become messages and exit statuses."""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import wraps
from importlib import import_module
from typing import Annotated, Any

import typer

import emtokit
from emtokit.cli.view.output import OutputError, watch_output
from emtokit.cli.view.text import say
from emtokit.errors import CalculationError, InputError
from emtokit.runner.faults import describe

COMMANDS = (
    "run", "init", "convert", "list", "show", "compare", "report", "export", "rerun", "delete", "prune",
    "plugins", "help",
)  # fmt: skip
"""Each is the name of a module, and of the function in it."""
RENAMED = {"list": "list_runs", "help": "explain"}
INTERRUPTED = 130


def application(names: Sequence[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in names:
        own = RENAMED.get(name, name)
        app.command(name)(_guarded(getattr(import_module(f"emtokit.cli.{own}"), own)))
    return app


def invoke(arguments: Sequence[str]) -> None:
    try:
        watch_output()
        try:
            _invoke(arguments)
        finally:  # The help, and a command that fails, may leave text in the buffer.
            with suppress(BrokenPipeError):
                sys.stdout.flush()
    except OutputError as error:
        say(f"error: {error}")
        sys.exit(1)


def _invoke(arguments: Sequence[str]) -> None:
    # A batch system sends this at its time limit.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")  # A label may hold what the locale cannot.
    if any(word.startswith("--scheduler") for word in arguments) and not os.environ.get("EMTOKIT_DEBUG"):
        import logging

        logging.disable()  # Dask logs a traceback for each lost connection, which we report in a sentence.
    named = [name for name in arguments[:1] if name in COMMANDS]
    application(named or COMMANDS)(list(arguments), prog_name="emtokit")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"emtokit {emtokit.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", is_eager=True, callback=_print_version)
    ] = False,
) -> None:
    """Properties of ordered and random alloys by EMTO-CPA.

    Try: emtokit run fcc:CoCrFeMnNi --magnetism dlm
    """


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def guarded(*arguments: Any, **keywords: Any) -> None:
        try:
            command(*arguments, **keywords)
            sys.stdout.flush()
        except (typer.Exit, typer.Abort, typer.BadParameter):
            raise
        except KeyboardInterrupt:
            say("Interrupted. Finished calculations are kept, and the same command resumes.")
            raise typer.Exit(INTERRUPTED) from None
        except BrokenPipeError:  # As under `| head`.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except Exception as error:
            say(f"error: {describe(error, 'emtokit')}")
            status = 2 if isinstance(error, InputError) else 3 if isinstance(error, CalculationError) else 1
            raise typer.Exit(status) from None

    return guarded
