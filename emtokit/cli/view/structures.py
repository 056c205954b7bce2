"""Choosing what to write by the name of the file, and writing through plugins."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emtokit.cli.view.text import say
from emtokit.errors import EmtokitError, InputError
from emtokit.runner.faults import describe

if TYPE_CHECKING:
    from emtokit.protocols import TableWriter, Writer
    from emtokit.registry import Registry

PLAIN = (".txt", ".dat", ".out")
"""Endings that promise no format."""


def writer_for(path: Path | None, own: tuple[str, ...]) -> Writer | None:
    """The writer of a structure file, or None for a name that is plain or ends in one of `own`."""
    if path is None or path.suffix.lower() in (*own, *PLAIN):
        return None
    from emtokit.registry import Registry

    registry = Registry.installed()
    if writer := _recognised(path, registry):
        return writer
    if re.fullmatch(r"\.[A-Za-z]\w*", path.suffix):  # The end of Fe0.5Ni0.5 is no ending.
        refusal = (
            f"{path}: emtokit cannot write {path.suffix} files. End the name in {', '.join(own)} or .txt, or "
            "name a structure file such as alloy.cif, POSCAR or alloy.xyz."
        )
        raise InputError(" ".join([refusal, *registry.broken, *registry.clashes()]))
    return None


def table_writer_for(path: Path | None, own: tuple[str, ...]) -> TableWriter | None:
    """A plugin's writer of tables, if one recognises the name."""
    if path is None or path.suffix.lower() in (*own, *PLAIN):
        return None
    from emtokit.registry import Registry

    return next((writer for writer in Registry.installed().usable("table") if writer.recognises(path)), None)


def _recognised(path: Path, registry: Registry) -> Writer | None:
    writers = sorted(registry.usable("writer"), key=lambda one: one.name == "ase")  # the catch-all comes last
    return next((writer for writer in writers if writer.recognises(path)), None)


def written(writer: Writer | TableWriter, path: Path, subject: Any, warnings: list[str]) -> bytes:
    """The content of the file of a structure or of rows. What it leaves out is said, and added to `warnings`."""
    try:
        writing = writer.write(path, subject)
    except EmtokitError:
        raise
    except Exception as error:
        raise EmtokitError(describe(error, f"The writer {writer.name}")) from error
    for warning in writing.warnings:
        say(f"warning: {warning}")
    warnings += writing.warnings
    return writing.content
