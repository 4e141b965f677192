"""What compiled code can ask of LLVM, beyond what Numba offers."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_built_in: Callable[[Any], Any] = intrinsic  # its callers do not pass the first argument
_WORD, _OFFSET = ir.IntType(64), ir.DoubleType()(2.0**52)


@_built_in
def never_inline(typing_context: Any) -> Any:
    """Called first in a compiled function, this keeps its loops from being copied into each
    caller, where they would all be optimised again."""

    def mark(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.none(), mark


@_built_in
def without_overlap(typing_context: Any) -> Any:
    """A compiled function's promise that no array it writes to overlaps another of its arguments.
    Without that, a loop that looks things up in tables cannot use vector instructions."""

    def mark(context: Any, builder: Any, *_: Any) -> Any:
        for argument in builder.function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")
        return context.get_dummy_value()

    return types.none(), mark


@_built_in
def flat(typing_context: Any, array: Any) -> Any:
    """A contiguous array as one row, for compiled code that counts no references."""
    row = array.copy(ndim=1)

    def view(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.make_array(array)(context, builder, arguments[0])
        found = context.make_array(row)(context, builder)
        layout = {"shape": [whole.nitems], "strides": [whole.itemsize], "itemsize": whole.itemsize}
        context.populate_array(found, data=whole.data, meminfo=None, **layout)
        return found._getvalue()

    return (row(array), view) if array.layout == "C" else None


@_built_in
def quick_float(typing_context: Any, count: Any) -> Any:
    """A whole number from 0 to 2⁵² − 1 as a float, by putting it in the last bits of 2⁵². Most
    processors have no vector instruction for the plain conversion."""

    def convert(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.or_(arguments[0], _OFFSET.bitcast(_WORD))
        return builder.fsub(builder.bitcast(bits, _OFFSET.type), _OFFSET)

    return (types.float64(count), convert) if count in (types.int64, types.uint64) else None


@_built_in
def quick_whole(typing_context: Any, count: Any) -> Any:
    """The reverse."""

    def convert(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fadd(arguments[0], _OFFSET), _WORD)
        return builder.xor(bits, _OFFSET.bitcast(_WORD))

    return types.int64(types.float64), convert


@_built_in
def prefetch(typing_context: Any, array: Any, place: Any) -> Any:
    """Ask the processor to start loading `array[place]`. A place past the end does no harm."""

    def ask(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.none(array, place), ask
