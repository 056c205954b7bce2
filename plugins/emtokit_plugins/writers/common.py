"""What a structure loses in any format of file."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from emtokit.structure import VACANCY, Site, Structure
from emtokit.toolkit import starting_moments


def warn_of_unset_moments(path: Path, structure: Structure, warnings: list[str]) -> None:
    """A file has a moment for every atom or for none, while a structure may leave some to the model."""
    unset = {e for site in structure.sites for e, _ in site.composition if e not in dict(site.moments_mub)}
    if names := ", ".join(sorted(unset - {VACANCY})):
        warnings.append(
            f"{path} counts the moment of {names} as 0 where the structure sets none, and not as the "
            "element's usual starting moment. A .toml file leaves it open."
        )


def occupied(path: Path, structure: Structure, warnings: list[str]) -> Structure:
    """The structure without its empty sites, on right-handed vectors, which most programs require."""
    # A file gives a direction only as a moment, which needs a size.
    structure = structure.with_sizes(tuple(starting_moments(structure.elements).items()))
    sites = [site for site in structure.sites if any(e != VACANCY for e, _ in site.composition)]
    if len(sites) < len(structure.sites):
        warnings.append(f"{path} leaves out the empty sites, so figures per site will count atoms only.")
    if any(site.size != 1 for site in sites):
        warnings.append(f"{path} leaves out the sizes of the spheres. A .toml file keeps them.")
    if any(site.fixed_moments_mub for site in sites):
        warnings.append(f"{path} does not say which moments are held. A .toml file keeps them.")
    sign = np.sign(np.linalg.det(structure.cell))
    return Structure.of(
        sign * structure.cell,
        (
            Site(
                tuple(np.round(sign * np.array(s.position), 12) % 1),
                s.composition,
                s.moments_mub,
                direction=s.direction,
            )
            for s in sites
        ),
    )
