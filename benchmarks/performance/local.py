"""How the local solver's cost grows with the atoms."""

from __future__ import annotations

from validation.comparison import alloy

from performance import Report, Settings
from performance.jobs import Job, cost_table


def report(settings: Settings) -> Report:
    def job(sites: int) -> Job:
        structure = alloy("bcc", "CuZn", radius_bohr=2.7, sqs_sites=sites)
        return Job(f"{sites:,} atoms", {"structure": structure, "numerics": {"solver": "lsgf"}})

    yield (
        "local",
        cost_table([job(n) for n in ((16,) if settings.quick else (128, 512, 2048))], estimated=True),
    )
