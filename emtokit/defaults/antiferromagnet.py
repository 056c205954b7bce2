"""Simple antiferromagnets of a crystal: collinear, without a net moment, and in at most twice its cell.

The moment on site i of the cell at R has the sign s_i exp(2 pi i q.R). That is real only if each fractional
coordinate of the wave vector q is 0 or 1/2, so there are eight wave vectors to try, each with every choice of s.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from emtokit.crystal.lattice import neighbours, short_vectors
from emtokit.crystal.symmetry import find_symmetry
from emtokit.errors import InputError
from emtokit.structure import VACANCY, PerElement, Site, Structure, Vector, vector

_INDUCED_SHARE = 0.25
"""A site with less than this share of the largest starting moment follows its neighbours, and starts from zero."""
_SHELL_WIDTH = 1.06
"""Bonds up to this much longer than the shortest of a shell belong to it, as all twelve do in most hcp metals."""
_SHELLS = 4
_MOST_SITES = 14


@dataclass(frozen=True)
class Order:
    """A collinear antiferromagnetic order."""

    wavevector: Vector
    """Fractional, in the reciprocal vectors of the crystal."""
    signs: tuple[int, ...]
    """[site]: 1 or -1, and 0 on a site that is not magnetic."""
    opposed: tuple[float, ...]
    """[shell]: the share of magnetic neighbours whose moments point the other way."""

    @property
    def doubles_the_cell(self) -> bool:
        return any(self.wavevector)


def _starts(site: Site, moments_mub: PerElement) -> dict[str, float]:
    given = dict(moments_mub + site.moments_mub + site.fixed_moments_mub)
    return {element: given.get(element, 0.0) for element, _ in site.composition if element != VACANCY}


def magnetic_sites(structure: Structure, moments_mub: PerElement) -> np.ndarray:
    """The indices of the sites that carry the order."""
    sizes = np.array(
        [sum(c * abs(_starts(s, moments_mub).get(e, 0)) for e, c in s.composition) for s in structure.sites]
    )
    return np.flatnonzero((sizes > 0) & (sizes >= _INDUCED_SHARE * sizes.max()))


def _shells(distances: np.ndarray) -> Iterator[np.ndarray]:
    """For each of the nearest shells, which of the distances lie in it."""
    inner = 1e-6
    for _ in range(_SHELLS):
        outer = _SHELL_WIDTH * distances[distances > inner].min(initial=np.inf)
        if np.isfinite(outer):
            yield (distances > inner) & (distances <= outer)
        inner = outer


def orders(
    structure: Structure, moments_mub: PerElement, wavevectors: Iterable[Vector] | None = None
) -> list[Order]:
    """The distinct orders at these wave vectors, or at all. The first is the one that `afm` stands for.

    That is the smallest cell in which most nearest neighbours oppose, or failing that, the one in which the
    most do. Among equals, the one with fewer opposed second neighbours leads, and so on.
    """
    magnetic = magnetic_sites(structure, moments_mub)
    if not 0 < len(magnetic) <= _MOST_SITES:
        raise InputError(
            f"An antiferromagnet is searched for among 1 to {_MOST_SITES} magnetic sites, and this cell has "
            f"{len(magnetic)}. Give each site its moments_mub, with its sign."
        )
    positions, kinds = structure.positions[magnetic], find_symmetry(structure).kinds[magnetic]
    spacing = structure.radius_bohr * np.cbrt(structure.site_count / len(magnetic))
    pairs = neighbours(structure.cell, positions, 4.5 * spacing)
    cells = np.round(
        pairs.vectors @ np.linalg.inv(structure.cell) - positions[pairs.row] + positions[pairs.column]
    )
    shells = list(_shells(pairs.distances))
    choices = np.array([(1, *rest) for rest in product((1, -1), repeat=len(magnetic) - 1)])

    found: dict[tuple[object, ...], Order] = {}
    for q in map(vector, product((0, 0.5), repeat=3) if wavevectors is None else wavevectors):
        # In the crystal's own cell, the moments of equivalent sites must cancel.
        allowed = (
            choices if any(q) else choices[~(choices @ (kinds[:, None] == np.unique(kinds))).any(axis=1)]
        )
        products = allowed[:, pairs.row] * allowed[:, pairs.column] * np.cos(2 * np.pi * cells @ q)
        shares = np.array([(products[:, shell] < 0).mean(axis=1) for shell in shells]).T.round(9)
        for choice, opposed in zip(allowed, map(tuple, shares.tolist()), strict=True):
            signs = np.zeros(len(structure.sites), int)
            signs[magnetic] = choice
            found.setdefault((any(q), opposed), Order(q, tuple(signs.tolist()), opposed))

    def rank(order: Order) -> tuple[object, ...]:
        nearest, *farther = order.opposed
        return (
            nearest <= 0.5,
            nearest > 0.5 and order.doubles_the_cell,
            -nearest,
            order.doubles_the_cell,
            farther,
        )

    return sorted(found.values(), key=rank)


def magnetic_cell(structure: Structure, moments_mub: PerElement, order: Order) -> Structure:
    """The cell of an order, with its moments on the sites. The crystal's own sites come first, in their order."""

    def turned(site: Site, shift: np.ndarray, sign: int, inverse: np.ndarray) -> Site:
        position = ((site.position + shift) @ structure.cell @ inverse).round(12) % 1
        starts = tuple((e, sign * moment + 0.0) for e, moment in sorted(_starts(site, moments_mub).items()))
        held = tuple((e, (sign or 1) * moment + 0.0) for e, moment in site.fixed_moments_mub)
        return replace(site, position=vector(position), moments_mub=starts, fixed_moments_mub=held)

    cell, images = structure.cell, [(np.zeros(3), 1)]
    if order.doubles_the_cell:
        # Adding one vector that reverses the moments to each of the same sort gives vectors that keep them.
        reverses = np.array(order.wavevector) != 0
        step = np.eye(3)[reverses.argmax()]
        cell = short_vectors((np.eye(3) + np.outer(reverses, step)) @ cell)
        images.append((step, -1))
    inverse = np.linalg.inv(cell)
    return Structure.of(
        cell,
        (
            turned(site, shift, phase * sign, inverse)
            for shift, phase in images
            for site, sign in zip(structure.sites, order.signs, strict=True)
        ),
    )
