"""Mutable records of arrays and numbers that Python and kernels share by address.

A NamedTuple would be flattened into hundreds of arguments at every call, which is slow to compile
and to run, and a jitclass cannot be cached on disk. A `Struct` is one pointer.
"""

import math
import mmap
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, get_args, get_origin, get_type_hints

import numpy as np
from numba.core import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.numpy_support import as_dtype
from numpy.typing import DTypeLike, NDArray

from .arrays import WORD, KernelArray, build_array, tagged
from .hooks import NUMBERS, HookType, numba_type

try:
    from numba.mviewbuf import memoryview_get_buffer
except ImportError:  # it is private

    def memoryview_get_buffer(memory: Any, readonly: bool) -> int:
        """Return where some memory starts."""
        return int(np.asarray(memory).ctypes.data)


Vector = Annotated[NDArray[np.float64], KernelArray(types.float64, 1)]
Matrix = Annotated[NDArray[np.float64], KernelArray(types.float64, 2)]
Cube = Annotated[NDArray[np.float64], KernelArray(types.float64, 3)]
Vector32 = Annotated[NDArray[np.float32], KernelArray(types.float32, 1)]
Matrix32 = Annotated[NDArray[np.float32], KernelArray(types.float32, 2)]
Indices = Annotated[NDArray[np.int64], KernelArray(types.int64, 1)]
Matrix8 = Annotated[NDArray[np.int8], KernelArray(types.int8, 2)]
IndexMatrix = Annotated[NDArray[np.int64], KernelArray(types.int64, 2)]
IndexMatrix32 = Annotated[NDArray[np.int32], KernelArray(types.int32, 2)]
IndexMatrix16 = Annotated[NDArray[np.int16], KernelArray(types.int16, 2)]
Indices32 = Annotated[NDArray[np.int32], KernelArray(types.int32, 1)]
Bytes = Annotated[NDArray[np.uint8], KernelArray(types.uint8, 1)]

_CACHE_LINE = 64
_LEAST_MAPPED = 2**15  # items; fewer are cleared sooner than mapped


def address_of(array: NDArray[Any]) -> int:
    """Return where a contiguous array starts, several times faster than `array.ctypes.data`."""
    return int(memoryview_get_buffer(array, True))


def _aligned(allocate: Callable[..., Any], shape: int | tuple[int, ...], dtype: DTypeLike) -> Any:
    count = math.prod(shape) if isinstance(shape, tuple) else shape
    raw = allocate(count * np.dtype(dtype).itemsize + 2 * _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -memoryview_get_buffer(raw, True) % _CACHE_LINE)


def zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> Any:
    """Zeros on cache lines of their own: vector loads are aligned, and threads share none."""
    return _aligned(np.zeros, shape, dtype)


def empty(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> Any:
    """Allocate as `zeros` does, for an array that is written before it is read."""
    return _aligned(np.empty, shape, dtype)


def spare_rows(rows: int, width: int) -> Any:
    """Allocate as `zeros` does, for a matrix whose rows take no memory until they are used."""
    if rows * width < _LEAST_MAPPED:
        return zeros((rows, width))
    return np.ndarray(
        (rows, width), buffer=mmap.mmap(-1, 8 * rows * width, access=mmap.ACCESS_COPY)
    )


class StructType(types.Type):
    """Numba's type for one subclass of `Struct`."""

    def __init__(self, name: str, fields: dict[str, tuple[Any, int]]) -> None:
        self.fields = fields
        super().__init__(name)


class Struct:
    """Subclass with annotated fields: int, float, bool, an array alias, a Struct or a Callable.

    Numbers start at zero and can be set from either side. Arrays, nested structs and hooks are
    bound from Python, which keeps them alive; an array that was never bound is empty to a kernel.
    """

    _numba_type_: ClassVar[StructType]
    _layout: ClassVar[dict[str, tuple[int, Any]]]
    _length: ClassVar[int]

    def __init_subclass__(cls) -> None:
        fields, cls._layout, word = {}, {}, 0
        for name, hint in get_type_hints(cls, include_extras=True).items():
            if name.startswith("_"):
                continue
            if hint in NUMBERS:
                kind, python_kind, words = NUMBERS[hint], hint, 1
            elif get_origin(hint) is Callable:
                arguments, result = get_args(hint)
                kind = HookType(tuple(map(numba_type, arguments)), numba_type(result))
                python_kind, words = kind, 2
            elif hasattr(hint, "__metadata__"):
                kind = hint.__metadata__[0]
                python_kind, words = (as_dtype(kind.dtype), kind.ndim), 1 + kind.ndim
            else:
                kind, python_kind, words = hint._numba_type_, hint, 1
            fields[name], cls._layout[name] = (kind, word), (word, python_kind)
            word += words
        cls._numba_type_ = StructType(f"{cls.__module__}.{cls.__name__}", fields)
        cls._length = word

    def __init__(self, **fields: Any) -> None:
        # Padded, so that no other thread's struct shares a cache line with this one.
        memory = memoryview(bytearray(8 * self._length + 2 * _CACHE_LINE))[_CACHE_LINE:]
        own = self.__dict__
        own["_words"], own["_floats"] = memory.cast("q"), memory.cast("d")
        own["_address"] = memoryview_get_buffer(memory, True)
        for name, value in fields.items():
            self.__setattr__(name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        word, kind = self._layout[name]
        if type(kind) is tuple:
            shape, words = value.shape, self._words
            if (value.dtype, len(shape)) != kind or not value.flags.c_contiguous:
                raise TypeError(f"{type(self).__name__}.{name} needs a C-ordered array of {kind}")
            self.__dict__[name] = value
            words[word], words[word + 1] = memoryview_get_buffer(value, True), shape[0]
            if len(shape) > 1:
                words[word + 2] = shape[1]
        elif kind is float:
            self._floats[word] = float(value)
        elif kind is int or kind is bool:
            self._words[word] = int(kind(value))
        elif type(kind) is HookType:
            if value is not None and value.hook.kind != kind:
                raise TypeError(f"{type(self).__name__}.{name} needs a {kind}")
            self.__dict__[name] = value
            self._words[word] = 0 if value is None else value.hook.address
            self._words[word + 1] = 0 if value is None else value.own._address
        else:
            if type(value) is not kind:
                raise TypeError(f"{type(self).__name__}.{name} needs a {kind.__name__}")
            self.__dict__[name] = value
            self._words[word] = value._address

    def __getattr__(self, name: str) -> Any:
        word, kind = self._layout.get(name, (0, None))
        if kind is float:
            return self._floats[word]
        if kind is int or kind is bool:
            return kind(self._words[word])
        if type(kind) is HookType:
            return None
        raise AttributeError(name)

    def __reduce__(self) -> Any:
        raise TypeError("a Struct holds addresses, so it cannot be copied or pickled")


register_model(StructType)(models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        return struct.fields[name][0] if name in struct.fields else None


@unbox(StructType)
def _unbox(struct: StructType, instance: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(instance, "_address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


def _slot(builder: Any, pointer: Any, word: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [WORD(8 * word)]), kind.as_pointer())


@lower_getattr_generic(StructType)
def _get(context: Any, builder: Any, struct: StructType, pointer: Any, name: str) -> Any:
    kind, word = struct.fields[name]
    if isinstance(kind, types.Array):
        slots = (_slot(builder, pointer, word + i, WORD) for i in range(1 + kind.ndim))
        words = [tagged(builder.load(slot), "binding") for slot in slots]
        return build_array(context, builder, kind, words[0], words[1:])
    if isinstance(kind, HookType):
        return builder.bitcast(_slot(builder, pointer, word, WORD), context.get_value_type(kind))
    slot = _slot(builder, pointer, word, context.get_data_type(kind))
    value = tagged(builder.load(slot), "binding" if isinstance(kind, StructType) else name)
    return context.data_model_manager[kind].from_data(builder, value)


@lower_setattr_generic(StructType)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    kind, word = signature.args[0].fields[name]
    if not isinstance(kind, types.Number | types.Boolean):
        raise TypeError(f"a kernel cannot rebind {name}")
    value = context.cast(builder, args[1], signature.args[1], kind)
    slot = _slot(builder, args[0], word, context.get_data_type(kind))
    tagged(builder.store(context.data_model_manager[kind].as_data(builder, value), slot), name)
