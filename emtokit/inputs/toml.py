"""Read an input's TOML, with the line of each fault, and write it."""

from __future__ import annotations

import math
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from emtokit.errors import InputError
from emtokit.inputs.keys import MAX_NESTING, plain_sections
from emtokit.inputs.names import quoted
from emtokit.inputs.text import line_at, opens_with_fence, without_fence

_STRINGS_AND_COMMENTS = re.compile(
    r'"""(?:[^\\]|\\.)*?"""|\'\'\'.*?\'\'\'|"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\'|#[^\n]*', re.S
)
_ODD_SPACES = "[\u00a0\u2000-\u200b\u202f\u3000]"
_VECTOR = re.compile(r"\[\n((?: +[-+0-9.e]+,\n)+) *\]")
_HINTS = (
    ("[\u201c\u201d\u201e\u2018\u2019]", 'Replace the curly quotation marks with straight ones (").'),
    (r"=\s*[-+]?[0-9]+,[0-9]", "Write decimals with a point."),
    (r'"[^"]*\\', "Put a Windows path in single quotes, or use forward slashes."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[A-Za-z]", 'Put text in quotation marks, as in lattice = "fcc".'),
    (r"(?<![0-9])\.[0-9]|[0-9]\.(?![0-9])", "A decimal point needs a digit on each side."),
    ("", "Correct the TOML there. `emtokit init` writes an example."),
)


def _code(text: str) -> str:
    """The text with its strings and comments blanked out."""
    return _STRINGS_AND_COMMENTS.sub(lambda found: re.sub(r"[^\n]", "'", found[0]), text)


def line_of(text: str, key: str, occurrence: int = 0) -> int | None:
    """The line that sets a key."""
    uncommented = _STRINGS_AND_COMMENTS.sub(lambda found: "" if found[0][0] == "#" else found[0], text)
    found = list(re.finditer(rf"\b{key}[\"']?\s*=", uncommented, re.I))
    return line_at(uncommented, found[occurrence].start()) if occurrence < len(found) else None


def _floats(value: Any) -> Iterator[float]:
    if isinstance(value, float):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _floats(item)


def _check_nesting(path: Path, code: str) -> None:
    depth = 0
    for bracket in re.finditer(r"[\[\]{}]", code):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > MAX_NESTING:
            line = line_at(code, bracket.start())
            raise InputError(
                f"{path}, line {line}: brackets are nested past the limit of {MAX_NESTING} levels."
            )
    if dotted := re.search(rf"(?:\.[\w' \t-]+){{{MAX_NESTING}}}", code):
        line = line_at(code, dotted.start())
        raise InputError(f"{path}, line {line}: a key is nested past the limit of {MAX_NESTING} levels.")


def read_toml(path: Path, text: str) -> dict[str, Any]:
    text = without_fence(text) if opens_with_fence(text) else text
    code = _code(text)
    _check_nesting(path, code)
    # Spaces pasted from a web page count as spaces outside strings.
    characters = list(text)
    for space in re.finditer(_ODD_SPACES, code):
        characters[space.start()] = " "
    try:
        document = tomllib.loads("".join(characters))
    except ValueError as error:
        lines = text.rstrip().split("\n")
        found = re.search(r"at line (\d+)", str(error))
        line = min(int(found[1]), len(lines)) if found else len(lines)
        hint = next(hint for pattern, hint in _HINTS if re.search(pattern, lines[line - 1][:500]))
        reason = str(error).partition(" (at ")[0]
        raise InputError(
            f"{path}, line {line}: {reason} in {quoted(lines[line - 1].strip())}. {hint}"
        ) from error
    if not all(map(math.isfinite, _floats(document))):
        found = re.search(r"\b(nan|inf)\b(?!\s*=)|[0-9][eE]\+?[0-9]{3}", code)
        line = line_at(code, found.start()) if found else 1
        typed = quoted(text.split("\n")[line - 1].strip())
        raise InputError(f"{path}, line {line}: NaN or infinity in {typed}. Give a finite number.")
    if not document:
        raise InputError(f"{path} is empty but for comments. `emtokit init` writes an input to start from.")
    try:
        return plain_sections(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _given(value: Any) -> Any:
    """A copy without the keys that are None, for which TOML has no value."""
    if isinstance(value, Mapping):
        return {key: _given(item) for key, item in value.items() if item is not None}
    return [_given(item) for item in value] if isinstance(value, list | tuple) else value


def write_toml(sections: Mapping[str, Any]) -> str:
    """The text of an input, without its empty sections."""
    text = tomli_w.dumps({name: value for name, value in _given(sections).items() if value not in ("", {})})
    # tomli-w gives each number of a vector a line of its own.
    return _VECTOR.sub(lambda found: f"[{' '.join(found[1].split()).removesuffix(',')}]", text)
