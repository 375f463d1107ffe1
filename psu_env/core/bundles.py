"""Hand a named tuple of arrays from one compiled function to the next as a single pointer.

numba would pass seven or more numbers for each array, which makes some two hundred for the transition. That
takes most of the time to compile, and slows every call that is not merged into its caller.
"""

from __future__ import annotations

import zlib
from typing import Any, TypeVar

from numba import extending, types

C = TypeVar("C", bound=type)


def bundle(named_tuple: C) -> C:
    """Mark a NamedTuple that kernels take. They may read its fields by name, but not make or return one."""

    @extending.typeof_impl.register(named_tuple)
    def type_of(value: Any, context: Any) -> _Bundle:
        return _Bundle([extending.typeof_impl(member, context) for member in value], named_tuple)

    return named_tuple


class _Bundle(types.NamedTuple):
    """Its fields are typed as those of any named tuple. Only the way that it is held differs."""

    def __init__(self, members: list[Any], named_tuple: type) -> None:
        super().__init__(members, named_tuple)
        # A function's symbol holds its arguments' names, and the usual one spells out every record.
        self.name = f"{named_tuple.__name__}_{zlib.crc32(f'{self.fields}{self.name}'.encode()):x}"

    @property
    def members(self) -> Any:
        """The type of the plain tuple that the pointer leads to."""
        return types.Tuple(self.types)


@extending.register_model(_Bundle)
class _Pointer(extending.models.OpaqueModel):
    def from_argument(self, builder: Any, value: Any) -> Any:
        # Nothing writes to a bundle itself, so a loop need not read its arrays' addresses again.
        if "alwaysinline" not in builder.function.attributes:
            value.add_attribute("noalias")
        return value


@extending.unbox(_Bundle)
def _unbox(kind: _Bundle, given: Any, call: Any) -> Any:
    """The members stay on the stack of the call from Python."""
    members = call.unbox(kind.members, given)
    with call.builder.goto_entry_block():
        room = call.builder.alloca(members.value.type)
    call.builder.store(members.value, room)
    address = call.builder.bitcast(room, call.context.get_value_type(kind))
    return extending.NativeValue(address, members.is_error, members.cleanup)


@extending.lower_getattr_generic(_Bundle)
def _read_field(context: Any, builder: Any, kind: _Bundle, address: Any, field: str) -> Any:
    members = builder.bitcast(address, context.get_value_type(kind.members).as_pointer())
    path = [context.get_constant(types.int32, index) for index in (0, kind.fields.index(field))]
    return builder.load(builder.gep(members, path, inbounds=True))
