"""Linux's control groups, through which containers and batch systems set their quotas."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

MEMBERSHIPS = Path("/proc/self/cgroup")
"""Each line is number:controllers:group. psutil does not read it."""


def folders(controller: str) -> Iterator[Path]:
    """Those of this process's group and of all above it, in both versions. A quota on any of them binds."""
    import psutil

    try:
        lines = MEMBERSHIPS.read_text(errors="surrogateescape").splitlines()
        mounts = psutil.disk_partitions(all=True)
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        for mount in mounts:
            # Version 1 has a tree for each controller. Version 2 has one, whose list of controllers is empty.
            is_first = controller in controllers.split(",") and controller in mount.opts.split(",")
            if (mount.fstype == "cgroup" and is_first) or (mount.fstype == "cgroup2" and not controllers):
                yield from _enclosing(Path(mount.mountpoint), PurePosixPath(group).parts[1:])


def _enclosing(tree: Path, group: tuple[str, ...]) -> list[Path]:
    """A container may have only its own part of the tree mounted, so that the group's path loses its start."""
    if ".." in group:
        return []
    while group and not os.path.isdir(tree.joinpath(*group)):  # noqa: PTH112 (Path.is_dir raises without access)
        group = group[1:]
    return [tree.joinpath(*group[:depth]) for depth in range(len(group), -1, -1)]


def numbers(folder: Path, *names: str) -> list[int]:
    """The numbers in these files. There are none if a file is missing, or says "max" or -1 for no limit."""
    try:
        found = [int(word) for name in names for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return found if min(found, default=0) > 0 else []
