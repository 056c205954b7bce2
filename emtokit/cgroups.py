"""Linux's control groups, through which containers and batch systems set their quotas."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

PROC = Path("/proc")


def folders(controller: str) -> Iterator[Path]:
    """Those of this process's group and of all above it, in both versions. A quota on any of them binds."""
    try:
        memberships = [line.split(":", 2) for line in _lines("cgroup")]
        mounts = [line.split(" ") for line in _lines("mountinfo")]
    except OSError:
        return
    for *fields, system, _, options in mounts:
        # Version 1 has a tree for each controller. Version 2 has one, whose list of controllers is empty.
        if system == "cgroup2" or (system == "cgroup" and controller in options.split(",")):
            root, place, wanted = (
                _unescaped(fields[3]),
                _unescaped(fields[4]),
                controller * (system == "cgroup"),
            )
            for group in (
                PurePosixPath(path) for _, names, path in memberships if wanted in names.split(",")
            ):
                # A container may have only its own part of the tree mounted.
                inner = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
                if ".." not in inner.parts:
                    yield from (Path(place, part) for part in (inner, *inner.parents))


def numbers(folder: Path, *names: str) -> list[int]:
    """The numbers in these files. There are none if a file is missing, or says "max" or -1 for no limit."""
    try:
        found = [int(word) for name in names for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return found if min(found, default=0) > 0 else []


def _lines(name: str) -> list[str]:
    return list(filter(None, (PROC / "self" / name).read_text(errors="surrogateescape").split("\n")))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)
