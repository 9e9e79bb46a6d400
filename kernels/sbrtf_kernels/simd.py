"""A 16-lane vector type for Numba kernels.

Numba's own vectoriser gives up on `exp`, on random numbers and on the sampler's recursions. Here vectors are
explicit, and LLVM lowers them to whatever the CPU has (AVX-512, AVX2, NEON). Arithmetic, comparisons and bit
operators work lane by lane, and a scalar operand is spread over the lanes.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = extending.intrinsic  # its own annotation keeps the typing context that callers do not pass

LANES = 16
Lanes = Any  # for annotations: a vector exists only inside compiled code


class Vector(types.Type):
    def __init__(self, element: types.Type, lane: ir.Type) -> None:
        self.element, self.llvm = element, ir.VectorType(lane, LANES)
        super().__init__(f"Vector({element})")

    @property
    def key(self) -> str:
        return self.name


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


FLOATS = Vector(types.float32, ir.FloatType())
WORDS = Vector(types.uint32, ir.IntType(32))
MASK = Vector(types.boolean, ir.IntType(1))
_VECTOR_OF = {types.float32: FLOATS, types.uint32: WORDS}
_FUSE = ("contract",)
_FIRST_LANE = ir.IntType(32)(0)


def _fill(builder: Any, value: Any, wanted: Vector) -> Any:
    first = builder.insert_element(wanted.llvm(None), value, _FIRST_LANE)
    return builder.shuffle_vector(first, first, WORDS.llvm(None))


def _spread(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    return _fill(builder, context.cast(builder, value, given, wanted.element), wanted)


def _define(function: Callable[..., Any], builds: dict[Vector, Callable[..., Any]], gives: Any = None) -> None:
    """Teach Numba a two-operand `function` for each kind of vector in `builds`."""

    def kind(left: Any, right: Any) -> Any:
        kinds = {side for side in (left, right) if not isinstance(side, types.Number)}
        return kinds.pop() if len(kinds) == 1 and kinds <= builds.keys() else None

    type_callable(function)(lambda _: lambda left, right: kind(left, right) and (gives or kind(left, right)))

    def lower(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        wanted = kind(*signature.args)
        pairs = zip(operands, signature.args, strict=True)
        return builds[wanted](builder, *(_spread(context, builder, *pair, wanted) for pair in pairs))

    for sides in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *sides)(lower)


def _method(name: str, **options: Any) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, name)(left, right, **options)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(sign, left, right)


for _name in ("add", "sub", "mul"):
    for _operator in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_operator, {FLOATS: _method(f"f{_name}", flags=_FUSE), WORDS: _method(_name)})
for _name in ("and_", "or_", "xor"):
    _define(getattr(operator, _name), {WORDS: _method(_name), MASK: _method(_name)})
_define(operator.truediv, {FLOATS: _method("fdiv")})
_define(operator.lshift, {WORDS: _method("shl")})
_define(operator.rshift, {WORDS: _method("lshr")})
_define(operator.lt, {FLOATS: _comparison("<")}, MASK)
_define(operator.gt, {FLOATS: _comparison(">")}, MASK)
_define(operator.eq, {FLOATS: _comparison("==")}, MASK)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Return a pointer to the 16 values that start at array[index]."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    parts = zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    index = [context.cast(builder, part, given, types.intp) for part, given in parts]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index, wraparound=False)
    return builder.bitcast(pointer, _VECTOR_OF[array_type.dtype].llvm.as_pointer())


def _addressable(array: Any, index: Any) -> bool:
    return array.dtype in _VECTOR_OF and array.layout == "C" and array.ndim == len(index)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read the 16 values along the last axis from array[index]. Bounds are not checked."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_VECTOR_OF[array.dtype](array, index), build) if _addressable(array, index) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return (types.void(array, index, _VECTOR_OF[array.dtype]), build) if _addressable(array, index) else None


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Ask for the cache line at an address. It is only a hint, and any address is safe."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        declared = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, declared, "llvm.prefetch.p0")
        read, second_level, data = word(0), word(2), word(1)
        builder.call(function, [builder.inttoptr(arguments[0], cgutils.voidptr_t), read, second_level, data])
        return context.get_dummy_value()

    return types.void(types.intp), build


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sides = (_spread(context, builder, arguments[side], signature.args[side], FLOATS) for side in (1, 2))
        return builder.select(arguments[0], *sides)

    return FLOATS(MASK, chosen, otherwise), build


def _unary(given: Any, gives: Any, build: Callable[..., Any]) -> Any:
    def declare(_: Any, value: Any) -> Any:
        return gives(given), lambda context, builder, signature, arguments: build(builder, arguments[0])

    return intrinsic(declare)


def _call(builder: Any, name: str, value: Any) -> Any:
    signature = ir.FunctionType(value.type, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [value])


def _add_lanes(builder: Any, value: Any) -> Any:
    for width in (8, 4, 2, 1):
        swapped = WORDS.llvm([lane ^ width for lane in range(LANES)])
        value = builder.fadd(value, builder.shuffle_vector(value, value, swapped))
    return builder.extract_element(value, _FIRST_LANE)


full = _unary(types.float32, FLOATS, lambda builder, value: _fill(builder, value, FLOATS))
counting_from = _unary(
    types.uint32, WORDS, lambda builder, value: builder.add(_fill(builder, value, WORDS), WORDS.llvm([*range(LANES)]))
)
total = _unary(FLOATS, types.float32, _add_lanes)
sqrt = _unary(FLOATS, FLOATS, lambda builder, value: _call(builder, f"llvm.sqrt.v{LANES}f32", value))
to_floats = _unary(WORDS, FLOATS, lambda builder, value: builder.sitofp(value, FLOATS.llvm))
view_floats = _unary(WORDS, FLOATS, lambda builder, value: builder.bitcast(value, FLOATS.llvm))
view_words = _unary(FLOATS, WORDS, lambda builder, value: builder.bitcast(value, WORDS.llvm))
to_bits = _unary(MASK, types.uint16, lambda builder, value: builder.bitcast(value, ir.IntType(LANES)))
to_mask = _unary(types.uint16, MASK, lambda builder, value: builder.bitcast(value, MASK.llvm))
count_bits = _unary(types.uint16, types.uint16, lambda builder, value: builder.ctpop(value))
lowest_bit = _unary(types.uint64, types.uint64, lambda builder, value: builder.cttz(value, ir.IntType(1)(1)))
