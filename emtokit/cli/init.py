"""emtokit init"""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from emtokit.cli.options import Json
from emtokit.cli.view import files
from emtokit.cli.view.text import print_json
from emtokit.errors import InputError

Force = Annotated[bool, Option("--force", help="Replace the file if it exists.")]

TEMPLATE = """\
# Run this file with `emtokit run`; add --dry-run to see every default first.
# Remove the # before a key to set it.

workflow = "scf"                 # `emtokit help` lists the others, such as eos and elastic
label = "my alloy"

[structure]
lattice = "fcc"                  # or bcc, hcp, B2, L12 and the others that the manual lists
composition = "Cu70Zn30"         # atomic amounts; or "Cu-30Zn wt%"; Va is a vacancy
# radius_bohr = 2.75             # mean Wigner-Seitz radius; or a_angstrom, or a_bohr; else estimated
## An ordered lattice takes sublattices = ["Ni", "Al"] in place of composition, and a hexagonal or
## tetragonal one takes c_over_a. In place of a lattice, give file = "alloy.cif".

[model]
# xc = "pbe"                     # the functional of the energy: lda pz81 vwn pbe pbesol am05 lag
# scf_xc = "lda"                 # that of the potential; else it follows xc
# full_potential = false         # spherical potentials, as in the Fortran code
# magnetism = "fm"               # none, fm, afm, dlm, spiral or noncollinear; else the elements decide
# moments_mub = {Cu = 0.5}       # starting moments
# core = "soft"                  # or "frozen"
# semicore = "auto"              # or "none", or shells by element: {Ti = ["3s", "3p"]}
# screening_alpha = 0.6          # of the screened impurity model

[numerics]                       # the defaults need no tuning
# lmax = 3                       # giving it also keeps the g orbitals out of the full potential
# kmesh = [21, 21, 21]           # divisions of the primitive reciprocal cell
# max_iterations = 100

[options]                        # the workflow's own

[sweep]                          # one run for each combination
# "model.xc" = ["lda", "pbe"]
# "structure.composition" = {Cu = "balance", Zn = {start = 0, stop = 30, step = 10}}
"""


def write_new(path: Path, content: bytes, force: bool) -> None:
    if os.path.exists(path) and not force and not files.is_stream(path):  # noqa: PTH110 (it never raises)
        raise InputError(f"{path} exists, and was left as it is. Choose another name, or add --force.")
    files.write(path, content)


def init(
    path: Annotated[Path, Argument(metavar="[FILE]", help="The file to write.")] = Path("input.toml"),
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a commented input file to start from."""
    write_new(path, TEMPLATE.encode(), force)
    if as_json:
        print_json({"file": str(path)})
