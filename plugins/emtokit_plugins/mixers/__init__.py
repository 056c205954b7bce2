"""Mixers of the potential. The core screens the residual first, so their steps can be long."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from emtokit.hookspecs import hookimpl
from emtokit.protocols import Mixer

if TYPE_CHECKING:
    from emtokit_plugins.mixers.options import Options

Update = Callable[[np.ndarray, np.ndarray], np.ndarray]

_DRIFT_PER_RY, _MOST_DRIFT = 5.0, 0.1
"""How much the residual's slope may have changed since a point, for each Ry of distance from it; and at most.
The slope of a stiff mode is about 1, and that of a moment near its onset a few hundredths."""


@dataclass(frozen=True)
class _Damped:
    damping: float = field(default=1.0, kw_only=True)

    @property
    def options(self) -> type[Options]:
        """Imported late, so that a worker starts without pydantic."""
        from emtokit_plugins.mixers.options import Options

        return Options

    def configured(self, options: Options) -> Self:
        return replace(self, damping=options.damping)


@dataclass(frozen=True)
class Linear(_Damped):
    name: str = "linear"
    revision: int = 1
    description: str = "A fixed share of the residual. It is slow, but never settles on an unstable solution."

    def start(self) -> Update:
        return lambda current, residual: current + 0.3 * self.damping * residual


class _DownhillHistory:
    """Anderson's method, with the directions in which the loop is unstable reversed.

    The plain method seeks any root, or any dip of the residual. Near a magnetic transition it thus climbs to
    saddle points, or stalls where there is no solution at all.

    The slope of such a soft mode also changes along the way, so distant steps misstate it. The fit is therefore
    damped by the error that each step's slope may have by now. That leaves what was learnt of the stiff modes.
    """

    def __init__(self, step: float, depth: int) -> None:
        self._step = step
        self._past: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=depth + 1)

    def __call__(self, current: np.ndarray, residual: np.ndarray) -> np.ndarray:
        self._past.append((current, residual))
        inputs, residuals = map(np.array, zip(*self._past, strict=True))
        moves, changes = np.diff(inputs, axis=0), np.diff(residuals, axis=0)
        scale = 1 / np.maximum(np.linalg.norm(changes, axis=1, keepdims=True), 1e-150)
        moves, changes = moves * scale, changes * scale
        drifts = np.minimum(_DRIFT_PER_RY * np.linalg.norm(inputs[:-1] - current, axis=1), _MOST_DRIFT)
        errors = drifts * np.linalg.norm(moves, axis=1)
        fit = np.linalg.inv(changes @ changes.T + np.diag(1e-5 + errors**2))
        shares = fit @ (changes @ residual)
        # The inverse Jacobian within the history. At a stable solution its eigenvalues are negative.
        values, vectors = np.linalg.eig(fit @ (changes @ moves.T))
        downhill = shares
        if (values.real > 0).any():
            downhill = (
                vectors @ (np.where(values.real > 0, -1, 1) * np.linalg.lstsq(vectors, shares)[0])
            ).real
        return current - downhill @ moves + self._step * (residual - shares @ changes)


@dataclass(frozen=True)
class Anderson(_Damped):
    name: str = "anderson"
    revision: int = 2
    description: str = "Anderson's method, turned downhill where the loop is unstable. It suits most runs."

    def start(self) -> Update:
        return _DownhillHistory(step=0.6 * self.damping, depth=20)


class _InverseJacobian:
    """Broyden's second method: each step adds a rank-one term that meets the latest secant condition."""

    def __init__(self, step: float) -> None:
        self._step = step
        self._terms: list[tuple[np.ndarray, np.ndarray]] = []
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def _apply(self, residual: np.ndarray) -> np.ndarray:
        return sum((u * (v @ residual) for u, v in self._terms), self._step * residual)

    def __call__(self, current: np.ndarray, residual: np.ndarray) -> np.ndarray:
        if self._last is not None and (change := residual - self._last[1]).any():
            self._terms.append((self._last[0] - current - self._apply(change), change / (change @ change)))
        self._last = current, residual
        return current + self._apply(residual)


@dataclass(frozen=True)
class Broyden(_Damped):
    name: str = "broyden"
    revision: int = 1
    description: str = "Broyden's second method."

    def start(self) -> Update:
        return _InverseJacobian(step=0.5 * self.damping)


@hookimpl
def emtokit_mixer() -> list[Mixer]:
    return [Linear(), Anderson(), Broyden()]
