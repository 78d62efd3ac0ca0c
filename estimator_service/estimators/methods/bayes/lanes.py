"""Eight single-precision numbers as one value in a kernel, with a logarithm and an exponential.

A flow's posterior has a few dozen nodes. On loops that short the compiler's own vectoriser spends
more on set-up and remainders than on arithmetic, and it cannot vectorise libm. LLVM splits these
vectors to suit the processor. Everything here works only inside compiled code.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from whale_base.kernels import kernel

LANES = 8
Lanes: TypeAlias = Any
"""Takes +, -, * and / with another such value or with a number."""
Singles = NDArray[np.float32]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_LN2 = 0.6931471805599453
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_LANES = type("LanesType", (types.Type,), {"__module__": __name__})("lanes")
register_model(type(_LANES))(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))

# These functions allocate nothing, so they can do without Numba's reference counts, which would
# cost an atomic operation for every array of every tuple in every call.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def lane_kernel(function: _Function) -> _Function:
    """Like `kernel`, for a function that allocates nothing."""
    return kernel(function, **_OPTIONS)


def lane_helper(function: _Function) -> _Function:
    """A piece of a `lane_kernel`, which Python cannot call."""
    return cast(
        _Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
    )


def _primitive(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Define an operation by the code it emits. Numbers among its arguments fill all lanes."""

    def define(emit: Callable[..., Any]) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            return emit(builder, *(_as_lanes(context, builder, *pair) for pair in pairs))

        if emit.__code__.co_argcount == 2:
            return intrinsic(lambda _, a: (result(a), lower))
        return intrinsic(lambda _, a, b: (result(a, b), lower))

    return define


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    single = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_FLOATS(None), single, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS([0] * LANES))


def _define_operator(operations: tuple[Any, ...], instruction: str) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (_as_lanes(context, builder, *p) for p in zip(values, signature.args, strict=True))
        return getattr(builder, instruction)(a, b, flags=("contract",))

    for operation in operations:
        type_callable(operation)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
        for kinds in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
            lower_builtin(operation, *kinds)(lower)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv,), "fdiv")


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _FLOATS.as_pointer())


def _load(_: Any, array: Any, at: Any) -> Any:
    """The eight numbers from `array[at]` on. The array is contiguous and of singles."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return _LANES(array, types.intp), lower


def _store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    """Write eight numbers from `array[at]` on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return types.void(array, types.intp, _LANES), lower


load, store = intrinsic(_load), intrinsic(_store)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _fold(builder: Any, lanes: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for distance in (4, 2, 1):
        partners = _INTEGERS([lane ^ distance for lane in range(LANES)])
        lanes = combine(lanes, builder.shuffle_vector(lanes, lanes, partners))
    return builder.extract_element(lanes, ir.IntType(32)(0))


@_primitive(_LANES)
def fill(builder: Any, number: Any) -> Any:
    """A number in every lane."""
    return number


@_primitive(_LANES)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    """The larger in each lane."""
    return _larger(builder, a, b)


@_primitive(types.float32)
def largest(builder: Any, lanes: Any) -> Any:
    """The largest of the lanes."""
    return _fold(builder, lanes, lambda a, b: _larger(builder, a, b))


@_primitive(types.float32)
def total(builder: Any, lanes: Any) -> Any:
    """The sum of the lanes."""
    return _fold(builder, lanes, builder.fadd)


@_primitive(_LANES)
def _bits(builder: Any, lanes: Any) -> Any:
    return builder.sitofp(builder.bitcast(lanes, _INTEGERS), _FLOATS)


@_primitive(_LANES)
def _power_of_two(builder: Any, whole: Any) -> Any:
    exponent = builder.add(builder.fptosi(whole, _INTEGERS), _INTEGERS([127] * LANES))
    return builder.bitcast(builder.shl(exponent, _INTEGERS([23] * LANES)), _FLOATS)


@lane_helper
def _nearest(x: Lanes) -> Lanes:
    return (x + 1.5 * 2**23) - 1.5 * 2**23  # the sum has no room for a fraction


@lane_helper
def log(x: Lanes) -> Lanes:
    """The logarithm of numbers from 1e-37 to 1e37."""
    power = _nearest(_bits(x) * 2.0**-23 - 126.914)
    fraction = x * _power_of_two(0 - power)
    t = (fraction - 1) / (fraction + 1)
    u = t * t
    return power * _LN2 + t * (2 + u * (2 / 3 + u * (2 / 5 + u * (2 / 7))))


@lane_helper
def exp(x: Lanes) -> Lanes:
    """The exponential of numbers below 80, to a relative error of 1e-4; at least exp(-40)."""
    x = maximum(x, -40)
    power = _nearest(x * (1 / _LN2))
    r = x - power * _LN2
    return _power_of_two(power) * (1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24)))))
