"""Large jobs, at the default settings."""

from __future__ import annotations

from performance import Report, Settings
from performance.cases import CANTOR_ELASTIC, PALLADIUM_SLAB, on_mesh, vacancy_cell
from performance.jobs import Job, cost_table


def report(settings: Settings) -> Report:
    cell, slab = vacancy_cell(settings.quick), PALLADIUM_SLAB
    if settings.quick:
        slab = on_mesh(
            {**slab, "options": {"layers": 4, "vacuum_layers": 2}, "model": {"semicore": "none"}}, 8
        )
    slab_sites = slab["options"]["layers"] + slab["options"]["vacuum_layers"]
    jobs = [
        Job(f"fcc Al with a vacancy, {len(cell['structure']['sites'])} sites", cell, 300, 4000),
        Job(f"`surface` of Pd(111), {slab_sites} sites", slab, 60),
    ]
    if not settings.quick:
        jobs.append(
            Job("`elastic` of CoCrFeMnNi under DLM", {**CANTOR_ELASTIC, "model": {"magnetism": "dlm"}})
        )
    yield "large", cost_table(jobs)
