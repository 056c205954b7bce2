"""The lattice of a KGRN deck: from its KSTR deck, or from IBZ."""

from __future__ import annotations

import itertools
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np

from emtokit.errors import InputError
from emtokit.toolkit import read_text
from emtokit_plugins.formats.common import Line, cell_of_parameters, check_cell, fields, fractional
from emtokit_plugins.formats.deck import Deck, entries

CUBIC = {1: "sc", 2: "fcc", 3: "bcc"}
_HARD_SPHERE = 0.7
_MOST_FILES_SEARCHED = 500
# Those that are not read steer the output, or the range and the accuracy of KSTR's own sums.
_KEYS = """
    JOBNAM NL NQ NQ3 LAT IPRIM A B C ALPHA ALFA ALF BETA BET GAMMA GAM BSX BSY BSZ QX QY QZ A/W MODE NQR2
    HP MSGL STORE HIGH NLH NLW NDER ITRANS NPRN (K*W)^2 DMAX RWATS NGHBP LAMDA AMAX BMAX NL_MDL
"""


@dataclass(frozen=True)
class Lattice:
    code: int
    cell: np.ndarray
    """In units of a."""
    positions: np.ndarray
    """Fractional."""
    orbitals: int | None
    """NL, which is lmax + 1."""


def standard_cell(code: int, b: float, c: float, angles: list[float], line: Line) -> np.ndarray:
    """KSTR's own primitive vectors for each LAT, with b and c in units of a."""
    root = math.sqrt(3) / 2
    cos, sin = math.cos(math.radians(angles[2])), math.sin(math.radians(angles[2]))
    if code == 14:
        return cell_of_parameters([1, b, c], angles, line)
    vectors: dict[int, list[list[float]]] = {
        1: [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
        2: [[0.5, 0.5, 0], [0, 0.5, 0.5], [0.5, 0, 0.5]],
        3: [[0.5, 0.5, -0.5], [-0.5, 0.5, 0.5], [0.5, -0.5, 0.5]],
        4: [[1, 0, 0], [-0.5, root, 0], [0, 0, c]],
        5: [[1, 0, 0], [0, 1, 0], [0, 0, c]],
        6: [[1, 0, 0], [0, 1, 0], [0.5, 0.5, c / 2]],
        7: [[0, 1, c], [-root, -0.5, c], [root, -0.5, c]],
        8: [[1, 0, 0], [0, b, 0], [0, 0, c]],
        9: [[0.5, -b / 2, 0], [0.5, b / 2, 0], [0, 0, c]],
        10: [[0.5, -b / 2, c / 2], [0.5, b / 2, -c / 2], [-0.5, b / 2, c / 2]],
        11: [[0.5, 0, c / 2], [0.5, b / 2, 0], [0, b / 2, c / 2]],
        12: [[1, 0, 0], [b * cos, b * sin, 0], [0, 0, c]],
        13: [[0, -b, 0], [sin / 2, -cos / 2, -c / 2], [sin / 2, -cos / 2, c / 2]],
    }
    return np.array(vectors[code], float)


def _triple(line: Line, what: str, first_key: str) -> list[float]:
    """Three labelled fields, or three bare numbers as the Lyngby code reads them."""
    labelled = entries(line.text)
    if labelled and not labelled[0][0].startswith(first_key):
        raise line.error(
            f"{what} should be here, starting with {first_key}. Check NQ3 and IPRIM against the lines."
        )
    return line.triple([value for _, value in labelled] or fields(line.text.replace(",", " ")), what)


def read_lattice(path: Path, warnings: list[str]) -> Lattice:
    deck = Deck(path, read_text(path))
    if "LAT" not in deck:
        raise deck.lines[0].error(
            "this is not a KSTR deck, since it has no LAT. Name the lattice's deck in --kstr."
        )
    header = deck.line("LAT")
    code, kind, count = deck.whole("LAT"), deck.whole("IPRIM"), deck.whole("NQ" if "NQ" in deck else "NQ3")
    if not 1 <= code <= 14:
        raise header.error(f"LAT is {code}. The lattice codes are 1 to 14.")
    if kind not in (0, 1):
        raise header.error(
            f"IPRIM is {kind}, which is not read. List the vectors and all sites with IPRIM = 0."
        )
    header.check_count(count)
    body = [line for line in deck.lines if line.number > header.number]
    first_site = 2 if kind else 4
    if len(body) < first_site + count:
        raise deck.lines[-1].error(f"the deck ends before all {count} sites are given. Check NQ3.")
    if kind:
        a, b, c = _triple(body[0], "A, B and C", "A")
        if a <= 0:
            raise body[0].error("A is not positive, which makes a singular cell. Correct it.")
        cell = standard_cell(code, b / a, c / a, _triple(body[1], "the angles", "AL"), body[1])
    else:
        cell = np.array([_triple(line, "a lattice vector", "BS") for line in body[1:4]])
    rows, rest = body[first_site : first_site + count], body[first_site + count :]
    if rest and re.match(r"\s*(QX|[-+.0-9])", rest[0].text, re.I):
        raise rest[0].error(f"there are more sites than NQ3 = {count}. Correct NQ3, or remove the line.")
    cell_line = body[0 if kind else 1]
    positions = fractional(cell, [_triple(line, "a site", "Q") for line in rows], cell_line)
    check_cell(cell, positions, cell_line, rows)
    for line in rest:
        radii = fields(line.text.partition("=")[2]) if line.text.lstrip().lower().startswith("a/w") else []
        if any(line.real(word, "a/w") not in (0, _HARD_SPHERE) for word in radii):
            warnings.append(f"{line}: a/w is not used. Every hard sphere has a radius of {_HARD_SPHERE} w.")
            break
    for key, usual in (("MODE", "B"), ("NQR2", "0")):
        if deck.word(key, usual).upper() != usual:
            warnings.append(
                f"{deck.line(key)}: {key} = {deck.word(key)} is not honoured. The lattice is a bulk crystal "
                "with the listed sites."
            )
    deck.name_unknown_keys(_KEYS.split(), warnings)
    return Lattice(code, cell, positions, deck.whole("NL") if "NL" in deck else None)


def _job_name(path: Path) -> str | None:
    """The JOBNAM of a file, if it is a KSTR deck."""
    try:
        text = read_text(path) if path.is_file() and path.stat().st_size < 2**18 else ""
    except (InputError, OSError):
        return None
    return Deck(path, text).word("JOBNAM") if text.lstrip().upper().startswith("KSTR") else None


def _find_deck(kgrn: Deck) -> Path | None:
    """KSTR writes JOBNAM.tfh, usually one folder below its deck."""
    matrices = Path(PureWindowsPath(os.path.expanduser(kgrn.files.get("FOR001", ""))).as_posix())  # noqa: PTH111
    here, job = kgrn.path.parent, matrices.stem
    folder = here / matrices.parent
    for place in (folder / "..", folder, here, here / "kstr", here / ".." / "kstr") if job else ():
        place = Path(os.path.normpath(place))
        if not os.path.isdir(place):  # noqa: PTH112 (Path.is_dir raises for a name that is too long)
            continue
        for suffix in (".kstr", ".dat", ".inp", ".in"):
            if _job_name(place / f"{job}{suffix}") is not None:
                return place / f"{job}{suffix}"
        others = itertools.islice(
            itertools.chain(place.glob("*.kstr"), place.glob("*.dat")), _MOST_FILES_SEARCHED
        )
        named = sorted(path for path in others if _job_name(path) == job)
        if len(named) > 1:
            raise InputError(
                f"{named[0]} and {named[1]} both make the lattice {job}. Choose one with --kstr."
            )
        if named:
            return named[0]
    return None


def find_lattice(kgrn: Deck, companion: Path | None, sites: int, warnings: list[str]) -> Lattice:
    code = kgrn.whole("IBZ", 0)
    path = companion or _find_deck(kgrn)
    if path is None:
        if sites > 1 or code not in CUBIC:
            raise kgrn.line("IBZ").error(
                f"the lattice's KSTR deck was not found from FOR001 = {kgrn.files.get('FOR001', '')}. "
                "Name it with --kstr."
            )
        warnings.append(
            f"No KSTR deck was found, so the lattice is {CUBIC[code]} by IBZ = {code}, and the basis is "
            "spdf. Name the deck with --kstr to use its NL."
        )
        return Lattice(code, standard_cell(code, 1, 1, [90] * 3, kgrn.line("IBZ")), np.zeros((1, 3)), None)
    if companion is None:
        warnings.append(f"The lattice is that of {path}, found from FOR001.")
    lattice = read_lattice(path, warnings)
    if len(lattice.positions) != sites:
        raise InputError(
            f"{kgrn.path} fills {sites} sites, but {path} has {len(lattice.positions)}. Name its own deck "
            "with --kstr."
        )
    if code and code != lattice.code:
        warnings.append(
            f"{kgrn.line('IBZ')}: IBZ is {code}, but LAT is {lattice.code} in {path}, which is used."
        )
    return lattice
