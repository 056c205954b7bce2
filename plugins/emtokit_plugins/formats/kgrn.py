"""KGRN decks of the Fortran EMTO code, in the 5.8 and the Lyngby dialect."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from emtokit.calculation import Calculation
from emtokit.protocols import Reading
from emtokit.structure import VACANCY, Site, Structure
from emtokit.toolkit import MAX_ITERATIONS, quoted, spacegroup
from emtokit_plugins.formats import kgrn_alloy
from emtokit_plugins.formats.deck import Deck
from emtokit_plugins.formats.kgrn_atoms import read_rows, read_semicore
from emtokit_plugins.formats.kgrn_hubbard import read_hubbard
from emtokit_plugins.formats.kgrn_unused import name_the_rest
from emtokit_plugins.formats.kstr import Lattice, find_lattice

_FUNCTIONALS = {3: "vwn", 4: "lda", 6: "pz81", 7: "pbe", 8: "lag"}
_ONE_SITE_CUBIC = {221: "sc", 225: "fcc", 229: "bcc"}


def _functional(deck: Deck, warnings: list[str]) -> str:
    code = deck.whole("IEX")
    name = _FUNCTIONALS.get(code, "lda" if code < 7 else "pbe")
    if code not in (4, 7):
        how = "was read as" if code in _FUNCTIONALS else "has no counterpart here, and was replaced by"
        warnings.append(
            f"{deck.line('IEX')}: IEX = {code} {how} {name}. Use --xc if your version means another."
        )
    return name


def _core(deck: Deck, warnings: list[str]) -> str:
    word = deck.word("SOFC").upper()
    if word not in ("Y", "N", "Z"):
        raise deck.line("SOFC").error(f"SOFC is {quoted(word)}. Choose from Y, N and Z.")
    if word == "Z":
        warnings.append(f"{deck.line('SOFC')}: SOFC = Z is read as the ordinary frozen core.")
    return "soft" if word == "Y" else "frozen"


def _mesh(deck: Deck, lattice: Lattice, warnings: list[str]) -> list[int] | str:
    """Evenly spaced divisions with as many points in the whole zone as the deck's mesh has."""
    given = [deck.whole(key, 0) for key in ("NKX", "NKY", "NKZ")]
    x, y, z = (max(count if count > 0 else max(given[1], 0) or max(given), 0) for count in given)
    if not y:
        warnings.append("NKX, NKY and NKZ give no k-mesh, so the default one is used.")
        return "auto"
    if deck.word("KMSH").upper() == "S":  # divisions of the reciprocal vectors
        points = float(x * y * z)
    elif lattice.code <= 3:  # NKY points from the zone's centre to X, or to H in bcc
        points = {1: 8, 2: 4, 3: 2}[lattice.code] * max(y - 1, 1) ** 3
    elif lattice.code in (4, 5, 8):  # points along half of each axis
        points = math.prod(2 * max(count - 1, 0.5) for count in (x, y, z))
    else:
        points = 1.5**3 * x * y * z
    lengths = np.linalg.norm(np.linalg.inv(lattice.cell), axis=0)
    mesh = [max(1, round(round(float(n), 3))) for n in lengths * (points / lengths.prod()) ** (1 / 3)]
    if mesh != given:
        warnings.append(
            f"{deck.line('NKY') if 'NKY' in deck else deck.path}: NKX, NKY, NKZ = {given} became "
            f"numerics.kmesh = {mesh}, which has about as many points."
        )
    return mesh


def _numerics(deck: Deck, lattice: Lattice, warnings: list[str]) -> dict[str, Any]:
    lmax = Calculation.lmax if lattice.orbitals is None else min(max(lattice.orbitals - 1, 2), 4)
    if lattice.orbitals not in (None, lmax + 1):
        warnings.append(
            f"NL = {lattice.orbitals} has no counterpart here, and became numerics.lmax = {lmax}."
        )
    return {
        "lmax": lmax,
        "kmesh": _mesh(deck, lattice, warnings),
        "max_iterations": min(max(deck.whole("NITER", 0), Calculation.max_iterations), MAX_ITERATIONS),
        "empty_spheres": "none",
        "sphere_sizes": "equal",
    }


def _structure(lattice: Lattice, sites: list[dict[str, Any]], radius: float) -> dict[str, Any]:
    if len(sites) == 1:
        bare = Structure.of(lattice.cell, [Site((0, 0, 0), ())]).scaled(3.0)
        if name := _ONE_SITE_CUBIC.get(spacegroup(bare)):
            return {"lattice": name, "composition": sites[0]["composition"], "radius_bohr": radius}
    placed = [{"position": p, **site} for p, site in zip(lattice.positions.tolist(), sites, strict=True)]
    return {"cell_bohr": lattice.cell.tolist(), "sites": placed, "radius_bohr": radius}


def read(path: Path, text: str, companion: Path | None) -> Reading:
    deck = Deck(path, text)
    if "LAT" in deck and "SWS" not in deck:
        raise deck.lines[0].error(f"this KSTR deck has no atoms. Run its KGRN deck with --kstr {path}.")
    if deck.word("MODE", "3D").upper() != "3D":
        raise deck.line("MODE").error(
            "only MODE = 3D is read. For a surface, use --workflow surface on the bulk."
        )
    warnings: list[str] = []
    rows = read_rows(deck)
    shares = kgrn_alloy.share_sites(rows, warnings)
    lattice = find_lattice(deck, companion, len(shares), warnings)
    radius = deck.real("SWS")
    if not 0.01 < radius < 1000:
        raise deck.line("SWS").error(f"SWS is {radius:g}. Give the mean Wigner-Seitz radius in bohr.")
    magnetism, moments = kgrn_alloy.read_magnetism(deck, shares, warnings)
    sites: list[dict[str, Any]] = [
        {"composition": kgrn_alloy.composition(own), "moments_mub": start, "size": kgrn_alloy.site_size(own)}
        for own, start in zip(shares, moments, strict=True)
    ]
    elements = sorted({symbol for site in sites for symbol in site["composition"]} - {VACANCY})
    core = _core(deck, warnings)
    model = {
        "xc": _functional(deck, warnings),
        "full_potential": False,
        "open_core": False,
        "screening_radius": "mean",
        **magnetism,
        "core": core,
        "semicore": read_semicore(deck, elements, core == "frozen", warnings) or "none",
        **kgrn_alloy.read_screening(deck, shares, warnings),
        **read_hubbard(shares, warnings),
    }
    if deck.word("ZMSH").upper() == "F":  # the only contour that takes in the Fermi function
        model["electronic_temperature_k"] = deck.real("TFERMI")
    sections = {
        "label": deck.word("JOBNAM"),
        "structure": _structure(lattice, sites, radius),
        "model": model,
        "numerics": _numerics(deck, lattice, warnings),
    }
    count, step = deck.whole("NSWS", 1), deck.real("DSWS", 0.0)
    if count > 1 and step:
        stop = round(radius + (count - 1) * step, 10)
        sections["sweep"] = {"structure.radius_bohr": {"start": radius, "stop": stop, "count": count}}
        warnings.append(
            f"{deck.line('NSWS')}: NSWS and DSWS became a sweep of {count} radii, {radius:g} to {stop:g}."
        )
    name_the_rest(deck, rows, warnings)
    return Reading(sections, tuple(warnings))
