"""Refusing a calculation that cannot fit into the memory, before any work is spent on it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from emtokit.calculation import Calculation
from emtokit.cores import allowed_cores
from emtokit.inputs import Resolved, resolve
from emtokit.registry import Registry
from emtokit.runner.calculator import Request
from emtokit.runner.footprint import footprint_of
from emtokit.runner.memory import GB, Memory
from emtokit.runner.plan import Context, Plan, sketch_of
from emtokit_db import calculations

FEW_SITES = 16
"""The defaults of a smaller cell take no time to choose."""


def require_fits(calculation: Calculation, registry: Registry, memory: Memory) -> None:
    if not memory.admits(footprint := footprint_of(calculation, registry)):
        raise memory.refusal(footprint, len(calculation.structure.sites))


def require_cell_fits(plan: Plan, registry: Registry, memory: Memory) -> None:
    """Choosing the spheres of a large cell takes minutes, so it is first judged without them."""
    # A third party's workflow may only look at the input's cell, and compute smaller ones.
    built_in = all(origin.package == "emtokit" for origin in plan.origins if origin.kind == "workflow")
    if not (plan.sketch and built_in and len(plan.run.structure["sites"]) > FEW_SITES):
        return
    bare = plan.sketch()
    if not memory.admits(footprint_of(bare, registry, least=True)):
        raise memory.refusal(footprint_of(bare, registry), len(bare.structure.sites))


def check_cell(context: Context, plan: Plan) -> None:
    """The cell's calculations may be stored already, from a larger machine. Only their full definitions can tell."""
    sites = len(plan.run.structure["sites"])
    if sites > FEW_SITES and (context.fresh or not calculations.any_as_large(context.database, sites)):
        require_cell_fits(plan, context.registry, context.memory)


def check_batch(context: Context, requests: Sequence[Request], need_potential: bool) -> None:
    """All are judged before the first starts. A stored result needs no memory."""
    database = context.database
    for request in requests:
        stored = calculations.finished(database, request.key, context.process if context.fresh else None)
        if not any(not need_potential or calculations.potential(database, id_) for id_ in stored):
            require_fits(request.calculation, context.registry, context.memory)


def preview(resolved: Resolved, registry: Registry, jobs: int | None = None) -> dict[str, Any]:
    """The k-mesh, sites and memory of the input's own cell, or of the first point of a sweep.

    `memory_gb` is the peak of one calculation on one thread, and `threads` is how many of the `jobs` it has room
    for. What cannot be worked out is None, and is left for the run to report.
    """
    found: dict[str, Any] = dict.fromkeys(("kmesh", "sites", "memory_gb", "available_gb", "threads", "fits"))
    with suppress(Exception):
        memory = Memory.available()
        if math.isfinite(memory.limit.size):
            found["available_gb"] = round(memory.limit.size / GB, 2)
        point = resolved if resolved.sweep is None else resolve(resolved.sweep[0].sections, registry)
        calculation = sketch_of(point, spheres=False)
        if len(calculation.structure.sites) <= FEW_SITES or memory.admits(
            footprint_of(calculation, registry, least=True)
        ):
            calculation = sketch_of(point, spheres=True)
        footprint = footprint_of(calculation, registry)
        found |= {
            "kmesh": list(calculation.kmesh),
            "sites": len(calculation.structure.sites),
            "memory_gb": round(float(footprint.peak()) / GB, 2),
            "threads": memory.threads(footprint, jobs or allowed_cores(), memory.total.size),
            "fits": bool(memory.admits(footprint)),
        }
    return found
