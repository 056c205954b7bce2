"""Run the commands of the README and the tutorials, and put their output and pictures into the pages.

Each page runs in an empty folder of its own, from top to bottom. What a fenced block does:

- after the comment `<!-- file: NAME -->`, it is saved under that name;
- a `console` block runs each line that starts with `$ `, and the lines below become its standard output.
  The comment `<!-- lines: N -->` before the block keeps only the first N;
- an `sh` block runs each line, and shows no output.

A picture in a page is replaced by the file of the same name that its commands made.
"""

from __future__ import annotations

import argparse
import os
import re
import shlex
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Sequence
from pathlib import Path

HERE = Path(__file__).resolve().parent
PAGES = (HERE.parents[1] / "README.md", *sorted(HERE.glob("*.md")))
SMALL = ("numerics.kmesh=6", "numerics.lmax=2", "model.full_potential=false", "model.semicore=none")
BLOCK = re.compile(
    r"^(?P<head>(?:<!-- (?P<note>file|lines): (?P<value>\S+) -->\n)?```(?P<language>\w*)\n)(?P<body>.*?)^```$",
    re.DOTALL | re.MULTILINE,
)
_SWEPT_LIST = re.compile(r"^([A-Z][a-z]? = \[[\d.]+, [\d.]+), .*\]$", re.MULTILINE)
"""The amounts of an element, with the first two as a group."""
_PICTURE = re.compile(r"!\[[^\]]*\]\(([^)]+)\)")


class Shell:
    """Runs a page's commands in one folder, with the emtokit of this interpreter."""

    def __init__(self, folder: Path, settings: Sequence[str]) -> None:
        self._folder, self._settings, self._plugins = folder, settings, list[Path]()

    def run(self, line: str) -> str:
        match shlex.split(line, comments=True):
            case ["emtokit", "run", *words]:
                extra = [word for setting in self._settings for word in ("--set", setting)]
                return self._python(line, "-m", "emtokit", "run", *words, *extra)
            case ["emtokit", *words]:
                return self._python(line, "-m", "emtokit", *words)
            case ["python", *words]:
                return self._python(line, *words)
            case ["pip", "install", *_, package]:
                self._expose(self._folder / package)
                return ""
        raise RuntimeError(f"`{line}` cannot be run. Indent it, in place of a fence, if it is only shown.")

    def _python(self, line: str, *words: str) -> str:
        environment = {key: value for key, value in os.environ.items() if key != "EMTOKIT_DB"}
        paths = [*map(str, self._plugins), *filter(None, [environment.get("PYTHONPATH")])]
        environment |= {"PYTHONPATH": os.pathsep.join(paths), "PYTHONUTF8": "1", "COLUMNS": "110"}
        done = subprocess.run(
            [sys.executable, *words], cwd=self._folder, env=environment, capture_output=True, encoding="utf-8"
        )
        if done.returncode:
            raise RuntimeError(f"`{line}` exited with {done.returncode}:\n{done.stdout}{done.stderr}")
        return done.stdout

    def _expose(self, package: Path) -> None:
        """In place of `pip install`, which would leave the tutorial's plugin in the user's environment."""
        project = tomllib.loads((package / "pyproject.toml").read_text(encoding="utf-8"))["project"]
        name, version = project["name"], project["version"]
        info = package / f"{name.replace('-', '_')}-{version}.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
        points = "".join(f"{key} = {value}\n" for key, value in project["entry-points"]["emtokit"].items())
        (info / "entry_points.txt").write_text(f"[emtokit]\n{points}")
        self._plugins.append(package)


def regenerated(page: Path, small: bool = False) -> tuple[str, dict[Path, bytes]]:
    """The page's new text, and its pictures by path. If `small`, runs are coarse and sweeps are short."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shell = Shell(folder, SMALL if small else ())

        def block(found: re.Match[str]) -> str:
            lines = found["body"].splitlines()
            if found["note"] == "file":
                (path := folder / found["value"]).parent.mkdir(parents=True, exist_ok=True)
                text = _SWEPT_LIST.sub(r"\1]", found["body"]) if small else found["body"]
                path.write_text(text, encoding="utf-8")
            elif found["language"] == "sh":
                for line in lines:
                    shell.run(line)
            elif found["language"] == "console":
                most = int(found["value"]) if found["note"] == "lines" else None
                shown = (f"{line}\n{_cut(shell.run(line[2:]), most)}" for line in lines if line[:2] == "$ ")
                return f"{found['head']}{''.join(shown)}```"
            return found[0]

        text = BLOCK.sub(block, page.read_text(encoding="utf-8"))
        paths = [page.parent / link for link in _PICTURE.findall(text)]
        return text, {path: (folder / path.name).read_bytes() for path in paths}


def _cut(output: str, most: int | None) -> str:
    lines = [line.rstrip() for line in output.strip("\n").splitlines()]
    if most is not None and len(lines) > most:
        lines = [*lines[:most], "..."]
    return "".join(f"{line}\n" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES, help="by default, all of them")
    parser.add_argument("--small", action="store_true", help="try the commands quickly, and change no file")
    arguments = parser.parse_args()
    for page in arguments.pages:
        print(page, flush=True)
        try:
            text, pictures = regenerated(page, arguments.small)
        except (RuntimeError, OSError) as error:
            sys.exit(str(error))
        if not arguments.small:  # Small settings give wrong numbers, which must not reach a reader.
            page.write_text(text, encoding="utf-8")
            for path, data in pictures.items():
                path.write_bytes(data)


if __name__ == "__main__":
    main()
