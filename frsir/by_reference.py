"""Passing a large named tuple between compiled functions as one pointer.

Numba passes a tuple as all the numbers that describe its arrays, several hundred for a plan, and
copies them at each use of a field. LLVM removes the copies again, but that is much of the time that
compiling takes.
"""

from typing import Any, TypeVarTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
)

Tuples = TypeVarTuple("Tuples")


def by_reference(*tuples: *Tuples) -> tuple[*Tuples]:
    """The same named tuples, for code that counts no references. Their fields can be read by name
    alone, and only until the function that called this returns."""
    return tuples


class Reference(types.Type):
    def __init__(self, whole: Any) -> None:
        self.whole = whole
        super().__init__(name=f"Reference({whole})")

    @property
    def key(self) -> Any:
        return self.whole

    def field(self, name: str) -> Any:
        kind = self.whole[self.whole.fields.index(name)]
        return Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, cgutils.voidptr_t)

    def from_argument(self, builder: Any, value: Any) -> Any:
        # Nothing writes to the fields, so a loop need not read them again after each store.
        value.add_attribute("noalias")
        return value


@infer_global(by_reference)
class _Call(AbstractTemplate):
    def generic(self, kinds: Any, keywords: Any) -> Any:
        return types.Tuple([Reference(each) for each in kinds])(*kinds)


@lower_builtin(by_reference, types.VarArg(types.Any))
def _put_on_stack(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    places = (cgutils.alloca_once_value(builder, each) for each in arguments)
    pointers = [builder.bitcast(place, cgutils.voidptr_t) for place in places]
    return context.make_tuple(builder, signature.return_type, pointers)


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:  # type: ignore[override]
        return kind.field(name) if name in kind.whole.fields else None


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
    place, layout = kind.whole.fields.index(name), context.get_value_type(kind.whole)
    whole = builder.bitcast(pointer, ir.PointerType(layout))
    field = cgutils.gep_inbounds(builder, whole, 0, place)
    if isinstance(kind.field(name), Reference):
        return builder.bitcast(field, cgutils.voidptr_t)
    return builder.load(field)
