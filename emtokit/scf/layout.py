"""Which radial problems a calculation has to solve.

An atom is one component on one kind of site, and a well is an atom's potential for one spin:
well = atom * spins + spin. A medium is one CPA problem. A ferromagnet has one for each spin. Without
magnetism there is one, and so too if every component has a twin of opposite moment: the twins are then a
single atom, whose two wells scatter in the same medium.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emtokit.atom.elements import Shell, atomic_number, period, shells, usual_valence
from emtokit.calculation import Calculation
from emtokit.errors import InputError
from emtokit.protocols import Component, Disorder
from emtokit.structure import VACANCY, Site


@dataclass(frozen=True)
class Atom:
    kind: int
    element: str
    fraction: float
    moment_mub: float
    """At the start."""
    core: tuple[Shell, ...]
    valence: tuple[Shell, ...]
    """With the outer s shell even if it is empty, since the band starts there."""
    held_mub: float | None = None
    """The moment at which a field holds it."""


@dataclass(frozen=True)
class Member:
    """A component as the user sees it: an atom, or its mirror image if `sign` is -1."""

    atom: int
    sign: int
    fraction: float


@dataclass(frozen=True)
class Layout:
    atoms: tuple[Atom, ...]
    members: tuple[tuple[Member, ...], ...]
    """For each kind."""
    multiplicities: np.ndarray
    """[kind]: the number of sites."""
    spins: int
    media: int

    @cached_property
    def kinds(self) -> np.ndarray:
        """[atom]."""
        return np.array([atom.kind for atom in self.atoms])

    @cached_property
    def charges(self) -> np.ndarray:
        """[atom]: of the nucleus."""
        return np.array([float(atomic_number(atom.element)) for atom in self.atoms])

    @cached_property
    def starting_moments(self) -> np.ndarray:
        """[atom], Bohr magnetons."""
        return np.array([atom.moment_mub for atom in self.atoms])

    @cached_property
    def counts(self) -> np.ndarray:
        """[atom]: how many of each the cell holds."""
        return np.array([atom.fraction for atom in self.atoms]) * self.multiplicities[self.kinds]

    @cached_property
    def site_mean(self) -> np.ndarray:
        """[kind, atom]: averages over the atoms that share a site."""
        return np.eye(len(self.multiplicities))[:, self.kinds] * [atom.fraction for atom in self.atoms]

    @cached_property
    def valence_electrons(self) -> float:
        """In the cell."""
        return float(self.counts @ [sum(shell.electrons for shell in atom.valence) for atom in self.atoms])

    @cached_property
    def well_media(self) -> np.ndarray:
        return np.tile(np.arange(self.spins) % self.media, len(self.atoms))

    @cached_property
    def scatterers(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each kind, its wells [scatterer, medium] and their fractions [scatterer]."""
        wells = np.arange(len(self.atoms) * self.spins).reshape(len(self.atoms), -1, self.media)
        share = np.repeat(self.site_mean[..., None] / wells.shape[1], wells.shape[1], axis=2)
        chosen = [self.kinds == kind for kind in range(len(self.multiplicities))]
        return [(wells[c].reshape(-1, self.media), share[kind, c].ravel()) for kind, c in enumerate(chosen)]

    def per_well(self, values: np.ndarray) -> np.ndarray:
        """From [atom, ...] to [well, ...]."""
        return np.repeat(values, self.spins, axis=0)

    def medium_sum(self, values: np.ndarray) -> np.ndarray:
        """From [atom, spin, ...] to the total in the cell, [medium, ...]."""
        total = np.tensordot(self.counts, values, 1)
        return total if self.media == self.spins else total.sum(axis=0, keepdims=True)


def _twins(components: list[Component]) -> list[int] | None:
    """For each component, the one with the opposite moment; None if any lacks it."""

    def label(c: Component, sign: int) -> tuple[str, float, float, float]:
        direction = 0.0 if c.element == VACANCY else math.copysign(1, sign * c.moment_mub)
        return c.element, c.fraction, abs(c.moment_mub), direction

    labels = [label(c, 1) for c in components]
    if len(set(labels)) < len(labels) or any(label(c, -1) not in labels for c in components):
        return None
    return [labels.index(label(c, -1)) for c in components]


def _components(site: Site, calculation: Calculation, disorder: Disorder) -> list[Component]:
    """Those of the disorder model, in the calculation's magnetic state even if that model knows only chemistry."""
    starts = dict(site.moments_mub + site.fixed_moments_mub)
    site = replace(site, moments_mub=tuple(sorted(starts.items())))
    components = [c for c in disorder.components(site, calculation) if c.fraction > 0]
    if calculation.magnetism == "none":
        return components
    if not any(c.moment_mub for c in components):
        starts = dict(calculation.moments_mub + calculation.fixed_moments_mub) | starts
        components = [
            replace(c, moment_mub=math.copysign(1, c.moment_mub) * starts.get(c.element, 0.0))
            for c in components
        ]
    if calculation.magnetism != "dlm":
        return components
    down, split = calculation.reversed_fraction, []
    for c in components:
        directions = {
            math.copysign(1, other.moment_mub) for other in components if other.element == c.element
        }
        if c.element == VACANCY or len(directions) == 2:
            split.append(c)
        else:
            split.append(replace(c, fraction=(1 - down) * c.fraction))
            split.append(replace(c, fraction=down * c.fraction, moment_mub=-1.0 * c.moment_mub))
    return split


def _atom(kind: int, site: Site, component: Component, share: int, calculation: Calculation) -> Atom:
    element = component.element
    labels = {*usual_valence(element), *(label for e, label in calculation.semicore if e == element)}
    valence = [shell for shell in shells(element) if shell.label in labels]
    if not any((shell.n, shell.l) == (period(element), 0) for shell in valence):
        valence.append(Shell(period(element), 0, 0))
    if (highest := max(valence, key=lambda shell: shell.l)).l > calculation.lmax:
        raise InputError(
            f"{element} has {highest.label} electrons in the valence. Set numerics.lmax = {highest.l}."
        )
    core = tuple(shell for shell in shells(element) if shell.label not in labels)
    size = dict(calculation.fixed_moments_mub + site.fixed_moments_mub).get(element)
    held = None if size is None else math.copysign(size, component.moment_mub)
    return Atom(kind, element, component.fraction * share, component.moment_mub, core, tuple(valence), held)


def make_layout(calculation: Calculation, disorder: Disorder, kinds: np.ndarray) -> Layout:
    _, representatives, multiplicities = np.unique(kinds, return_index=True, return_counts=True)
    sites = [calculation.structure.sites[index] for index in representatives]
    by_kind = [_components(site, calculation, disorder) for site in sites]
    spins = 1 if calculation.magnetism == "none" else 2
    twins = [_twins(components) for components in by_kind]
    mirrored = spins == 2 and None not in twins

    atoms: list[Atom] = []
    members = []
    for kind, (components, pairing) in enumerate(zip(by_kind, twins, strict=True)):
        here: list[Member] = []
        for index, component in enumerate(components):
            twin = pairing[index] if mirrored and pairing else index
            if twin < index:
                here.append(Member(here[twin].atom, -1, component.fraction))
            else:
                here.append(Member(len(atoms), 1, component.fraction))
                atoms.append(_atom(kind, sites[kind], component, 1 if twin == index else 2, calculation))
        members.append(tuple(here))
    return Layout(tuple(atoms), tuple(members), multiplicities, spins, 1 if mirrored else spins)
