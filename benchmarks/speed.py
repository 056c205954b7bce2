"""Measure emtokit's speed and print Markdown tables. docs/performance.md gives the methods."""

from __future__ import annotations

import argparse
import sys
from importlib import import_module
from pathlib import Path

from pages import read_sections, write_sections
from performance import BenchmarkError, Settings

PARTS = ("jobs", "cores", "kernel", "startup", "scaling", "large", "local", "profile", "peers")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    use = parser.add_mutually_exclusive_group()
    use.add_argument("--page", type=Path, help="also replace the tables in this page: docs/performance.md")
    use.add_argument("--quick", action="store_true", help="small cases, only to see that a part works")
    parser.add_argument("--elk", default=Settings.elk, help="Elk's command; %(default)s by default")
    parser.add_argument("--elk-species", type=Path, default=Settings.elk_species, help="its species folder")
    parser.add_argument("--akaikkr", type=Path, help="AkaiKKR's specx binary")
    parser.add_argument("--must", type=Path, help="MuST's mst2 binary")
    parser.add_argument("--must-potentials", type=Path, help="a folder with Cu_mt_v and Zn_mt_v below it")
    return parser


def main() -> int:
    parser = _parser()
    options = vars(parser.parse_args())
    parts, page = options.pop("parts") or PARTS, options.pop("page")
    settings = Settings(**options)
    if unknown := sorted(set(parts) - set(PARTS)):
        parser.error(f"there is no part {unknown[0]}. Choose from {', '.join(PARTS)}.")
    if page and not (page.is_file() and read_sections(page)[1]):
        parser.error(f"{page} has no sections to replace. Give docs/performance.md, or a copy of it.")
    if settings.must and not settings.must_potentials:
        parser.error("--must needs --must-potentials: MST/sample/CuZn/BCC/5.58 in MuST's source.")

    status = 0
    for part in parts:
        try:
            for name, text in import_module(f"performance.{part}").report(settings):
                print(f"## {name}\n\n{text}\n", flush=True)
                if page:
                    opening, sections = read_sections(page)
                    write_sections(page, opening, sections | {name: text})
        except BenchmarkError as error:
            print(f"{part}: failed. {error}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
