"""The U and J, in eV, that follow the usual columns in the decks of KGRN's DMFT branch."""

from __future__ import annotations

from typing import Any

from emtokit.structure import VACANCY
from emtokit.toolkit import shells, usual_valence
from emtokit_plugins.formats.kgrn_alloy import Share, by_element, mean
from emtokit_plugins.formats.kgrn_atoms import Row


def _shell(symbol: str) -> str | None:
    """The shell on which model.hubbard_ev acts."""
    if symbol == VACANCY or not any(shell.l > 1 for shell in shells(symbol)):
        return None
    return "f" if any(label.endswith("f") for label in usual_valence(symbol)) else "d"


def _by_shell(row: Row, usual: str | None) -> dict[str, tuple[float, float]]:
    """U and J where either is not zero. A row has one pair, or U for each of s, p, d and f, and then J."""
    if not any(row.hubbard):
        return {}
    if len(row.hubbard) not in (2, 6, 8):
        raise row.line.error(
            f"{len(row.hubbard)} numbers follow the last column. Give Hubbard's U and J, or U for each of s, p, d "
            "and f and then each J."
        )
    count = len(row.hubbard) // 2
    letters = "spdf" if count > 1 else row.hubbard_shell or usual or "d"
    pairs = zip(row.hubbard[:count], row.hubbard[count:], strict=True)
    return {letter: pair for letter, pair in zip(letters, pairs, strict=False) if any(pair)}


def read_hubbard(sites: list[list[Share]], warnings: list[str]) -> dict[str, Any]:
    """The key of [model], if the deck has a U."""
    table = {}
    for symbol, shares in by_element([share for site in sites for share in site]).items():
        shell, line = _shell(symbol), shares[0][0].line
        given = [_by_shell(row, shell) for row, _ in shares]
        if others := sorted({letter for each in given for letter in each} - {shell}):
            warnings.append(
                f"{line}: Hubbard's U on the {' and '.join(others)} shell of {symbol} is not honoured. It acts "
                "only on an element's f shell if that is open, and otherwise on its d shell."
            )
        pairs = [each.get(shell or "", (0.0, 0.0)) for each in given]
        if not any(map(any, pairs)):
            continue
        fractions = [fraction for _, fraction in shares]
        u, j = (mean(zip(values, fractions, strict=True)) for values in zip(*pairs, strict=True))
        table[symbol] = {"u": u, "j": j}
        differ = " They differ between its rows, which all get the mean." if len(set(pairs)) > 1 else ""
        warnings.append(
            f"{line}: the Hubbard U and J of {symbol} became model.hubbard_ev, with U = {u:g} and J = {j:g} eV on "
            f"its {shell} shell.{differ} This is static DFT+U in the fully localised limit, and its projector "
            "differs from the Fortran code's, so the same U gives somewhat different results."
        )
    return {"hubbard_ev": table} if table else {}
