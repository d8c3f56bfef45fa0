"""Explicit vectors for kernels: load, store, arithmetic and reductions on several lanes at once.

LLVM splits a vector to fit the machine's registers, so the same code serves AVX-512, AVX2 and
NEON. Arrays are padded to whole vectors, so loops have no remainders. In arithmetic a plain
number stands for a vector of copies.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from .arrays import item_pointer, tagged
from .processor import features

LANES = 16
# How many running sums, in double precision, half of the processor's registers hold. No result
# depends on it.
TILE = 64 if "avx512f" in features() else 32
Lanes = Any  # a vector exists only inside compiled code

_INT = ir.IntType(32)
_FUSE = ("contract",)


def padded(length: int) -> int:
    """Round a length up to whole vectors."""
    return -(-length // LANES) * LANES


class _VectorType(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"simd({dtype} x {lanes})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        item = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(item, vector.lanes))


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: _VectorType) -> Any:
    if isinstance(kind, _VectorType):
        return value
    blank = context.get_value_type(vector)(ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, kind, vector.dtype), _INT(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(_INT, vector.lanes)(None))


def _common(*kinds: Any) -> _VectorType | None:
    vectors = {kind for kind in kinds if not isinstance(kind, types.Number)}
    vector = vectors.pop() if len(vectors) == 1 else None
    return vector if isinstance(vector, _VectorType) else None


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    vector = _common(*kinds)
    assert vector is not None
    return [_spread(context, builder, *pair, vector) for pair in zip(values, kinds, strict=True)]


def _define(function: Any, on_floats: Any, on_integers: Any, compares: bool = False) -> None:
    @infer_global(function)
    class Template(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            vector = _common(*args) if len(args) == 2 else None
            if vector is None:
                return None
            result = _VectorType(types.boolean, vector.lanes) if compares else vector
            return result(*map(types.unliteral, args))

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = _operands(context, builder, signature.args, args)
        integers = isinstance(left.type.element, ir.IntType)
        return (on_integers if integers else on_floats)(builder, left, right)

    for kinds in [(_VectorType,) * 2, (_VectorType, types.Number), (types.Number, _VectorType)]:
        lower_builtin(function, *kinds)(lower)


def _fused(name: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=_FUSE)


def _comparison(function: Any, symbol: str) -> None:
    _define(
        function,
        lambda builder, left, right: builder.fcmp_ordered(symbol, left, right),
        lambda builder, left, right: builder.icmp_signed(symbol, left, right),
        compares=True,
    )


for _function in (operator.add, operator.iadd):
    _define(_function, _fused("fadd"), ir.IRBuilder.add)
for _function in (operator.sub, operator.isub):
    _define(_function, _fused("fsub"), ir.IRBuilder.sub)
_define(operator.mul, _fused("fmul"), ir.IRBuilder.mul)
_define(operator.truediv, _fused("fdiv"), None)
_define(operator.and_, None, ir.IRBuilder.and_)
_define(operator.xor, None, ir.IRBuilder.xor)
_define(operator.lshift, None, ir.IRBuilder.shl)
_define(operator.rshift, None, ir.IRBuilder.ashr)
_comparison(operator.lt, "<")
_comparison(operator.gt, ">")
_comparison(operator.eq, "==")


def _pointer(context: Any, builder: Any, signature: Any, args: Any, vector: _VectorType) -> Any:
    first = item_pointer(context, builder, signature.args, args, vector.lanes)
    return builder.bitcast(first, context.get_value_type(vector).as_pointer())


def _index_type(array: Any) -> Any:
    return types.int64 if array.ndim == 1 else types.UniTuple(types.int64, array.ndim)


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Read `lanes` (a constant) items along the last axis, from `index` on."""
    vector = _VectorType(array.dtype, lanes.literal_value)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _pointer(context, builder, signature, args, vector)
        return tagged(builder.load(pointer, align=1), "item")

    return vector(array, _index_type(array), lanes), lower


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector along the last axis, from `index` on."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = _pointer(context, builder, signature, args, vector)
        tagged(builder.store(args[2], pointer, align=1), "item")

    return (
        (types.void(array, _index_type(array), vector), lower)
        if array.dtype == vector.dtype
        else None
    )


@intrinsic(prefer_literal=True)
def filled(typing: Any, value: Any, dtype: Any, lanes: Any) -> Any:
    """Make a vector of copies of one number."""
    vector = _VectorType(dtype.dtype, lanes.literal_value)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _spread(context, builder, args[0], value, vector)

    return vector(value, dtype, lanes), lower


@intrinsic
def convert(typing: Any, vector: Any, dtype: Any) -> Any:
    """Convert each lane to a floating-point type, or signed integers to wider ones."""
    source, result = vector.dtype, _VectorType(dtype.dtype, vector.lanes)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if isinstance(result.dtype, types.Integer):
            cast = builder.sext
        elif isinstance(source, types.Integer):
            cast = builder.sitofp if source.signed else builder.uitofp
        else:
            cast = builder.fpext if source.bitwidth < result.dtype.bitwidth else builder.fptrunc
        return cast(args[0], context.get_value_type(result))

    return result(vector, dtype), lower


@intrinsic
def reinterpret(typing: Any, vector: Any, dtype: Any) -> Any:
    """Read each lane's bits as another type of the same width."""
    result = _VectorType(dtype.dtype, vector.lanes)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(result))

    return result(vector, dtype), lower


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Choose lane by lane."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(args[0], *_operands(context, builder, signature.args[1:], args[1:]))

    vector = _common(chosen, otherwise)
    return (vector(mask, chosen, otherwise), lower) if vector else None


def _llvm(builder: Any, name: str, result: Any, args: list[Any], flags: tuple[str, ...]) -> Any:
    vector = args[-1].type
    suffix = f"v{vector.count}{vector.element.intrinsic_name}"
    kind = ir.FunctionType(result, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}")
    return builder.call(function, args, fastmath=flags)


@intrinsic
def rsqrt(typing: Any, vector: Any) -> Any:
    """1/√x for positive finite x, to within a few units in the last place."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = ("afn", "arcp", "ninf", "nsz", "contract", "reassoc")
        one = _spread(context, builder, ir.DoubleType()(1), types.float64, vector)
        return builder.fdiv(
            one, _llvm(builder, "sqrt", args[0].type, list(args), flags), flags=flags
        )

    return vector(vector), lower


@intrinsic
def count_bits(typing: Any, vector: Any) -> Any:
    """Count the set bits in an integer, or in each lane of integers."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if isinstance(vector, types.Integer):
            return builder.ctpop(args[0])
        return _llvm(builder, "ctpop", args[0].type, list(args), ())

    return vector(vector), lower


@intrinsic
def lane_bits(typing: Any, mask: Any) -> Any:
    """Return a bit for each of up to 64 lanes in which a comparison holds, the first lowest."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(mask.lanes)), ir.IntType(64))

    return types.int64(mask), lower


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    """Say whether a comparison holds in any lane."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = ir.IntType(mask.lanes)
        return builder.icmp_unsigned("!=", builder.bitcast(args[0], bits), bits(0))

    return types.boolean(mask), lower


def _reduction(name: str, identity: float) -> Any:
    def reduce(typing: Any, vector: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            item = args[0].type.element
            if isinstance(item, ir.IntType):
                return _llvm(builder, f"vector.reduce.{name}", item, [args[0]], ())
            operands = [item(identity), args[0]]
            return _llvm(builder, f"vector.reduce.f{name}", item, operands, ("reassoc", "nsz"))

        return vector.dtype(vector), lower

    return intrinsic(reduce)


total = _reduction("add", 0.0)
product = _reduction("mul", 1.0)


@intrinsic
def polynomial(typing: Any, vector: Any, coefficients: Any) -> Any:
    """Evaluate a polynomial, given a tuple of coefficients from the constant up."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = [
            _spread(context, builder, term, coefficients.dtype, vector)
            for term in cgutils.unpack_tuple(builder, args[1])
        ]
        power = args[0]
        while len(terms) > 1:  # Estrin's scheme, whose steps do not all wait for each other
            terms = [
                builder.fadd(builder.fmul(odd, power, flags=_FUSE), even, flags=_FUSE)
                for even, odd in zip(terms[::2], terms[1::2], strict=False)
            ] + terms[len(terms) & -2 :]
            power = builder.fmul(power, power)
        return terms[0]

    return vector(vector, coefficients), lower
