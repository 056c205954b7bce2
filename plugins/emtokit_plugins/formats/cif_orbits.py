"""From a CIF's atoms to all the sites of its cell."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from emtokit.toolkit import OCCUPANCY_SLACK, Spin, quoted
from emtokit_plugins.formats.cif_atoms import Atom
from emtokit_plugins.formats.cif_magnetism import moment_images
from emtokit_plugins.formats.cif_symmetry import Group

SAME_SITE_ANGSTROM = 0.08
_MOMENT_SLACK_MUB = 0.1


@dataclass
class Orbit:
    """Equivalent positions, and the atoms that share them."""

    positions: np.ndarray
    """[site, 3], fractional."""
    atoms: list[Atom]
    repeats: list[Atom] = field(default_factory=list)
    """Rows that only list one of `atoms` again."""


def _near(offsets: np.ndarray, cell: np.ndarray) -> np.ndarray:
    return np.linalg.norm((offsets - np.round(offsets)) @ cell, axis=-1) < SAME_SITE_ANGSTROM


def _distinct_images(position: np.ndarray, group: Group, cell: np.ndarray) -> np.ndarray:
    """Images that rounding has split are joined at their mean, which is the special position."""
    left = group.images(position)
    images = []
    while len(left):
        offsets = left - left[0]
        same = _near(offsets, cell)
        images.append(
            left[0] + np.unique(np.round(offsets - np.round(offsets), 14)[same], axis=0).mean(axis=0)
        )
        left = left[~same]
    return np.array(images)


def _species(atom: Atom) -> tuple[str, str, float]:
    return atom.element, atom.kind.lower(), atom.occupancy


def _without_repeats(orbit: Orbit, cell: np.ndarray) -> Orbit:
    """The same filling at another image is a repeat, and so is the same row again on a site that is full."""
    places: list[list[Atom]] = []
    for atom in orbit.atoms:
        gaps = [np.linalg.norm((place[0].position - atom.position) @ cell) for place in places]
        if gaps and min(gaps) < SAME_SITE_ANGSTROM:
            places[int(np.argmin(gaps))].append(atom)
        else:
            places.append([atom])
    fillings: dict[tuple[tuple[str, str, float], ...], list[Atom]] = {}
    for place in places:
        if sum(atom.occupancy for atom in place) > 1 + OCCUPANCY_SLACK:
            place = list({_species(atom): atom for atom in place}.values())
        fillings.setdefault(tuple(sorted(map(_species, place))), place)
    kept = {id(atom): atom for place in fillings.values() for atom in place}
    return Orbit(orbit.positions, list(kept.values()), [a for a in orbit.atoms if id(a) not in kept])


def find_orbits(atoms: list[Atom], group: Group, cell: np.ndarray) -> list[Orbit]:
    orbits: list[Orbit] = []
    owners: list[Orbit] = []
    known = np.empty((0, 3))
    for atom in atoms:
        matches = np.flatnonzero(_near(known - atom.position, cell))
        if len(matches):
            owners[matches[0]].atoms.append(atom)
            continue
        orbits.append(Orbit(_distinct_images(atom.position, group, cell), [atom]))
        known = np.vstack([known, orbits[-1].positions])
        owners += [orbits[-1]] * len(orbits[-1].positions)
        atom.line.check_count(len(known))
    return [_without_repeats(orbit, cell) for orbit in orbits]


def _site_moments(atom: Atom, orbit: Orbit, group: Group, cell: np.ndarray) -> np.ndarray:
    """[site, xyz]: the atom's moment as the group carries it to each position of the orbit."""
    if not atom.moment_mub.any():
        return np.zeros_like(orbit.positions)
    images, moments = group.images(atom.position), moment_images(atom.moment_mub, group, cell)
    offsets = images[:, None] - orbit.positions
    targets = np.linalg.norm((offsets - np.round(offsets)) @ cell, axis=-1).argmin(axis=1)
    sums, counts = np.zeros_like(orbit.positions), np.bincount(targets, minlength=len(orbit.positions))
    np.add.at(sums, targets, moments)
    means = sums / np.maximum(counts, 1)[:, None]
    if not counts.all() or np.abs(means[targets] - moments).max() > _MOMENT_SLACK_MUB:
        raise atom.line.error(
            f"the magnetic group does not allow the moment of {quoted(atom.label)}. Check its direction, and "
            "the operations."
        )
    return means


def site_spins(orbit: Orbit, group: Group, cell: np.ndarray) -> list[list[Spin]]:
    """[site][atom]."""
    moments = [_site_moments(atom, orbit, group, cell) for atom in orbit.atoms]
    for repeat in orbit.repeats:
        own = _site_moments(repeat, orbit, group, cell)
        if own.any() and not any(np.allclose(own, each, atol=_MOMENT_SLACK_MUB) for each in moments):
            raise repeat.line.error(
                f"{quoted(repeat.label)} is an image of {quoted(orbit.atoms[0].label)}, but has another "
                "moment. Give the magnetic group's operations, or list every site in P1."
            )
    return [
        [
            Spin(atom.element, atom.occupancy, each[site])
            for atom, each in zip(orbit.atoms, moments, strict=True)
        ]
        for site in range(len(orbit.positions))
    ]
