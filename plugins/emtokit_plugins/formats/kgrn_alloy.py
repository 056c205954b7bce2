"""From a KGRN deck's rows to compositions, magnetism and screening."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from emtokit.structure import VACANCY
from emtokit.toolkit import quoted
from emtokit_plugins.formats.deck import Deck
from emtokit_plugins.formats.kgrn_atoms import Row

Share = tuple[Row, float]
"""A row and its fraction of its site."""


def mean(pairs: Iterable[tuple[float, float]]) -> float:
    """Of values with their weights."""
    values, weights = zip(*pairs, strict=True)
    return round(math.fsum(v * w for v, w in zip(values, weights, strict=True)) / math.fsum(weights), 10)


def share_sites(rows: list[Row], warnings: list[str]) -> list[list[Share]]:
    """[site]. Concentrations are normalised, so they may be in percent."""
    sites = []
    for site in range(1, max(row.site for row in rows) + 1):
        here = [row for row in rows if row.site == site]
        if not here:
            raise rows[-1].line.error(f"no row has IQ = {site}. Give every site a row; an empty one is Va.")
        total = math.fsum(row.concentration for row in here)
        if total == 0:
            if len(here) > 1:
                raise here[0].line.error(f"every CONC on site {site} is zero. Give one of them a share.")
            warnings.append(
                f"{here[0].line}: CONC is zero, but the row is alone on its site, so it fills it."
            )
            sites.append([(here[0], 1.0)])
            continue
        if not any(math.isclose(total, whole, rel_tol=0.01) for whole in (1, 100)):
            warnings.append(
                f"{here[0].line}: CONC sums to {total:g} on site {site}, and was normalised to 1."
            )
        warnings += [
            f"{row.line}: {row.element} has CONC = 0 and is left out. To study it as an impurity, give it "
            "1e-8."
            for row in here
            if row.concentration == 0
        ]
        sites.append([(row, row.concentration / total) for row in here if row.concentration > 0])
    return sites


def by_element(shares: list[Share]) -> dict[str, list[Share]]:
    groups: dict[str, list[Share]] = {}
    for share in shares:
        groups.setdefault(share[0].element, []).append(share)
    return groups


def composition(shares: list[Share]) -> dict[str, float]:
    return {e: float(f"{math.fsum(c for _, c in own):.12g}") for e, own in by_element(shares).items()}


def site_size(shares: list[Share]) -> float:
    return mean((row.values.get("ws(wst)") or 1.0, c) for row, c in shares)


def _moment(row: Row) -> float:
    return -row.moment if abs(row.values.get("teta", 0)) == 180 else row.moment


def _majority(shares: list[Share]) -> tuple[float, float]:
    """One element's starting moment on one site, and the share of it that points the other way."""
    up, down = ([(_moment(row), c) for row, c in shares if sign * _moment(row) > 0] for sign in (1, -1))
    if not up or not down:
        return mean((_moment(row), c) for row, c in shares), 0.0
    more, fewer = sorted((up, down), key=lambda side: -round(sum(c for _, c in side), 9))
    return mean(more), sum(c for _, c in fewer) / sum(c for _, c in up + down)


def _warn_of_merged_rows(sites: list[list[Share]], warnings: list[str]) -> None:
    for shares in sites:
        for symbol, own in by_element(shares).items():
            if symbol != VACANCY and len({abs(row.moment) for row, _ in own}) > 1:
                warnings.append(
                    f"{own[0][0].line}: {symbol} has rows with different sizes of SPLT on one site. They "
                    "become one component, so high and low spins are not mixed."
                )


def _disorder(states: list[dict[str, tuple[float, float]]], warnings: list[str]) -> dict[str, Any]:
    shares = [share for site in states for _, share in site.values() if share]
    if not shares:
        return {"magnetism": "fm"}
    reversed_fraction = round(sum(shares) / len(shares), 9)
    # A last digit that differs only makes the concentrations add up.
    reversed_fraction = 0.5 if min(shares) > 0.495 else reversed_fraction
    if max(shares) - min(shares) > 0.005:
        warnings.append(
            "The deck's elements have different shares of reversed SPLT. All are given the mean, "
            f"{reversed_fraction:g}."
        )
    if ordered := sorted(
        {e for site in states for e, (moment, share) in site.items() if moment and not share}
    ):
        warnings.append(
            f"{', '.join(ordered)}: the deck has one direction of SPLT, but under DLM every element gets "
            "both."
        )
    return {
        "magnetism": "dlm",
        **({} if reversed_fraction == 0.5 else {"reversed_fraction": reversed_fraction}),
    }


def _fixed_local(sites: list[list[Share]], dlm: bool, warnings: list[str]) -> dict[str, float]:
    fixed = {}
    for symbol, own in by_element([share for shares in sites for share in shares]).items():
        held = [abs(_moment(row)) if dlm else _moment(row) for row, _ in own if row.fixed]
        if not held or symbol == VACANCY:
            continue
        if len(held) < len(own) or len(set(held)) > 1:
            warnings.append(
                f"{own[0][0].line}: Fix is not honoured for {symbol}, whose moments are left free. A fixed "
                "moment must be the same in all rows of an element."
            )
        else:
            fixed[symbol] = held[0]
    return fixed


def _fixed_total(deck: Deck, sites: int, model: dict[str, Any], warnings: list[str]) -> dict[str, float]:
    moment = deck.real("MMOM", 0.0)
    if moment == 0 and model["magnetism"] == "dlm" and "reversed_fraction" not in model:
        return {}  # that is so by symmetry
    if moment and sites > 1:
        warnings.append(
            f"{deck.line('MMOM')}: MMOM is taken as the moment of the cell, {moment / sites:g} a site."
        )
    return {"fixed_moment_mub": moment / sites}


def read_magnetism(
    deck: Deck, sites: list[list[Share]], warnings: list[str]
) -> tuple[dict[str, Any], list[dict[str, float]]]:
    """The keys of [model], and each site's starting moments where they differ between sites."""
    mode, rows = deck.word("AFM", "P"), [row for shares in sites for row, _ in shares]
    if mode.upper() not in ("P", "F", "M", "A"):
        raise deck.line("AFM").error(f"AFM is {quoted(mode)}. Choose from P, F, M and m.")
    total_is_fixed = mode == "M" or deck.word("FSM").upper() == "Y"
    if deck.real("MMOM", 0.0) and (mode.upper() == "P" or not total_is_fixed):
        warnings.append(f"{deck.line('MMOM')}: MMOM is not used, since AFM = {mode} does not fix the moment.")
    if mode.upper() == "P":
        if any(row.moment for row in rows):
            warnings.append(f"{deck.line('AFM')}: AFM is P, so the run is non-magnetic and SPLT is not used.")
        return {"magnetism": "none"}, [{} for _ in sites]
    if mode.upper() == "A":
        warnings.append(f"{deck.line('AFM')}: AFM = A is read as F, with the signs of SPLT giving the order.")
    if tilted := next((row for row in rows if row.values.get("teta", 0) % 180), None):
        warnings.append(
            f"{tilted.line}: Teta and Phi are not used. Give the sites a direction in a TOML input."
        )
    states = [
        {e: _majority(own) for e, own in by_element(shares).items() if e != VACANCY} for shares in sites
    ]
    _warn_of_merged_rows(sites, warnings)
    model = _disorder(states, warnings)
    moments = [{symbol: moment for symbol, (moment, _) in site.items()} for site in states]
    common = {symbol: moment for site in moments for symbol, moment in site.items()}
    if all(common[symbol] == moment for site in moments for symbol, moment in site.items()):
        model["moments_mub"], moments = common, [{} for _ in sites]
    if not any(row.moment for row in rows):
        warnings.append(
            f"{deck.line('AFM')}: every SPLT is zero, so no moment will form unless one is fixed."
        )
    if total_is_fixed:
        model |= _fixed_total(deck, len(sites), model, warnings)
    held = next((row for row in rows if row.fixed), None)
    if held and (mode == "m" or "a_scr" in held.values):  # the Lyngby dialect needs no switch
        model["fixed_moments_mub"] = _fixed_local(sites, model["magnetism"] == "dlm", warnings)
    elif held:
        warnings.append(f"{held.line}: Fix is Y, but it holds a moment only with AFM = m, so it is not used.")
    return model, moments


def read_screening(deck: Deck, sites: list[list[Share]], warnings: list[str]) -> dict[str, float]:
    # Only a shared site is screened, so the others' numbers do not count.
    shares = [s for site in sites if len(composition(site)) > 1 for s in site] or sites[0]
    if "a_scr" not in shares[0][0].values:
        return {"screening_alpha": deck.real("ALPCPA")} if "ALPCPA" in deck else {}
    model = {}
    for heading, key in (("a_scr", "screening_alpha"), ("b_scr", "screening_beta")):
        values = [(row.values.get(heading, 1.0), c) for row, c in shares]
        model[key] = mean(values)
        if len({value for value, _ in values}) > 1:
            warnings.append(
                f"{shares[0][0].line}: {heading} differs between rows. All get the mean, {model[key]:g}."
            )
    return model
