"""The states to try. Each is a start: the loop decides which state it ends in."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emtokit.calculation import Calculation
from emtokit.errors import InputError
from emtokit.protocols import Job
from emtokit.structure import PerElement, Structure
from emtokit.toolkit import (
    Order,
    carried_mesh,
    find_symmetry,
    magnetic_cell,
    orders,
    primitive,
    special_points,
    starting_moments,
)
from emtokit_plugins.workflows.magnetic import PATH_STEPS
from emtokit_plugins.workflows.magnetic.multiple_k import multiple_k_cells
from emtokit_plugins.workflows.magnetic.spiral_path import Scan, chosen_path, is_collinear, self_consistent
from emtokit_plugins.workflows.order import is_afm

LOW_SPIN = "fm-low-spin"
_LOW_SPIN_MUB = 0.5
_MOST_FERRIMAGNETS = 6


@dataclass(frozen=True)
class Candidate:
    name: str
    calculation: Calculation
    keys: Mapping[str, Any]
    """The [model] keys that start this state in another run. Empty if that takes moments on the sites."""


def candidates(job: Job, most_antiferromagnets: int, noncollinear: bool = False) -> list[Candidate]:
    """All have the same spheres and core states, and k-meshes of one density. The simplest come first."""
    given = job.calculation
    if given.fixed_moment_mub is not None or given.fixed_moments_mub or _holds_sites(given.structure):
        raise InputError("magnetic-state lets the moments find their own size. Remove the fixed moments.")
    section = job.input["structure"]
    # Wave vectors must refer to the input's own cell, which the magnetic one does not give back.
    own = job.variant(section, magnetism="fm").structure if is_afm(job) else given.structure
    crystal = primitive(own.without_moments())
    starts = starting_moments(crystal.elements) | {e: moment for e, moment in given.moments_mub if moment}
    parallel = {element: abs(moment) for element, moment in starts.items()}
    base = replace(
        _on(given, crystal),
        magnetism="fm",
        disorder="cpa" if given.disorder == "dlm" else given.disorder,
        wavevector=Calculation.wavevector,
        cone_angle_degrees=Calculation.cone_angle_degrees,
        relax_directions=False,
        constraining_fields=True,
        reversed_fraction=0.5,
        magnetic_temperature_k=0.0,
        moments_mub=_pairs(parallel),
    )
    low = {element: min(moment, _LOW_SPIN_MUB) for element, moment in parallel.items()}
    disordered = replace(base, magnetism="dlm", disorder="dlm" if base.disorder == "cpa" else base.disorder)
    found = [
        Candidate("none", replace(base, magnetism="none", moments_mub=()), {"magnetism": "none"}),
        _ordered("fm", base, parallel),
        *([_ordered(LOW_SPIN, base, low)] if low != parallel else []),
        *list(_ferrimagnets(base))[:_MOST_FERRIMAGNETS],
        *_antiferromagnets(job, base, most_antiferromagnets, noncollinear),
        *(_lowest_spiral(job, base) if noncollinear else []),
        Candidate("dlm", disordered, {"magnetism": "dlm"}),
    ]
    if given.magnetism == "fm" and own.has_opposed_sites(given.moments_mub):
        found.append(Candidate("afm-given", given, {}))
    if given.has_turned_moments:
        found.append(Candidate(f"{given.magnetism}-given", given, {}))
    return found


def _lowest_spiral(job: Job, base: Calculation) -> list[Candidate]:
    """On the standard path and at the given volume, among those that are not collinear states."""
    spiral = replace(base, magnetism="spiral")
    path = chosen_path(base.structure, None, PATH_STEPS)
    scan = Scan.of(base.structure, self_consistent(job, spiral), path)
    scan.refine()
    if not (turning := [(s.energy_ry, q) for _, q, s in scan.points() if not is_collinear(q)]):
        return []
    keys = {
        "magnetism": "spiral",
        "wavevector": list(q := min(turning)[1]),
        "moments_mub": dict(base.moments_mub),
    }
    return [Candidate("spiral", replace(spiral, wavevector=q), keys)]


def _holds_sites(structure: Structure) -> bool:
    return any(site.fixed_moments_mub for site in structure.sites)


def _pairs(moments: Mapping[str, float]) -> PerElement:
    return tuple(sorted(moments.items()))


def _on(calculation: Calculation, structure: Structure) -> Calculation:
    """The calculation on another cell of the same crystal."""
    if len(structure.sites) == len(calculation.structure.sites):
        return replace(calculation, structure=structure)
    a, b, c = carried_mesh(calculation.kmesh, calculation.structure.cell, structure.cell)
    return replace(calculation, structure=structure, kmesh=(a, b, c))


def _ordered(name: str, base: Calculation, moments: Mapping[str, float]) -> Candidate:
    keys = {"magnetism": "fm", "moments_mub": dict(moments)}
    return Candidate(name, replace(base, moments_mub=_pairs(moments)), keys)


def _ferrimagnets(base: Calculation) -> Iterator[Candidate]:
    """One element is reversed, or one class of equivalent sites where an element has several."""
    moments, structure = dict(base.moments_mub), base.structure
    magnetic = [element for element, moment in moments.items() if moment > _LOW_SPIN_MUB]
    for element in magnetic[len(magnetic) == 2 :] if len(magnetic) > 1 else ():
        yield _ordered(f"ferri-{element}", base, moments | {element: -moments[element]})
    symmetry = find_symmetry(structure)
    on_kind = [
        [e for e, _ in structure.sites[s].composition if e in magnetic] for s in symmetry.representatives
    ]
    shared = [
        k for k, own in enumerate(on_kind) if any(sum(e in other for other in on_kind) > 1 for e in own)
    ]
    for kind in shared[sum(map(bool, on_kind)) == 2 :]:  # Of two, reversing either gives the same state.
        down = tuple((element, -moments[element]) for element in on_kind[kind])
        sites = (
            replace(s, moments_mub=down * int(k == kind))
            for s, k in zip(structure.sites, symmetry.kinds, strict=True)
        )
        turned = replace(base, structure=replace(structure, sites=tuple(sites)))
        yield Candidate(f"ferri-site{symmetry.representatives[kind]}", turned, {})


def _antiferromagnets(job: Job, base: Calculation, most: int, superposed: bool) -> list[Candidate]:
    # Elements keep their usual directions against each other, as a rare earth's against iron.
    usual = starting_moments(base.structure.elements)
    moments = tuple((e, float(np.copysign(size, usual[e]))) for e, size in base.moments_mub)
    try:
        found = orders(base.structure, moments) if most else []
    except InputError as error:
        job.warn(f"No antiferromagnet was tried. {error}")
        return []
    if len(found) > most:
        job.warn(
            f"Only {most} of {len(found)} simple antiferromagnets were tried. Raise options.antiferromagnets."
        )
    made: list[Candidate] = []
    for index, order in enumerate(found[:most]):
        point = _point_name(base.structure, order)
        rank = sum(
            other.wavevector == order.wavevector or _point_name(base.structure, other) == point
            for other in found[:index]
        )
        keys = {} if rank else {"magnetism": "afm", "wavevector": list(order.wavevector)}
        calculation = _on(base, magnetic_cell(base.structure, moments, order))
        made.append(Candidate(f"afm-{point}" + f"-{rank + 1}" * bool(rank), calculation, keys))
        for name, cell in (
            multiple_k_cells(base.structure, moments, order) if superposed and not rank else {}
        ).items():
            made.append(Candidate(f"{name}-{point}", replace(_on(base, cell), magnetism="noncollinear"), {}))
    return made


def _point_name(structure: Structure, order: Order) -> str:
    """The name of the wave vector, or of any that the symmetry turns it into."""
    images = order.wavevector @ find_symmetry(structure).rotations
    for name, point in special_points(structure.without_added_spheres())[0].items():
        offsets = images - point
        if (abs(offsets - np.round(offsets)).max(axis=1) < 1e-6).any():
            return name.replace("Γ", "G")
    return "".join(str(round(2 * q)) for q in order.wavevector)
