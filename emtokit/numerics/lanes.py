"""Numbers that carry four independent problems through a kernel at once.

They are LLVM vectors, which fill one AVX2 register, and which LLVM splits for narrower ones. With AVX-512, one
register holds the real and the imaginary parts together. Unlike numba's loop vectoriser, they keep intermediate
values in registers through a long recurrence.

In memory a real cell is `[LANES]` doubles and a complex one `[2, LANES]`. Kernels index the cells of a contiguous
array as if it were flat, with no bounds check.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen, config, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 4
WIDE = "+avx512f" in (codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES)
"""Whether numba compiles for registers that hold a whole complex cell."""
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_PAIR = ir.VectorType(ir.DoubleType(), 2 * LANES) if WIDE else ir.ArrayType(_VECTOR, 2)
_INT = ir.IntType(32)
_FUSE = ("contract",)

Parts = tuple[Any, Any]
"""Real and imaginary vectors; the second is None for a real number."""


def aligned_empty(*shape: int) -> np.ndarray:
    """Doubles that start on a cache line, so that no cell straddles two."""
    size = math.prod(shape)
    store = np.empty(size + 8)
    start = -store.__array_interface__["data"][0] % 64 // 8
    return store[start : start + size].reshape(shape)


def aligned_zeros(*shape: int) -> np.ndarray:
    cells = aligned_empty(*shape)
    cells.fill(0)
    return cells


def lane_sum(cells: np.ndarray) -> np.ndarray:
    """From complex cells [..., 2, LANES] to the complex sums of their lanes."""
    return (cells.reshape(-1, LANES) @ np.ones(LANES)).view(complex).reshape(cells.shape[:-2])


def to_cells(values: np.ndarray) -> np.ndarray:
    """Complex [..., n] as cells [..., ceil(n / LANES), 2, LANES], padded with the last value."""
    count = values.shape[-1]
    padded = values[..., np.minimum(np.arange(count + -count % LANES), count - 1)]
    padded = padded.reshape(*values.shape[:-1], -1, LANES)
    return np.ascontiguousarray(np.stack([padded.real, padded.imag], axis=-2))


def from_cells(cells: np.ndarray, count: int) -> np.ndarray:
    values = np.empty(cells[..., 0, :].shape, complex)
    values.real, values.imag = cells[..., 0, :], cells[..., 1, :]
    return values.reshape(*cells.shape[:-3], cells.shape[-3] * LANES)[..., :count]


class _Lanes(types.Type):
    def __init__(self, is_complex: bool) -> None:
        self.is_complex = is_complex
        super().__init__("ComplexLanes" if is_complex else "RealLanes")


_REAL, _COMPLEX = _Lanes(False), _Lanes(True)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _PAIR if kind.is_complex else _VECTOR)


def _picked(builder: Any, first: Any, second: Any, places: Sequence[int]) -> Any:
    """Elements of two vectors, counted through both."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(places)), list(places)))


def _splat(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), scalar, _INT(0))
    return _picked(builder, first, first, [0] * LANES)


def _parts(builder: Any, pair: Any) -> Parts:
    """The reverse of `_join`. LLVM drops the two where one follows the other."""
    if WIDE:
        real = _picked(builder, pair, pair, range(LANES))
        return real, _picked(builder, pair, pair, range(LANES, 2 * LANES))
    return builder.extract_value(pair, 0), builder.extract_value(pair, 1)


def _split(context: Any, builder: Any, value: Any, kind: Any) -> Parts:
    if kind == _REAL:
        return value, None
    if kind == _COMPLEX:
        return _parts(builder, value)
    if isinstance(kind, types.Complex):
        return _splat(builder, builder.extract_value(value, 0)), _splat(
            builder, builder.extract_value(value, 1)
        )
    return _splat(builder, context.cast(builder, value, kind, types.float64)), None


def _join(builder: Any, parts: Parts) -> Any:
    if parts[1] is None:
        return parts[0]
    return _picked(builder, *parts, range(2 * LANES)) if WIDE else cgutils.pack_array(builder, parts)


def _negative(builder: Any, a: Parts) -> Parts:
    if WIDE and a[1]:
        return _parts(builder, builder.fneg(_join(builder, a)))
    return builder.fneg(a[0]), None if a[1] is None else builder.fneg(a[1])


def _times_i(builder: Any, a: Parts) -> Parts:
    return builder.fneg(a[1]), a[0]


def _plus(builder: Any, x: Any, y: Any) -> Any:
    return x if y is None else y if x is None else builder.fadd(x, y, flags=_FUSE)


def _add(builder: Any, a: Parts, b: Parts) -> Parts:
    if WIDE and a[1] and b[1]:
        return _parts(builder, _plus(builder, _join(builder, a), _join(builder, b)))
    return _plus(builder, a[0], b[0]), _plus(builder, a[1], b[1])


def _multiply_add(builder: Any, a: Parts, b: Parts, c: Parts = (None, None)) -> Parts:
    def add_product(x: Any, y: Any, total: Any) -> Any:
        return total if x is None or y is None else _plus(builder, total, builder.fmul(x, y, flags=_FUSE))

    if WIDE and (a[1] or b[1]) and (c[1] or not c[0]):
        # a b = a Re(b) + (i a) Im(b), each with both parts of a in one register.
        a, b = (a, b) if a[1] else (b, a)
        total = add_product(_join(builder, a), _join(builder, (b[0], b[0])), _join(builder, c))
        if b[1]:
            total = add_product(_join(builder, _times_i(builder, a)), _join(builder, (b[1], b[1])), total)
        return _parts(builder, total)
    real = add_product(_negative(builder, a)[1], b[1], add_product(a[0], b[0], c[0]))
    return real, add_product(a[1], b[0], add_product(a[0], b[1], c[1]))


def _divide(builder: Any, a: Parts, b: Parts) -> Parts:
    conjugate = b[0], _negative(builder, b)[1]
    scale = builder.fdiv(ir.Constant(_VECTOR, [1.0] * LANES), _multiply_add(builder, b, conjugate)[0])
    return _multiply_add(builder, _multiply_add(builder, a, conjugate), (scale, None))


def _promoted(*kinds: Any) -> _Lanes | None:
    if not any(isinstance(k, _Lanes) for k in kinds) or not all(
        isinstance(k, _Lanes | types.Number) for k in kinds
    ):
        return None
    return _COMPLEX if any(k == _COMPLEX or isinstance(k, types.Complex) for k in kinds) else _REAL


def _lowering(emit: Callable[..., Parts]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [_split(context, builder, v, k) for v, k in zip(values, signature.args, strict=True)]
        return _join(builder, emit(builder, *operands))

    return lower


for _operator, _emit in (
    (operator.add, _add),
    (operator.sub, lambda builder, a, b: _add(builder, a, _negative(builder, b))),
    (operator.mul, _multiply_add),
    (operator.truediv, _divide),
):
    type_callable(_operator)(lambda context: lambda a, b: _promoted(a, b))
    for _operands in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(_operator, *_operands)(_lowering(_emit))


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, as one chain of fused operations."""
    kind = _promoted(a, b, c)
    return kind and (kind(a, b, c), _lowering(_multiply_add))


@intrinsic
def real_part(typing: Any, a: Any) -> Any:
    return _REAL(a), _lowering(lambda builder, a: (a[0], None))


@intrinsic
def conjugate(typing: Any, a: Any) -> Any:
    return a(a), _lowering(lambda builder, a: (a[0], _negative(builder, a)[1]))


@intrinsic
def times_i(typing: Any, a: Any) -> Any:
    return _COMPLEX(a), _lowering(_times_i)


@intrinsic
def spread(typing: Any, scalar: Any) -> Any:
    """The same number in every lane."""
    return _promoted(_REAL, scalar)(scalar), _lowering(lambda builder, a: a)  # type: ignore[misc]


def _pointer(context: Any, builder: Any, signature: Any, values: Any, kind: _Lanes) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    cells = builder.bitcast(data, context.get_value_type(kind).as_pointer())
    return builder.gep(cells, [context.cast(builder, values[1], signature.args[1], types.intp)])


def _holds_cells(array: Any) -> bool:
    return array.dtype == types.float64 and array.layout == "C"


def _loader(kind: _Lanes) -> Any:
    @intrinsic
    def load(typing: Any, array: Any, cell: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            # Read by halves, a part that fills a wide register twice can come straight from memory.
            first = builder.bitcast(_pointer(context, builder, signature, values, kind), _VECTOR.as_pointer())
            second = builder.load(builder.gep(first, [_INT(1)]), align=8) if kind.is_complex else None
            return _join(builder, (builder.load(first, align=8), second))

        return (kind(array, cell), lower) if _holds_cells(array) else None

    return load


get_real, get = _loader(_REAL), _loader(_COMPLEX)


@intrinsic
def put(typing: Any, array: Any, cell: Any, value: Any) -> Any:
    """Store a real or a complex cell."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, signature, values, value), align=8)

    return (types.none(array, cell, value), lower) if _holds_cells(array) else None
