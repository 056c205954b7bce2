"""The uniform electron gas. Correlation energies are per electron, in Ry."""

from __future__ import annotations

import numpy as np

from emtokit.toolkit import value_of
from emtokit_plugins.xc.base import Field

_CURVATURE = 4 / (9 * (2 ** (1 / 3) - 1))
"""Of the spin interpolation at zero polarisation."""


def exchange(density: Field) -> Field:
    """The energy per volume of one spin."""
    return -1.5 * (6 / np.pi) ** (1 / 3) * density * np.cbrt(density)


def _gas(up: Field, down: Field) -> tuple[Field, Field, Field]:
    """r_s, the polarisation, and the exchange-like interpolation between zero and full polarisation."""
    total = up + down
    more, less = 2 * up / total, 2 * down / total
    interpolation = (more * np.cbrt(more) + less * np.cbrt(less) - 2) / (2 ** (4 / 3) - 2)
    return np.cbrt(3 / (4 * np.pi) / total), more - 1, interpolation


def _with_stiffness(zeta: Field, f: Field, unpolarised: Field, polarised: Field, stiffness: Field) -> Field:
    fourth = np.square(np.square(zeta))
    return unpolarised + f * (stiffness / _CURVATURE * (1 - fourth) + (polarised - unpolarised) * fourth)


def perdew_wang(up: Field, down: Field) -> Field:
    """Phys. Rev. B 45, 13244."""
    rs, zeta, f = _gas(up, down)
    x = np.sqrt(rs)

    def fit(a: float, alpha: float, b1: float, b2: float, b3: float, b4: float) -> Field:
        return -4 * a * (1 + alpha * rs) * np.log1p(1 / (2 * a) / (x * (b1 + x * (b2 + x * (b3 + x * b4)))))

    return _with_stiffness(
        zeta,
        f,
        fit(0.031091, 0.21370, 7.5957, 3.5876, 1.6382, 0.49294),
        fit(0.015545, 0.20548, 14.1189, 6.1977, 3.3662, 0.62517),
        -fit(0.016887, 0.11125, 10.357, 3.6231, 0.88026, 0.49671),
    )


def perdew_zunger(up: Field, down: Field) -> Field:
    """Phys. Rev. B 23, 5048."""
    rs, _, f = _gas(up, down)
    dense, x, log = value_of(rs) < 1, np.sqrt(rs), np.log(rs)

    def fit(gamma: float, b1: float, b2: float, a: float, b: float, c: float, d: float) -> Field:
        return 2 * (dense * (a * log + b + rs * (c * log + d)) + ~dense * gamma / (1 + b1 * x + b2 * rs))

    unpolarised = fit(-0.1423, 1.0529, 0.3334, 0.0311, -0.048, 0.0020, -0.0116)
    return unpolarised + f * (fit(-0.0843, 1.3981, 0.2611, 0.01555, -0.0269, 0.0007, -0.0048) - unpolarised)


def vosko_wilk_nusair(up: Field, down: Field) -> Field:
    """Can. J. Phys. 58, 1200: the fit to Ceperley and Alder's data, often called VWN5."""
    rs, zeta, f = _gas(up, down)
    x = np.sqrt(rs)

    def fit(a: float, x0: float, b: float, c: float) -> Field:
        q, quadratic = np.sqrt(4 * c - b * b), rs + b * x + c
        angle = 2 / q * np.arctan(q / (2 * x + b))
        shifted = np.log(np.square(x - x0) / quadratic) + (b + 2 * x0) * angle
        return a * (np.log(rs / quadratic) + b * angle - b * x0 / (x0 * x0 + b * x0 + c) * shifted)

    return _with_stiffness(
        zeta,
        f,
        fit(0.0621814, -0.10498, 3.72744, 12.9352),
        fit(0.0310907, -0.32500, 7.06042, 18.0578),
        fit(-1 / (3 * np.pi**2), -0.0047584, 1.13107, 13.0045),
    )
