"""Forward differentiation of NumPy expressions, so that a functional is written once, as its energy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# The derivative by each argument, from the result and the arguments.
_RULES: dict[np.ufunc, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda f, a, b: 1.0, lambda f, a, b: 1.0),
    np.subtract: (lambda f, a, b: 1.0, lambda f, a, b: -1.0),
    np.multiply: (lambda f, a, b: b, lambda f, a, b: a),
    np.divide: (lambda f, a, b: 1 / b, lambda f, a, b: -f / b),
    np.power: (lambda f, a, b: b * a ** (b - 1), lambda f, a, b: f * np.log(a)),
    np.negative: (lambda f, a: -1.0,),
    np.square: (lambda f, a: 2 * a,),
    np.sqrt: (lambda f, a: 0.5 / f,),
    np.cbrt: (lambda f, a: f / (3 * a),),
    np.exp: (lambda f, a: f,),
    np.expm1: (lambda f, a: f + 1,),
    np.log: (lambda f, a: 1 / a,),
    np.log1p: (lambda f, a: 1 / (1 + a),),
    np.arctan: (lambda f, a: 1 / (1 + a * a),),
}


class Dual(NDArrayOperatorsMixin):
    """Values [point] with their derivatives [variable, point]."""

    def __init__(self, value: np.ndarray, slopes: np.ndarray) -> None:
        self.value, self.slopes = value, slopes

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arguments: Any, **keywords: Any) -> Any:
        if method != "__call__" or keywords or ufunc not in _RULES:
            return NotImplemented
        values = [value_of(argument) for argument in arguments]
        result = ufunc(*values)
        first, *rest = (
            rule(result, *values) * argument.slopes
            for rule, argument in zip(_RULES[ufunc], arguments, strict=True)
            if isinstance(argument, Dual)
        )
        return Dual(result, sum(rest, first))


def value_of(number: Any) -> Any:
    """The plain array behind a number that may carry derivatives."""
    return number.value if isinstance(number, Dual) else number


def variables(values: Sequence[np.ndarray]) -> list[Dual]:
    """Arrays [point] that carry their derivatives by each other through NumPy's arithmetic."""
    return [Dual(value, seed[:, None]) for value, seed in zip(values, np.eye(len(values)), strict=True)]
