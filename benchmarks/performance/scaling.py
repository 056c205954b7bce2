"""How the cost of the first few steps grows with the k-points, the components and the sites."""

from __future__ import annotations

import resource
import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from ase.data import chemical_symbols
from validation.comparison import alloy

from emtokit.calculation import Step
from performance import Report, Settings
from performance.cases import CANTOR, Input, aluminium_with, on_mesh
from performance.measure import ensure_compiled, figures, in_new_process, megabytes, unit_s, within

_STEPS = 3
_METALS = [*chemical_symbols[21:31], *chemical_symbols[39:49], *chemical_symbols[72:81], "Al"]


class Sample(NamedTuple):
    """The first three fields are sizes."""

    points: int
    components: int
    sites: int
    first_s: float
    """The set-up and the first step."""
    later_s: float
    """The mean of the other steps."""
    peak_mb: float


class _Enough(Exception):
    pass


def _step_times(sections: Input, steps: int) -> list[float]:
    from emtokit.solve.driver import solve
    from performance.problems import described

    calculation, methods = described(sections)
    marks = [time.process_time()]

    def mark(step: Step) -> None:
        marks.append(time.process_time())
        if step.iteration == steps:
            raise _Enough

    with suppress(_Enough):
        solve(calculation, methods, on_step=mark)
    return [end - start for start, end in pairwise(marks)]


def _sample(sections: Input) -> Sample:
    from emtokit.scf.problem import Problem
    from performance.problems import described

    _step_times(on_mesh({"structure": alloy("bcc", "LiNa")}, 4), 1)  # loads the kernels
    first, *later = _step_times(sections, _STEPS)
    calculation, methods = described(sections)
    points = Problem.of(calculation, methods).geometry.zone(calculation.kmesh).count
    sites, peak = calculation.structure.sites, megabytes(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    return Sample(points, len(sites[0].composition), len(sites), first, float(np.mean(later)), peak)


def _mixture(count: int) -> Input:
    """Every count takes its elements from all over the list, so that they are alike on average."""
    elements = [_METALS[(2 * index + 1) * len(_METALS) // (2 * count)] for index in range(count)]
    structure = alloy("fcc", "".join(elements), radius_bohr=2.95)
    return on_mesh({"structure": structure, "model": {"magnetism": "none", "semicore": "none"}}, 20)


def exponent(sizes: Sequence[float], costs: Sequence[float]) -> float:
    return float(np.polyfit(np.log(sizes), np.log(costs), 1)[0])


def report(settings: Settings) -> Report:
    ensure_compiled()
    # A mesh of 2 leaves at most eight points, which cost the kernel the same whatever the symmetry.
    cells = [on_mesh(aluminium_with("Mg", cubes), 2) for cubes in ((1, 1, 1), (1, 1, 3), (1, 2, 5))]
    series = (
        ("Irreducible k-points", "points", 1, [on_mesh(CANTOR, kmesh) for kmesh in (37, 56, 83)]),
        ("Components", "components", 1, [_mixture(count) for count in (3, 10, 30)]),
        ("Sites", "sites", 3, cells),
    )
    unit, rows = unit_s(), []
    for name, field, most, inputs in series:
        samples = [in_new_process(_sample, sections) for sections in inputs[: 2 if settings.quick else None]]
        sizes = [getattr(sample, field) for sample in samples]
        row = [name, " / ".join(f"{size:,}" for size in sizes)]
        for costs in ([s.first_s / unit for s in samples], [s.later_s / unit for s in samples]):
            row += [" / ".join(f"{cost:.2f}" for cost in costs), within(exponent(sizes, costs), most, 2)]
        rows.append([*row, " / ".join(f"{sample.peak_mb:.0f}" for sample in samples)])
    header = [
        "What grows",
        "Sizes",
        "Set-up and first step, U",
        "Exponent",
        "A later step, U",
        "Exponent",
        "MB",
    ]
    yield "scaling", figures(header, rows, unit)
