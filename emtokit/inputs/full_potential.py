"""The default of `model.full_potential`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from emtokit.structure import Structure


def uses_full_potential(workflow: Any, sections: Mapping[str, Any], structure: Structure) -> bool:
    """Whether a run has the full potential, if its input does not say."""
    wanted, model = getattr(workflow, "full_potential", False), sections["model"]
    if model["forces"]:
        wanted = True
    elif wanted == "ordered":
        wanted = all(len(site.composition) == 1 for site in structure.sites)
    # The energy of one functional on the density of another is the scheme of Vitos (2007), which stays as it is.
    return bool(wanted) and model["scf_xc"] == model["xc"]
