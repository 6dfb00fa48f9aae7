"""Several float32 values as one number, for compiled kernels. Each is a *lane* of a CPU's vector.

Arithmetic on `Lanes` becomes LLVM vector code, so kernels do not depend on the auto-vectoriser.
There are sixteen lanes with AVX-512 and eight otherwise: one AVX2 register, or two SSE or NEON.
A scalar beside `Lanes` is repeated across them.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# Numba keys its cache on the same features, so code of one width never meets arrays of the other.
_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
WIDTH = 16 if "+avx512f" in _FEATURES else 8
FLOATS, INTEGERS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
FUSE = ("contract",)


def aligned(*shape: int) -> np.ndarray:
    """Zeros with a last axis of lanes, of which no vector straddles two lines of the cache."""
    room = np.zeros(math.prod(shape) * WIDTH + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][: len(room) - 16].reshape(*shape, WIDTH)


class LanesType(types.Type):
    """Numba's name for the vector."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


Lanes = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, FLOATS)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, FLOATS.as_pointer()), [row], source_etype=FLOATS)


def _holds_lanes(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """Row `row` of a contiguous float32 array seen as (rows, WIDTH). Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4, typ=FLOATS)

    return (Lanes(array, row), generate) if _holds_lanes(array) else None


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(array, row, Lanes), generate) if _holds_lanes(array) else None


@intrinsic
def prefetch(typing: Any, array: Any, row: Any) -> Any:
    """Ask for a row, as `load` counts them, to be brought into the cache. It need not exist."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        hints = [ir.IntType(32)(hint) for hint in (0, 3, 1)]  # to read, soon, as data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(hint.type for hint in hints)])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(fetch, [address, *hints])

    return types.void(array, row), generate


@intrinsic
def any_above(typing: Any, x: Any, y: Any) -> Any:
    """Whether x > y in any lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered(">", *arguments), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(Lanes, Lanes), generate


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == Lanes:
        return value
    single = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(FLOATS(ir.Undefined), single, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, INTEGERS([0] * WIDTH))


def _unary(build: Callable[[Any, Any], Any]) -> Any:
    def define(typing: Any, x: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return build(builder, _as_lanes(context, builder, arguments[0], x))

        return Lanes(x), generate

    return intrinsic(define)


def _binary(build: Callable[[Any, Any, Any], Any]) -> Any:
    def define(typing: Any, x: Any, y: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            left = _as_lanes(context, builder, arguments[0], x)
            return build(builder, left, _as_lanes(context, builder, arguments[1], y))

        return Lanes(x, y), generate

    return intrinsic(define)


def _floats(value: float) -> Any:
    return FLOATS([value] * WIDTH)


def _integers(value: int) -> Any:
    return INTEGERS([value] * WIDTH)


def _call(builder: Any, name: str, x: Any) -> Any:
    kind = ir.FunctionType(FLOATS, [FLOATS])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32"), [x]
    )


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    value = _floats(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value = builder.fadd(builder.fmul(value, x, flags=FUSE), _floats(coefficient), flags=FUSE)
    return value


def _maximum(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, y), y, x)  # keeps a NaN in x


def _minimum(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), y, x)


def _log2(builder: Any, x: Any) -> Any:
    """x = 2^e m with m in [√½, √2), and log m = 2 atanh((m - 1) / (m + 1)) by its series."""
    bits = builder.bitcast(x, INTEGERS)
    exponent = builder.ashr(builder.sub(bits, _integers(0x3F3504F3)), _integers(23))
    m = builder.bitcast(builder.sub(bits, builder.shl(exponent, _integers(23))), FLOATS)
    t = builder.fdiv(builder.fsub(m, _floats(1.0)), builder.fadd(m, _floats(1.0)))
    terms = [2 / math.log(2) / odd for odd in (1, 3, 5, 7)]
    series = builder.fmul(t, _polynomial(builder, builder.fmul(t, t), terms), flags=FUSE)
    return builder.fadd(series, builder.sitofp(exponent, FLOATS), flags=FUSE)


def _exp2(builder: Any, x: Any) -> Any:
    """2^x = 2^k 2^f with k = round(x), which adding 1.5 * 2^23 leaves in the lowest bits."""
    x = _minimum(builder, _maximum(builder, x, _floats(-100.0)), _floats(126.0))
    # Numba lets LLVM reorder arithmetic that has no flags of its own, which would make f zero.
    shifted = builder.fadd(x, _floats(1.5 * 2**23), flags=FUSE)
    whole = builder.fsub(shifted, _floats(1.5 * 2**23), flags=FUSE)
    fraction = builder.fsub(x, whole, flags=FUSE)
    terms = [math.log(2) ** power / math.factorial(power) for power in range(6)]
    value = builder.bitcast(_polynomial(builder, fraction, terms), INTEGERS)
    scale = builder.shl(builder.bitcast(shifted, INTEGERS), _integers(23))
    return builder.bitcast(builder.add(value, scale), FLOATS)


def _times_sign(builder: Any, x: Any, y: Any) -> Any:
    signed = builder.select(builder.fcmp_ordered("<", y, _floats(0.0)), builder.fneg(x), x)
    return builder.select(builder.fcmp_ordered("==", y, _floats(0.0)), _floats(0.0), signed)


repeat = _unary(lambda builder, x: x)
absolute = _unary(lambda builder, x: _call(builder, "fabs", x))
sqrt = _unary(lambda builder, x: _call(builder, "sqrt", x))
log2 = _unary(_log2)  # for positive, normal x; right to 1e-7
exp2 = _unary(_exp2)  # x is clipped to [-100, 126]; right to 4 parts in a million
maximum = _binary(_maximum)
minimum = _binary(_minimum)
times_sign = _binary(_times_sign)  # x sign(y), with sign(0) = 0


def _operator(instruction: str, *symbols: Any) -> None:
    """Lowered in place, since each `overload` would be compiled as a function of its own."""

    def typer(context: Any) -> Any:
        return lambda x, y: Lanes if Lanes in (x, y) else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        left, right = (_as_lanes(context, builder, *pair) for pair in pairs)
        return getattr(builder, instruction)(left, right, flags=FUSE)

    for symbol in symbols:
        type_callable(symbol)(typer)
        for kinds in (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes):
            lower_builtin(symbol, *kinds)(generate)


_operator("fadd", operator.add, operator.iadd)
_operator("fsub", operator.sub, operator.isub)
_operator("fmul", operator.mul, operator.imul)
_operator("fdiv", operator.truediv, operator.itruediv)
