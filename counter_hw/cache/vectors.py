"""Steps on all the entries of a bucket at once, as vector instructions inside a kernel.

Each field of the entries is an array of shape (buckets, `LANES`). LLVM splits the vectors to suit
the processor.
"""

from collections.abc import Callable
from inspect import signature
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from counter_hw.cache.layout import MERIT_SHIFT, MOST_LIFE, MOST_MERIT

LANES = 16
_HALVES = ir.VectorType(ir.IntType(16), LANES)
_WAYS = _HALVES(list(range(LANES)))


def _step(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Define a step by the code it emits. Its arrays come as pointers to the bucket's vectors."""

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        def vector(kind: Any, value: Any) -> Any:
            data = context.make_array(kind)(context, builder, value).data
            rows = builder.bitcast(data, ir.VectorType(data.type.pointee, LANES).as_pointer())
            return builder.gep(rows, [values[0]])

        arguments = (
            vector(kind, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(called.args[1:], values[1:], strict=True)
        )
        return builder.zext(emit(builder, *arguments) or ir.IntType(16)(0), ir.IntType(64))

    def typed(_typing: Any, *kinds: Any) -> Any:
        return types.int64(*kinds), lower

    typed.__signature__ = signature(emit).replace(  # type: ignore[attr-defined]
        parameters=[signature(typed).parameters["_typing"], *signature(emit).parameters.values()]
    )
    step: Callable[..., Any] = intrinsic(typed)
    return step


def _each(builder: Any, number: Any, vector: Any) -> Any:
    """A vector of the same type as `vector`, with `number` in every lane."""
    if isinstance(number, int):
        return vector.type([number] * LANES)
    first = builder.trunc(number, vector.type.element)
    first = builder.insert_element(vector.type(None), first, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _masked(builder: Any, vector: Any, mask: int) -> Any:
    return builder.and_(vector, _each(builder, mask, vector))


@_step
def age(builder: Any, standings: Any, spared: Any) -> None:
    """`age(bucket, ...)`: take one from each life that is above `spared`."""
    old = builder.load(standings, align=1)
    aged = builder.icmp_signed(">", _masked(builder, old, MOST_LIFE), _each(builder, spared, old))
    builder.store(builder.add(old, builder.sext(aged, old.type)), standings, align=1)


@_step
def search(builder: Any, fingerprints: Any, standings: Any, ways: Any, wanted: Any) -> Any:
    """`search(bucket, ...)`: the first way with the `wanted` fingerprint.

    If there is none, a multiple of `LANES` is added to the first way of least rank.
    """
    standing = builder.zext(builder.load(standings, align=1), _HALVES)
    life = builder.shl(
        _masked(builder, standing, MOST_LIFE), _each(builder, MERIT_SHIFT + 1, _WAYS)
    )
    rank = builder.add(_masked(builder, standing, MOST_MERIT << MERIT_SHIFT), life)
    score = builder.add(builder.add(rank, rank), _each(builder, LANES, _WAYS))
    held = builder.load(fingerprints, align=1)
    score = builder.select(
        builder.icmp_unsigned("==", held, _each(builder, wanted, held)), _HALVES(None), score
    )
    used = builder.icmp_unsigned("<", _WAYS, _each(builder, ways, _WAYS))
    score = builder.or_(score, builder.select(used, _WAYS, _each(builder, -1, _WAYS)))
    least = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(_HALVES.element, [_HALVES]),
        "llvm.vector.reduce.umin.v16i16",
    )
    return builder.call(least, [score])


@_step
def put(builder: Any, field: Any, way: Any, value: Any) -> None:
    """`put(bucket, ...)`: set one lane, by storing the whole vector.

    The store of one lane would hold up later loads until its address is known. So would a masked
    store, which the compiler makes of this unless the mask comes from a table.
    """
    old = builder.load(field, align=1)
    masks = [old.type([-(lane == own) for lane in range(LANES)]) for own in range(LANES)]
    table = ir.ArrayType(old.type, LANES)(masks)
    table = cgutils.global_constant(builder, builder.module.get_unique_name("masks"), table)
    mask = builder.load(builder.gep(table, [way.type(0), way]))
    change = builder.and_(builder.xor(old, _each(builder, value, old)), mask)
    builder.store(builder.xor(old, change), field, align=1)
