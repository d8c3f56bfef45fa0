"""The arrays that kernels see: C-ordered, and without Python's negative indices.

Checking each index for a negative sign doubles the instructions in a scalar loop. Setting
NUMBA_BOUNDSCHECK=1 still checks every access.
"""

import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model

WORD = ir.IntType(64)


class KernelArray(types.Array):
    """Numba's type for such an array."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        super().__init__(dtype, ndim, "C", name=f"kernel_array({dtype}, {ndim}d)")

    def copy(
        self, dtype: Any = None, ndim: int | None = None, layout: Any = None, readonly: Any = None
    ) -> Any:
        """Type a row or a contiguous slice as a kernel array too."""
        if layout not in (None, "C") or ndim == 0:
            return super().copy(dtype, ndim, layout, readonly)
        return KernelArray(dtype or self.dtype, ndim or self.ndim)

    @property
    def key(self) -> Any:
        """What tells one such type from another."""
        return self.name


register_model(KernelArray)(models.ArrayModel)


def tagged(access: Any, kind: str) -> Any:
    """Tell LLVM that a load or store can only overlap others of this kind."""
    module = access.module
    parent = module.add_metadata([kind, module.add_metadata(["fastoda"]), WORD(0)])
    access.set_metadata("tbaa", module.add_metadata([parent, parent, WORD(0)]))
    return access


def build_array(context: Any, builder: Any, kind: KernelArray, data: Any, shape: list[Any]) -> Any:
    """Emit an array over the memory at `data`, a pointer or an integer."""
    model = context.data_model_manager[kind]
    item, value_type = WORD(kind.dtype.bitwidth // 8), model.get_value_type()
    # Starting from a constant leaves few instructions to write.
    known = [element(None) for element in value_type.elements]
    known[model.get_field_position("itemsize")] = item
    known[model.get_field_position("strides")] = ir.ArrayType(WORD, kind.ndim)([item] * kind.ndim)
    array = value_type(known)
    if data.type == WORD:
        data = builder.inttoptr(data, context.get_data_type(kind.dtype).as_pointer())
    fields = {"data": data, "shape": cgutils.pack_array(builder, shape), "nitems": shape[0]}
    if kind.ndim > 1:
        fields["nitems"] = builder.mul(*shape)
        fields["strides"] = cgutils.pack_array(builder, [builder.mul(shape[1], item), item])
    for name, value in fields.items():
        array = model.set(builder, array, value, name)
    return array


def item_pointer(context: Any, builder: Any, kinds: Any, values: Any, span: int = 1) -> Any:
    """Emit the address of array[index], the first of `span` items, given both types and values."""
    (kind, index_kind), (array, index) = kinds[:2], values[:2]
    if isinstance(index_kind, types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, index), index_kind, strict=True))
    else:
        parts = [(index, index_kind)]
    model = context.data_model_manager[kind]
    shape = model.get(builder, array, "shape")
    offset = None
    for axis in range(kind.ndim):
        place = context.cast(builder, *parts[axis], types.int64) if axis < len(parts) else WORD(0)
        length = builder.extract_value(shape, axis)
        if context.enable_boundscheck and axis < len(parts):
            last = builder.add(place, WORD(span - 1 if axis == kind.ndim - 1 else 0))
            outside = builder.or_(
                builder.icmp_signed("<", place, WORD(0)), builder.icmp_signed(">=", last, length)
            )
            with cgutils.if_unlikely(builder, outside):
                context.call_conv.return_user_exc(
                    builder, IndexError, (f"out of bounds in {builder.function.name}",)
                )
        offset = place if offset is None else builder.add(builder.mul(offset, length), place)
    return builder.gep(model.get(builder, array, "data"), [offset], inbounds=True)


@lower_builtin(operator.getitem, KernelArray, types.Integer)
@lower_builtin(operator.getitem, KernelArray, types.BaseTuple)
def _get_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointer = item_pointer(context, builder, signature.args, args)
    if isinstance(signature.return_type, KernelArray):
        shape = context.data_model_manager[signature.args[0]].get(builder, args[0], "shape")
        return build_array(
            context, builder, signature.return_type, pointer, [builder.extract_value(shape, 1)]
        )
    return tagged(builder.load(pointer), "item")


@lower_builtin(operator.getitem, KernelArray, types.SliceType)
def _get_slice(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind, ends = signature.args[0], context.make_helper(builder, signature.args[1], args[1])
    if signature.args[1].has_step:
        raise TypeError("a kernel cannot slice with a step")
    model = context.data_model_manager[kind]
    length, *others = cgutils.unpack_tuple(builder, model.get(builder, args[0], "shape"))
    stop = builder.select(builder.icmp_signed("<", ends.stop, length), ends.stop, length)
    start = builder.select(builder.icmp_signed("<", ends.start, stop), ends.start, stop)
    offset = builder.mul(start, others[0]) if others else start
    data = builder.gep(model.get(builder, args[0], "data"), [offset])
    return build_array(context, builder, kind, data, [builder.sub(stop, start), *others])


@lower_builtin(operator.setitem, KernelArray, types.Integer, types.Number)
@lower_builtin(operator.setitem, KernelArray, types.BaseTuple, types.Number)
def _set_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = context.cast(builder, args[2], signature.args[2], signature.args[0].dtype)
    tagged(builder.store(value, item_pointer(context, builder, signature.args, args)), "item")
    return context.get_dummy_value()


@intrinsic
def array_at(typing: Any, address: Any, dtype: Any, length: Any) -> Any:
    """View `length` items at an integer address, whose owner the caller keeps alive."""
    kind = KernelArray(dtype.dtype, 1)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return build_array(context, builder, kind, args[0], [args[2]])

    return kind(types.int64, dtype, types.int64), lower
