"""How many cores there are to use, and keeping BLAS off them. Imports no NumPy."""

from __future__ import annotations

import math
import os
import re
from contextlib import AbstractContextManager, nullcontext

from emtokit import cgroups

ONE_BLAS_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "BLIS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ),
    "1",
)
"""emtokit spreads its own threads over the cores, and each calls BLAS."""


def allowed_cores() -> int:
    """The least of the affinity mask, Slurm's allocation and a container's quota."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    if per_task := slurm_number("CPUS_PER_TASK"):
        limits.append(per_task)
    elif on_node := slurm_number("CPUS_ON_NODE"):
        limits.append(on_node // slurm_tasks_here())
    for folder in cgroups.folders("cpu"):
        match cgroups.numbers(folder, "cpu.max") or cgroups.numbers(
            folder, "cpu.cfs_quota_us", "cpu.cfs_period_us"
        ):
            case [quota, period]:
                limits.append(math.ceil(quota / period))
    return max(1, min(limits))


def slurm_number(name: str) -> int:
    """Zero if the variable is not set. Slurm sets CPUS_PER_TASK, for one, only after --cpus-per-task."""
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0


def slurm_tasks_here() -> int:
    """How many tasks share this node's allocation: those that `srun` started, or else the one batch script."""
    # The list has an entry for each node, and "2(x3),1" stands for 2, 2, 2, 1.
    entries = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(tasks) for tasks, nodes in entries for _ in range(int(nodes or 1))]
    node = slurm_number("NODEID")
    return max(1, counts[node]) if node < len(counts) else 1


def one_blas_thread() -> AbstractContextManager[object]:
    """Limits the libraries already loaded, from now until the context ends."""
    if ONE_BLAS_THREAD.items() <= os.environ.items():
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
