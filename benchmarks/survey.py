"""How often the defaults converge: the eos of Li to Bi in fcc and bcc, and one run each of random alloys.

Finished cases come from the database, so the same command resumes. Failed cases are tried again. The exit
status is 1 if fewer than 98% converge.
"""

from __future__ import annotations

import argparse
import logging
import random
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ase.data import chemical_symbols

import emtokit

ELEMENTS = [symbol for symbol in chemical_symbols[3:84] if symbol not in ("Ne", "Ar", "Kr", "Xe")]
ALLOYING = [
    *chemical_symbols[21:31],
    *chemical_symbols[39:49],
    *chemical_symbols[72:81],
    *("Li", "Be", "Mg", "Al", "Ca", "Ga", "In", "Sn", "Pb"),
]
"""The 3d, 4d and 5d series, and the sp metals that alloys are made of."""
LATTICES = ("fcc", "bcc")
TARGET = 0.98


@dataclass(frozen=True)
class Case:
    workflow: str
    lattice: str
    shares: dict[str, int]

    @property
    def formula(self) -> str:
        return "".join(
            f"{symbol}{share if len(self.shares) > 1 else ''}" for symbol, share in self.shares.items()
        )

    def __str__(self) -> str:
        return f"{self.lattice}:{self.formula}"


def elements() -> Iterator[Case]:
    return (Case("eos", lattice, {symbol: 100}) for symbol in ELEMENTS for lattice in LATTICES)


def alloys(count: int, seed: int) -> Iterator[Case]:
    """Three to six elements in steps of 5%. A smaller count gives the first alloys of a larger one."""
    chance = random.Random(seed)
    for _ in range(count):
        symbols = chance.sample(ALLOYING, chance.randint(3, 6))
        cuts = [0, *sorted(chance.sample(range(5, 100, 5), len(symbols) - 1)), 100]
        shares = {symbol: cuts[index + 1] - cuts[index] for index, symbol in enumerate(symbols)}
        yield Case("scf", chance.choice(LATTICES), shares)


def attempt(case: Case, db: Path, jobs: int | None) -> tuple[bool, str]:
    """Whether the case converged, and its figures or its message."""
    structure = {"lattice": case.lattice, "composition": case.formula}
    # An alloy's one run gets the full potential too, as it would in a workflow.
    sections = {"workflow": case.workflow, "structure": structure, "model": {"full_potential": True}}
    try:
        run = emtokit.run(sections, db=db, jobs=jobs)
    except emtokit.EmtokitError as error:
        return False, str(error)
    got = run.result
    if case.workflow == "scf":
        line = f"{got['iterations']} steps, charge misfit {got['charge_misfit']:+.4f}"
    else:
        line = (
            f"w = {got['radius_bohr']:.3f} bohr, B = {got['bulk_modulus_gpa']:.1f} ± "
            f"{got['bulk_modulus_error_gpa']:.1f} GPa, B' = {got['bulk_modulus_derivative']:.1f}, "
            f"{len(got['points'])} volumes"
        )
    line += f", moment {got['moment_mub']:.2f}" * (abs(got["moment_mub"]) > 0.01)
    return True, "\n    warning: ".join([line, *run.warnings])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["elements", "alloys"], help="one half of the survey")
    parser.add_argument(
        "--element", nargs="+", choices=ELEMENTS, metavar="SYMBOL", help="cases with any of these"
    )
    parser.add_argument("--lattice", choices=LATTICES)
    parser.add_argument("--alloys", type=int, default=100, help="how many random alloys")
    parser.add_argument("--seed", type=int, default=0, help="of the random alloys")
    parser.add_argument("--db", type=Path, default=Path("survey.db"), help="where the runs are kept")
    parser.add_argument("--jobs", type=int, help="cores to use; all by default")
    parser.add_argument("--list", action="store_true", help="print the cases and run nothing")
    arguments = parser.parse_args()
    halves = {"elements": elements(), "alloys": alloys(arguments.alloys, arguments.seed)}
    cases = [
        case
        for half, members in halves.items()
        for case in members
        if arguments.only in (None, half)
        and arguments.lattice in (None, case.lattice)
        and case.shares.keys() & set(arguments.element or ELEMENTS)
    ]
    if not cases:
        parser.error("no case passes these filters")
    if arguments.list:
        print(*cases, sep="\n")
        return 0

    logging.getLogger("emtokit").setLevel(logging.ERROR)  # Warnings are printed with their case.
    failures = []
    for case in cases:
        began = time.monotonic()
        converged, text = attempt(case, arguments.db, arguments.jobs)
        print(
            f"{case} ({time.monotonic() - began:.0f} s): {'' if converged else 'FAILED: '}{text}", flush=True
        )
        if not converged:
            failures.append(f"{case}: {text}")
    share = 1 - len(failures) / len(cases)
    print(f"\n{len(cases) - len(failures)} of {len(cases)} converged ({share:.1%}).", *failures, sep="\n")
    return int(share < TARGET)


if __name__ == "__main__":
    sys.exit(main())
