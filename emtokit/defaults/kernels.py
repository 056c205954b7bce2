"""Simulated annealing of a cell's pair counts."""

from __future__ import annotations

import numpy as np

from emtokit.numerics.jit import inlined, kernel


@inlined
def _replace(
    species: np.ndarray, site: int, new: int, neighbours: np.ndarray, shells: np.ndarray, errors: np.ndarray
) -> None:
    old = species[site]
    for bond in range(neighbours.shape[1]):
        other = neighbours[site, bond]
        if other < 0:
            break
        shell, there = shells[site, bond], species[other]
        if other == site:  # In a small cell, a site is its own neighbour.
            errors[shell, old, old] -= 1
            errors[shell, new, new] += 1
            continue
        errors[shell, old, there] -= 1
        errors[shell, there, old] -= 1
        errors[shell, new, there] += 1
        errors[shell, there, new] += 1
    species[site] = new


@kernel
def anneal(
    species: np.ndarray, neighbours: np.ndarray, shells: np.ndarray, errors: np.ndarray, weights: np.ndarray,
    swaps: np.ndarray, allowances: np.ndarray,
) -> float:  # fmt: skip
    """Try the `swaps` [step, 2] in turn, and leave the best `species` [site] that were met. Returns their cost.

    `neighbours` and `shells` are [site, bond], padded with -1. `errors` [shell, species, species'] are the counts of
    directed bonds less their targets. A swap is kept if it raises the weighted squares by less than its allowance.
    """
    best, cost, least = species.copy(), np.inf, np.inf
    for step in range(len(swaps)):
        i, j = swaps[step]
        a, b = species[i], species[j]
        if a == b:
            continue
        _replace(species, i, b, neighbours, shells, errors)
        _replace(species, j, a, neighbours, shells, errors)
        new = 0.0
        for shell in range(len(errors)):
            for x in range(errors.shape[1]):
                for y in range(errors.shape[2]):
                    new += weights[shell] * errors[shell, x, y] ** 2
        if new > cost + allowances[step]:
            _replace(species, i, a, neighbours, shells, errors)
            _replace(species, j, b, neighbours, shells, errors)
            continue
        cost = new
        if cost < least:
            least = cost
            for site in range(len(species)):
                best[site] = species[site]
    for site in range(len(species)):
        species[site] = best[site]
    return least
