"""Expansions of the slope matrix in omega = (z - v0) w^2."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from emtokit.hookspecs import hookimpl
from emtokit.protocols import Expansion, Slope

Mapped = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def _polynomials(terms: int, variable: Mapped) -> Mapped:
    """Chebyshev polynomials of a variable that gives its value and its derivative by omega."""
    derivative = chebyshev.chebder(np.eye(terms))

    def basis(omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, slope = variable(omega)
        values = chebyshev.chebvander(x, terms - 1)
        return values, values[..., :-1] @ derivative * slope[..., None]

    return basis


@dataclass(frozen=True)
class Conformal:
    """A polynomial in u = (sqrt(p) - sqrt(p - omega)) / (sqrt(p) + sqrt(p - omega)).

    The Taylor series of Vitos (2007) converges only within |omega| < p, where p is the first pole of S. But S is
    analytic everywhere else, apart from a cut along the real axis from p on. The square root opens that cut plane
    to a half-plane, and the fraction maps that onto the unit disc, so a series in u converges at every energy.
    The inverse is omega = 4 p u / (1 + u)^2.

    The polynomial interpolates at Chebyshev points of the real range that holds states, since a contour
    integral is only as good as the poles that it encloses.
    """

    name: str = "conformal"
    revision: int = 1
    terms: int = 8
    description: str = (
        "The default: a polynomial in a mapped energy, which also reaches deep semicore states."
    )

    def expansion(self, lowest: float, pole: float) -> Expansion:
        def to_disc(omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            root = np.sqrt(1 - omega / pole)
            return (1 - root) / (1 + root), 1 / (pole * root * (1 + root) ** 2)

        bottom, top = to_disc(np.array([lowest, 0.65 * pole]))[0]
        middle, half = (top + bottom) / 2, (top - bottom) / 2

        def variable(omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            u, slope = to_disc(omega)
            return (u - middle) / half, slope / half

        u = middle + half * chebyshev.chebpts1(self.terms)
        nodes, basis = 4 * pole * u / (1 + u) ** 2, _polynomials(self.terms, variable)
        return Expansion(nodes, np.linalg.inv(basis(nodes)[0]), basis)


def _hermite(centres: list[float], orders: list[int], pole: float) -> Expansion:
    """The polynomial with the derivatives of S, up to these orders, at each centre."""
    middle, half = float(np.mean(centres)), (pole + np.ptp(centres)) / 2
    basis = _polynomials(
        sum(orders) + len(orders), lambda omega: ((omega - middle) / half, np.full_like(omega, 1 / half))
    )
    circle = np.exp(1j * np.pi * (2 * np.arange(16) + 1) / 16)
    nodes = np.concatenate([centre + (pole - centre) / 4 * circle for centre in centres])
    one_centre = [circle ** -np.arange(order + 1)[:, None] for order in orders]
    cauchy = np.vstack([np.kron(np.eye(len(centres))[i], rows) for i, rows in enumerate(one_centre)])
    return Expansion(nodes, np.linalg.solve(cauchy @ basis(nodes)[0], cauchy), basis)


@dataclass(frozen=True)
class Taylor:
    """The series around omega = 0. It converges only for |omega| < p, so not for semicore states."""

    name: str = "taylor"
    revision: int = 1
    description: str = "The Taylor series around the muffin-tin zero. It does not reach semicore states."

    def expansion(self, lowest: float, pole: float) -> Expansion:
        return _hermite([0.0], [7], pole)


@dataclass(frozen=True)
class TwoCenter:
    """Derivatives at omega = 0 and near the lowest states (Vitos 2007, section 3.4.3)."""

    name: str = "two-center"
    revision: int = 1
    description: str = "Derivatives at the muffin-tin zero and near the lowest states, as in Vitos (2007)."

    def expansion(self, lowest: float, pole: float) -> Expansion:
        return _hermite([0.0, 0.75 * lowest], [6, 4], pole)


@hookimpl
def emtokit_slope() -> list[Slope]:
    return [Conformal(), Taylor(), TwoCenter()]
