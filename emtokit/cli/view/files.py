"""Writing what the user asked for."""

from __future__ import annotations

import errno
import os
import re
import stat
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from emtokit.cli.view.text import say
from emtokit.errors import EmtokitError, InputError

SQLITE_HEADER = b"SQLite format 3\x00"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)
_OPEN_STREAM = re.compile(r"/dev/(stdout|stderr|fd/\d+)|/proc/[^/]+/fd/\d+")


def write(path: Path, content: bytes) -> None:
    """All or nothing: a file that cannot be written whole leaves the old one as it was."""
    try:
        if is_stream(path):
            with path.open("ab") as stream:
                stream.write(content)
        else:
            _replace(path, content)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise _explained(error, f"{path} cannot be written") from error
    say(f"Wrote {path}")


def is_stream(path: Path) -> bool:
    """A device, a pipe, or a file that the shell has opened, none of which can be replaced."""
    with suppress(OSError):
        return bool(_OPEN_STREAM.fullmatch(str(path))) or not (
            stat.S_ISREG(path.stat().st_mode) or path.is_dir()
        )
    return False


def _replace(path: Path, content: bytes) -> None:
    target, old = Path(os.path.realpath(path)), None  # A link goes on pointing to its file.
    with suppress(FileNotFoundError), target.open("r+b") as existing:  # This also proves that we may write.
        if existing.read(len(SQLITE_HEADER)) == SQLITE_HEADER:
            raise InputError(f"{path} is a database, and was not overwritten. Choose another name.")
        old = os.fstat(existing.fileno())
    if old and not _replaceable(target, old):
        _overwrite(target, content)
        return
    scratch = target.with_name(f".emtokit-{os.urandom(6).hex()}")
    try:
        with scratch.open("xb") as file:
            if old:
                with suppress(OSError, AttributeError):
                    os.chown(scratch, -1, old.st_gid)
                with suppress(PermissionError):  # Some file systems have no modes.
                    scratch.chmod(stat.S_IMODE(old.st_mode))
            file.write(content)
            file.flush()
            os.fsync(file.fileno())  # A network file system reports a full disk only now.
        scratch.replace(target)
    except BaseException:
        with suppress(OSError):
            scratch.unlink()
        raise


def _replaceable(path: Path, old: os.stat_result) -> bool:
    """A new file could not stand in for one that has other names or another owner, or in a read-only folder."""
    own = os.name != "posix" or old.st_uid == os.geteuid()
    return own and old.st_nlink == 1 and os.access(path.parent, os.W_OK)


def _overwrite(path: Path, content: bytes) -> None:
    """In place. A failure puts the old content back, for which there was room."""

    def put(data: bytes) -> None:
        with path.open("r+b") as file:
            file.write(data)
            file.truncate()

    before = path.read_bytes()
    try:
        put(content)
    except BaseException:
        with suppress(OSError):
            put(before)
        raise


def _explained(error: OSError, what: str) -> EmtokitError:
    if error.errno in _NO_ROOM:
        return EmtokitError(
            f"{what} ({error.strerror}). Any old file is kept. Check the disk space and quota."
        )
    return InputError(f"{what} ({error.strerror}). Choose another place.")


def write_all(files: Mapping[str, str], folder: Path) -> list[Path]:
    """A workflow only suggests names: each file lands directly in `folder`, and none is hidden."""
    if not files:
        say("This run made no files.")
        return []
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _explained(error, f"The folder {folder} cannot be made") from error
    taken: dict[str, Path] = {}
    for suggested, text in files.items():
        name = re.sub(r"[^A-Za-z0-9._+-]", "_", suggested)[-120:].lstrip("._-") or "file"
        while name.lower() in taken:
            name = f"{len(taken) + 1}_{name}"
        taken[name.lower()] = path = folder / name
        if path.is_symlink():
            raise InputError(f"{path} is a link, and was not followed. Remove it, or choose another folder.")
        write(path, text.encode())
    return list(taken.values())
