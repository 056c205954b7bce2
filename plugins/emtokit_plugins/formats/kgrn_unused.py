"""The settings of a KGRN deck that are not honoured. None that can move a result is dropped without a word."""

from __future__ import annotations

from emtokit_plugins.formats.deck import Deck
from emtokit_plugins.formats.kgrn_atoms import Row

# Key: the values that need no word, and what happens to any other.
_NOT_HONOURED = {
    "FUNC": ("SCA", "The potential here is always that of the spherical cell approximation."),
    "FIXG": ("2", "The muffin-tin zero here is the mean potential on the spheres' surfaces."),
    "OPS": ("N", "It has no counterpart here."),
    "DMFT": ("N", "There is no dynamical mean field here. U and J give a static Hubbard term."),
    "FRC": ("N", "Forces are not computed."),
    "SHF": ("0", "Stress tensors are not computed."),
    "DOS": ("N", "Add --workflow dos for the density of states."),
    "GPM": ("N", "Add --workflow gpm for the effective interactions."),
    "IWAT": ("0", "Free atoms here have no Watson sphere."),
}
_ZERO_OR_WARN = {
    "VMTZ": "The muffin-tin zero is not shifted.",
    **dict.fromkeys(("QX", "QY", "QZ"), "For a spiral, set model.magnetism and model.wavevector."),
}
_READ = "JOBNAM MODE AFM FSM MMOM SOFC KMSH IBZ NKX NKY NKZ SWS NSWS DSWS ALPCPA IEX NITER"
# These steer the output, the search for the solution or the free atom, and leave a converged result alone.
_HARMLESS = """
    HP MSGL STRT FCD NPRN NPRNA STMP NCPU NT MNTA NLIN NCPA FBZ KMSH2 IBZ2 NKX2 NKY2 NKZ2 NZD IMAGZ
    AMIX EFMIX VMIX VMIXATM TOLE TOLEF TOLCPA EFGS HX NX NZ0 NES RWAT RMAX TEST TESTE TESTY TESTV
    IZ NORB ION CONFIG
"""
_CHOSEN_HERE = "EXPAN CRT LMAXH LMAXT NFI ZMSH NZ1 NZ2 NZ3 NRES DEPTH EPS ELIM TFERMI KPOLE NP DX DR1"
_KNOWN_COLUMNS = "iq it ita nz nrm conc sm(s) s(ws) ws(wst) qtr splt a_scr b_scr teta phi"


def _name_columns(rows: list[Row], warnings: list[str]) -> None:
    for heading, name, outcome in (
        ("sm(s)", "Sm(s)", "is not honoured. There is one muffin-tin zero"),
        ("s(ws)", "S(ws)", "is not honoured. Set numerics.sphere_sizes for unequal spheres"),
        ("ws(wst)", "WS(wst)", "became the site's size, which moves its cell's boundaries too"),
    ):
        if row := next((row for row in rows if row.values.get(heading, 1) not in (0, 1)), None):
            warnings.append(f"{row.line}: {name} = {row.values[heading]:g} {outcome}.")
    for heading in sorted(rows[0].values.keys() - set(_KNOWN_COLUMNS.split())):
        if row := next((row for row in rows if row.values[heading]), None):
            warnings.append(f"{row.line}: the column {heading.upper()[:20]} is not known, and is not used.")


def name_the_rest(deck: Deck, rows: list[Row], warnings: list[str]) -> None:
    for key, (usual, instead) in _NOT_HONOURED.items():
        if deck.word(key, usual).upper() != usual:
            warnings.append(f"{deck.line(key)}: {key} = {deck.word(key)} is not honoured. {instead}")
    for key, instead in _ZERO_OR_WARN.items():
        if deck.real(key, 0.0):
            warnings.append(f"{deck.line(key)}: {key} = {deck.word(key)} is not honoured. {instead}")
    _name_columns(rows, warnings)
    chosen = [key for key in deck.names() if key in _CHOSEN_HERE.split()]
    if deck.word("ZMSH").upper() == "F":
        chosen.remove("TFERMI")
    if chosen:
        warnings.append(
            "emtokit chooses its own contour, expansions and radial mesh, so these settings are not used: "
            f"{deck.listing(chosen)}."
        )
    known = {*_READ.split(), *_HARMLESS.split(), *_CHOSEN_HERE.split(), *_NOT_HONOURED, *_ZERO_OR_WARN}
    deck.name_unknown_keys(known, warnings)
