"""Regenerate docs/validation.md, or the named sections of it, from the modules in validation/."""

from __future__ import annotations

import argparse
import re
import sys
import time
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from pages import DOCS, read_sections, write_sections

import emtokit

HERE = Path(__file__).resolve().parent
FIRST = (
    "fortran",
    "all_electron",
    "open_structures",
    "full_potential",
    "energy_zero",
    "alloys",
    "convergence",
    "equations_of_state",
    "hexagonal_metals",
    "compounds",
    "elastic",
    "steels",
)
"""The page starts with these. The other sections follow by name."""
OPENING = """# Validation

emtokit's figures beside those of other codes, the disagreements included. "The book" is L. Vitos,
*Computational Quantum Mechanics for Materials Engineers* (Springer, 2007). Every setting that a section does
not name has its default. So the workflows have the [full potential](method.md#the-full-potential), which the
book lacks. "Spherical" means without it.

`python benchmarks/validate.py [section ...]` writes this page from the modules in `benchmarks/validation/`.
It keeps its runs in `validation.db` (`--db`), so it resumes where it stopped.
"""


def section_names() -> list[str]:
    found = {
        path.stem
        for path in (HERE / "validation").glob("*.py")
        if re.search(r"^def report\(", path.read_text(encoding="utf-8"), re.MULTILINE)
    }
    return [name for name in FIRST if name in found] + sorted(found - set(FIRST))


def replace_section(page: Path, name: str, text: str) -> None:
    sections = read_sections(page)[1] | {name: text}
    write_sections(page, OPENING, {n: sections[n] for n in section_names() if n in sections})


def main() -> int:
    names = section_names()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(names)}; all by default")
    parser.add_argument("--db", type=Path, default=Path("validation.db"), help="where the runs are kept")
    parser.add_argument("--jobs", type=int, help="cores to use; all by default")
    parser.add_argument("--page", type=Path, default=DOCS / "validation.md")
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.sections) - set(names)):
        parser.error(f"there is no section {unknown[0]}. Choose from {', '.join(names)}.")

    def run(sections: Mapping[str, Any]) -> Mapping[str, Any]:
        return emtokit.run(sections, db=arguments.db, jobs=arguments.jobs).result

    status = 0
    for name in arguments.sections or names:
        began = time.monotonic()
        try:
            replace_section(arguments.page, name, import_module(f"validation.{name}").report(run))
        except emtokit.EmtokitError as error:
            print(f"{name}: failed, and left as it was. {error}", file=sys.stderr)
            status = 1
        else:
            print(f"{name}: {time.monotonic() - began:.0f} s", file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main())
