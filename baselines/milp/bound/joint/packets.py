"""Sixteen single-precision numbers as one value in compiled code, held in the processor's vector registers.

The compiler vectorises only long loops, and most runs of cells in one band of head are a few cells long.
An array must have `WIDTH` entries from wherever a packet is loaded or stored.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from psu_env.core.layout import Array, inlined

WIDTH = 16
ROUNDED_DOWN = np.float32(1 - 64 * 2.0**-24)  # undoes what rounding can add to a sum with no negative term
_VECTOR, _INDICES = (ir.VectorType(kind, WIDTH) for kind in (ir.FloatType(), ir.IntType(32)))


class _Packet(types.Type):
    pass


@extending.register_model(_Packet)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Packet) -> None:
        super().__init__(manager, kind, _VECTOR)


_PACKET, _ROW = _Packet("packet"), types.float32[::1]
_instruction: Any = extending.intrinsic  # callers leave out the first argument


def _address(context: Any, builder: Any, row: Any, at: Any) -> Any:
    data = context.make_array(_ROW)(context, builder, row).data
    return builder.bitcast(builder.gep(data, [at]), _VECTOR.as_pointer())


def _repeated(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, WIDTH)(ir.Undefined)
    return builder.shuffle_vector(builder.insert_element(empty, value, ir.IntType(32)(0)), empty, _INDICES(0))


@_instruction
def load(typing: Any, row: Any, at: Any) -> Any:
    return _PACKET(_ROW, types.int64), lambda c, builder, _, args: builder.load(
        _address(c, builder, *args), align=4
    )


@_instruction
def store(typing: Any, row: Any, at: Any, end: Any, packet: Any) -> Any:
    """Nothing from `end` on is changed."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        row, at, end, packet = args
        address, count = _address(context, builder, row, at), builder.sub(end, at)
        inside = builder.icmp_signed(
            "<", _INDICES(list(range(WIDTH))), _repeated(builder, builder.trunc(count, ir.IntType(32)))
        )
        builder.store(builder.select(inside, packet, builder.load(address, align=4)), address, align=4)

    return types.void(_ROW, types.int64, types.int64, _PACKET), generate


@_instruction
def filled(typing: Any, value: Any) -> Any:
    return _PACKET(types.float32), lambda _, builder, __, args: _repeated(builder, args[0])


@_instruction
def plus(typing: Any, one: Any, other: Any) -> Any:
    return _PACKET(_PACKET, _PACKET), lambda _, builder, __, args: builder.fadd(*args)


def _chooser(comparison: str) -> Any:
    def choose(typing: Any, one: Any, other: Any) -> Any:
        return _PACKET(_PACKET, _PACKET), lambda _, builder, __, args: builder.select(
            builder.fcmp_ordered(comparison, *args), *args
        )

    return _instruction(choose)


lesser, greater = _chooser("<"), _chooser(">")


@inlined
def lowered(least: Any, source: Array, at: int, cost: float) -> Any:
    """`least`, or the packet of `source` plus a cost where that is less."""
    return lesser(plus(load(source, at), filled(cost)), least)


@inlined
def forget(values: Array) -> None:
    for i in range(len(values)):
        values[i] = np.inf
