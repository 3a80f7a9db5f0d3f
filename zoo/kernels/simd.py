"""Short vectors of doubles as numba values, which LLVM keeps in vector registers.

numba unrolls a short loop over states into scalar code, and doesn't put it back together. Each function here is
written twice: in NumPy, which says what it means and runs where nothing is compiled, and then as LLVM instructions.
The operators + - * / and < work as in NumPy, but that < gives 1.0 or 0.0.
"""

import operator
from collections.abc import Callable, Sequence
from ctypes import CFUNCTYPE, c_int64
from functools import reduce

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

type Chunks = list[ir.Value]
type Operand = ir.Value | Chunks | int  # a number or an array's address; a vector; a size
type Writer = Callable[..., Chunks | ir.Value | None]

_FAST = ("contract", "reassoc")
_INDEX = ir.IntType(32)


def full(size: int, value: float) -> np.ndarray:
    return np.full(size, value)


def load(array: np.ndarray, at: int | np.int64, size: int) -> np.ndarray:
    """The bits are read as doubles, whatever the array holds."""
    return array[at : at + size].view(np.float64).copy()


def store(array: np.ndarray, at: int, vector: np.ndarray) -> None:
    array[at : at + len(vector)] = vector


def add_to(array: np.ndarray, at: int, vector: np.ndarray) -> None:
    array[at : at + len(vector)] += vector


def times_or_zero(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A product in which 0 outweighs an infinity."""
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def total(vector: np.ndarray) -> float:
    return vector.sum()


def call_c(address: int, arguments: tuple[int, ...]) -> None:
    """Calls a C function that takes whole numbers and addresses, and returns nothing."""
    CFUNCTYPE(None, *[c_int64] * len(arguments))(address)(*arguments)


class Vector(types.Type):
    """Held in chunks whose lengths are powers of two: LLVM handles other lengths badly."""

    def __init__(self, size: int) -> None:
        self.size = size
        super().__init__(f"Vector{size}")


def _chunk_types(size: int) -> list[ir.VectorType]:
    lengths = [8] * (size // 8) + [n for n in (4, 2, 1) if size & n]
    return [ir.VectorType(ir.DoubleType(), n) for n in lengths]


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: object, kind: Vector) -> None:
        super().__init__(manager, kind, ir.LiteralStructType(_chunk_types(kind.size)))


def _writes(
    function: Callable[..., object],
    typer: Callable[..., types.Type | None],
    signatures: Sequence[tuple[object, ...]] = ((types.VarArg(types.Any),),),
) -> Callable[[Writer], Writer]:
    """Tells numba the type of ``function``'s result, given its arguments' types, and what to write for a call."""

    def register(writer: Writer) -> Writer:
        def lower(context: object, builder: ir.IRBuilder, signature: types.Type, values: Sequence[ir.Value]) -> object:
            operands = [_operand(context, builder, *pair) for pair in zip(signature.args, values, strict=True)]
            result = writer(builder, *operands)
            if isinstance(result, list):
                return _joined(builder, result)
            return ir.IntType(8).as_pointer()(None) if result is None else result

        type_callable(function)(lambda _: typer)
        for signature in signatures:
            lower_builtin(function, *signature)(lower)
        return writer

    return register


def _operand(context: types.Type, builder: ir.IRBuilder, kind: types.Type, value: ir.Value) -> Operand:
    if isinstance(kind, Vector):
        return [builder.extract_value(value, i) for i in range(len(value.type))]
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    return kind.literal_value if isinstance(kind, types.IntegerLiteral) else value


def _joined(builder: ir.IRBuilder, chunks: Chunks) -> ir.Value:
    vector = ir.LiteralStructType([chunk.type for chunk in chunks])(ir.Undefined)
    for i, chunk in enumerate(chunks):
        vector = builder.insert_value(vector, chunk, i)
    return vector


def _sized(size: types.Type) -> Vector | None:
    return Vector(size.literal_value) if isinstance(size, types.IntegerLiteral) else None


def _addresses(builder: ir.IRBuilder, array: ir.Value, at: ir.Value | int, kinds: list[ir.VectorType]) -> Chunks:
    address, found = builder.gep(array, [ir.IntType(64)(at) if isinstance(at, int) else at]), []
    for kind in kinds:
        found.append(builder.bitcast(address, kind.as_pointer()))
        address = builder.gep(address, [ir.IntType(64)(kind.count)])
    return found


def _repeated(builder: ir.IRBuilder, value: ir.Value, kinds: list[ir.VectorType]) -> Chunks:
    one = builder.insert_element(ir.VectorType(value.type, 1)(None), value, _INDEX(0))
    return [builder.shuffle_vector(one, one, ir.VectorType(_INDEX, kind.count)(None)) for kind in kinds]


@_writes(full, lambda size, value: _sized(size))
def _full(builder: ir.IRBuilder, size: int, value: ir.Value) -> Chunks:
    return _repeated(builder, value, _chunk_types(size))


@_writes(load, lambda array, at, size: _sized(size))
def _load(builder: ir.IRBuilder, array: ir.Value, at: ir.Value, size: int) -> Chunks:
    return [builder.load(address, align=8) for address in _addresses(builder, array, at, _chunk_types(size))]


@_writes(store, lambda array, at, vector: types.none)
def _store(builder: ir.IRBuilder, array: ir.Value, at: ir.Value, vector: Chunks) -> None:
    for chunk, address in zip(vector, _addresses(builder, array, at, [chunk.type for chunk in vector]), strict=True):
        builder.store(chunk, address, align=8)


@_writes(add_to, lambda array, at, vector: types.none)
def _add_to(builder: ir.IRBuilder, array: ir.Value, at: ir.Value, vector: Chunks) -> None:
    for chunk, address in zip(vector, _addresses(builder, array, at, [chunk.type for chunk in vector]), strict=True):
        builder.store(builder.fadd(builder.load(address, align=8), chunk, flags=_FAST), address, align=8)


@_writes(times_or_zero, lambda a, b: a)
def _times_or_zero(builder: ir.IRBuilder, a: Chunks, b: Chunks) -> Chunks:
    products = []
    for x, y in zip(a, b, strict=True):
        zero = x.type(None)
        either = builder.or_(builder.fcmp_ordered("==", x, zero), builder.fcmp_ordered("==", y, zero))
        products.append(builder.select(either, zero, builder.fmul(x, y)))
    return products


@_writes(total, lambda vector: types.float64)
def _total(builder: ir.IRBuilder, vector: Chunks) -> ir.Value:
    def add(chunk: ir.Value, shorter: ir.Value) -> ir.Value:
        """Folds the chunk in halves to the other's length."""
        while (n := chunk.type.count) > shorter.type.count:
            masks = (ir.VectorType(_INDEX, n // 2)(list(range(i, i + n // 2))) for i in (0, n // 2))
            chunk = builder.fadd(*(builder.shuffle_vector(chunk, chunk, mask) for mask in masks))
        return builder.fadd(chunk, shorter)

    nothing = ir.VectorType(ir.DoubleType(), 1)([-0.0])
    return builder.extract_element(reduce(add, [*vector, nothing]), _INDEX(0))


def _arithmetic(function: Callable[..., object], write: Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value]) -> None:
    """An operator between two vectors, or a vector and a float."""

    def typer(a: types.Type, b: types.Type) -> Vector | None:
        return next((each for each in (a, b) if isinstance(each, Vector)), None)

    @_writes(function, typer, [(Vector, Vector), (Vector, types.Float), (types.Float, Vector)])
    def writer(builder: ir.IRBuilder, *operands: Chunks | ir.Value) -> Chunks:
        kinds = next([chunk.type for chunk in each] for each in operands if isinstance(each, list))
        a, b = (each if isinstance(each, list) else _repeated(builder, each, kinds) for each in operands)
        return [write(builder, x, y) for x, y in zip(a, b, strict=True)]


_arithmetic(operator.add, lambda builder, x, y: builder.fadd(x, y, flags=_FAST))
_arithmetic(operator.sub, lambda builder, x, y: builder.fsub(x, y, flags=_FAST))
_arithmetic(operator.mul, lambda builder, x, y: builder.fmul(x, y, flags=_FAST))
_arithmetic(operator.truediv, lambda builder, x, y: builder.fdiv(x, y))
_arithmetic(operator.lt, lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x.type(1), x.type(0)))


@_writes(call_c, lambda address, arguments: types.none)
def _call_c(builder: ir.IRBuilder, address: ir.Value, arguments: ir.Value) -> None:
    unpacked = [builder.extract_value(arguments, i) for i in range(len(arguments.type))]
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in unpacked])
    builder.call(builder.inttoptr(address, kind.as_pointer()), unpacked)
