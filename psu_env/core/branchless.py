"""Choose without a branch. A learning agent's actions are all but random, and each wrong guess that the
processor makes about them costs as much as a hundred instructions.

A set of up to `MOST_FLAGS` indices is kept as the bits of a number. It is built with no branch, and a loop
over its members then has only its end to guess.
"""

from __future__ import annotations

from typing import Any, TypeVar

from numba import extending, types

T = TypeVar("T")

MOST_FLAGS = 62


def pick(condition: bool, if_true: T, if_false: T) -> T:
    return if_true if condition else if_false


def first_flag(flags: int) -> int:
    """The least member of a set that is not empty. `flags &= flags - 1` removes it."""
    return (int(flags) & -int(flags)).bit_length() - 1


extending.type_callable(pick)(lambda typing: lambda condition, one, other: typing.unify_types(one, other))
extending.type_callable(first_flag)(lambda typing: lambda flags: flags)


@extending.lower_builtin(pick, types.Boolean, types.Number, types.Number)
def _compile_pick(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    options = (context.cast(builder, args[k], sig.args[k], sig.return_type) for k in (1, 2))
    picked = builder.select(args[0], *options)
    picked.set_metadata("unpredictable", builder.module.add_metadata([]))
    return picked


@extending.lower_builtin(first_flag, types.Integer)
def _compile_first_flag(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.cttz(args[0], context.get_constant(types.boolean, True))
