"""The ASE calculator, and structures as ASE's atoms."""

from emtokit.ase.atoms import to_atoms
from emtokit.ase.calculator import EMTO

__all__ = ["EMTO", "to_atoms"]
