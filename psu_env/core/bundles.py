"""Hand a named tuple of arrays from one compiled function to the next as a single pointer.

numba would pass seven or more numbers for each array, which makes some two hundred for the transition. That
takes most of the time to compile, and slows every call that is not merged into its caller.
"""

from __future__ import annotations

import zlib
from typing import Any, TypeVar

from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate

C = TypeVar("C", bound=type)


def bundle(named_tuple: C) -> C:
    """Mark a NamedTuple that kernels take. They may read its fields by name, but not make or return one."""

    @extending.typeof_impl.register(named_tuple)
    def type_of(value: Any, context: Any) -> _Bundle:
        members = types.Tuple([extending.typeof_impl(member, context) for member in value])
        return _Bundle(named_tuple.__name__, value._fields, members)

    return named_tuple


class _Bundle(types.Type):
    def __init__(self, title: str, fields: tuple[str, ...], members: Any) -> None:
        self.fields, self.members = fields, members
        super().__init__(f"{title}_{zlib.crc32(f'{fields}{members}'.encode()):x}")

    @property
    def key(self) -> tuple[Any, ...]:
        return self.name, self.members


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
    address = call.builder.bitcast(cgutils.alloca_once_value(call.builder, members.value), cgutils.voidptr_t)
    return extending.NativeValue(address, members.is_error, members.cleanup)


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = _Bundle

    def generic_resolve(self, kind: _Bundle, field: str) -> Any:  # type: ignore[override]
        return kind.members[kind.fields.index(field)] if field in kind.fields else None


@extending.lower_getattr_generic(_Bundle)
def _read_field(context: Any, builder: Any, kind: _Bundle, address: Any, field: str) -> Any:
    members = builder.bitcast(address, context.get_value_type(kind.members).as_pointer())
    return builder.load(cgutils.gep_inbounds(builder, members, 0, kind.fields.index(field)))
