"""The tape's interpreter, compiled once: vector instructions over one flat memory, forwards and in reverse.

An instruction is (operation, count, out, at, width). It writes ``count`` values from address ``out`` on. Each has
``width`` pairs of operands, whose addresses are in ``index`` from ``at`` on; only DOT and WEIGH have more than one.
For CALL, ``at`` is the address of the kernel's input and ``width`` its row in ``calls``. That row has where the
kernel's two functions are, the size of its input, and the stretch of ``plans`` that is its own.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic

from zoo.kernels.compiling import callback, compiled, inner
from zoo.kernels.elementary import CALL, COPY, DOT, EXP, LOG, MUL, SIGMOID, SUB, WEIGH, apply, exps, logs, sigmoids

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.ccallback import CFunc
    from numba.core.dispatcher import Dispatcher

type Code = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # instructions, index, calls, plans
type _Intrinsic = tuple[types.Type, Callable[..., ir.Value]]

FIRST_INPUT = 2  # the memory begins with the constants 0 and 1
_MANY = 64  # values, from which vector instructions are worth setting up
_NOT_FINITE = 4  # nutpie's code for a point to step back from

_TABLE, _FLOATS, _ROWS = types.int64[:, ::1], types.float64[::1], types.float64[:, ::1]
_CODE = types.Tuple([_TABLE, types.uint32[::1], _TABLE, types.int64[::1]])
_RUN = (_CODE, _FLOATS, _FLOATS, _ROWS, types.uint32[::1], _ROWS)

u = np.uint64  # unsigned indices spare numba's test for negative ones


@cache
def address_of(function: "Dispatcher", arguments: tuple[types.Type, ...]) -> int:
    """Where a function's compiled code is. Calling by address lets each be compiled and cached apart."""
    function.compile(arguments)
    made = function.overloads[arguments]
    return made.library.get_pointer_to_function(made.fndesc.llvm_func_name)


@intrinsic
def _call(typing: object, address: types.Type, arguments: types.Type) -> _Intrinsic:
    def generate(context: "BaseContext", builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> ir.Value:
        kinds = tuple(arguments)
        function_type = context.call_conv.get_function_type(types.none, kinds)
        function = builder.inttoptr(values[0], ir.PointerType(function_type))
        unpacked = [builder.extract_value(values[1], i) for i in range(len(kinds))]
        status, _ = context.call_conv.call_function(builder, function, types.none, kinds, unpacked)
        with builder.if_then(status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(address, arguments), generate


@intrinsic
def _pointer(typing: object, address: types.Type) -> _Intrinsic:
    def generate(context: object, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> ir.Value:
        return builder.inttoptr(values[0], ir.IntType(8).as_pointer())

    return types.voidptr(address), generate


@inner
def _logs(memory: np.ndarray, pairs: np.ndarray, result: np.ndarray) -> None:
    ordinary = True
    for i in range(len(result)):
        result[i] = memory[pairs[u(2 * i)]]
        ordinary &= (result[i] > 1e-300) & (result[i] < 1e300)
    logs(result)
    if not ordinary:
        for i in range(len(result)):
            if not 1e-300 < memory[pairs[u(2 * i)]] < 1e300:
                result[i] = np.log(memory[pairs[u(2 * i)]])


@inner
def _exps(operation: int, memory: np.ndarray, pairs: np.ndarray, result: np.ndarray, slopes: np.ndarray) -> None:
    """EXP or SIGMOID of many values."""
    for i in range(len(result)):
        result[i] = memory[pairs[u(2 * i)]]
    if operation == SIGMOID:
        sigmoids(result)
    else:
        exps(result)
    for i in range(len(result)):
        slopes[u(2 * i)] = result[i] * (1 - result[i]) if operation == SIGMOID else result[i]


@inner
def _forward(code: Code, memory: np.ndarray, partials: np.ndarray) -> None:
    """``partials`` gets two derivatives for each address, where the reverse sweep can't do without them."""
    instructions, index, calls, plans = code
    for k in range(len(instructions)):
        operation, count, out, at, width = instructions[k]
        result, pairs = memory[out : out + count], index[at:]
        if operation == CALL:
            address, _, size, first, last = calls[width]
            _call(address, (memory[at : at + size], plans[first:last], result))
        elif operation >= DOT and width == 2:  # the commonest, and worth sparing the inner loop
            for i in range(count):
                total = memory[pairs[u(4 * i)]] * memory[pairs[u(4 * i + 1)]]
                result[i] = total + memory[pairs[u(4 * i + 2)]] * memory[pairs[u(4 * i + 3)]]
        elif operation >= DOT:
            for i in range(count):
                total, other, j, end = 0.0, 0.0, u(2 * i * width), u(2 * (i + 1) * width)
                while j < end:  # two sums in turn, so that neither addition waits for the other
                    total, other = other, total + memory[pairs[j]] * memory[pairs[j + u(1)]]
                    j += u(2)
                result[i] = total + other
        elif operation == MUL:
            for i in range(count):
                result[i] = memory[pairs[u(2 * i)]] * memory[pairs[u(2 * i + 1)]]
        elif operation <= SUB or operation == COPY:
            sign = -1.0 if operation == SUB else 1.0
            for i in range(count):
                result[i] = memory[pairs[u(2 * i)]] + sign * memory[pairs[u(2 * i + 1)]]
        elif operation == LOG:
            _logs(memory, pairs, result)
        elif count >= _MANY and operation in (EXP, SIGMOID):
            _exps(operation, memory, pairs, result, partials[2 * out :])
        else:
            for i in range(count):
                value, by_left, by_right = apply(operation, memory[pairs[u(2 * i)]], memory[pairs[u(2 * i + 1)]])
                result[i], partials[u(2 * (out + i))], partials[u(2 * (out + i) + 1)] = value, by_left, by_right


@inner
def _reverse(code: Code, memory: np.ndarray, partials: np.ndarray, adjoint: np.ndarray) -> None:
    """A zero adjoint is not passed on, so an infinity in a branch not taken can't become a NaN."""
    instructions, index, calls, plans = code
    for k in range(len(instructions) - 1, -1, -1):
        operation, count, out, at, width = instructions[k]
        d_result, pairs = adjoint[out : out + count], index[at:]
        if operation == CALL:
            _, address, size, first, last = calls[width]
            x, d_x = memory[at : at + size], adjoint[at : at + size]
            _call(address, (x, plans[first:last], memory[out : out + count], d_result, d_x))
        elif operation == MUL:
            for i in range(count):
                d, left, right = d_result[i], pairs[u(2 * i)], pairs[u(2 * i + 1)]
                if d != 0:
                    adjoint[left] += d * memory[right]
                    adjoint[right] += d * memory[left]
        elif operation >= DOT:
            for i in range(count):
                d, j, end = d_result[i], u(2 * i * width), u(2 * (i + 1) * width)
                while j < end and d != 0:
                    left, right = pairs[j], pairs[j + u(1)]
                    by_left, by_right = d * memory[right], d * memory[left]
                    adjoint[left] += by_left
                    if operation != WEIGH:
                        adjoint[right] += by_right
                    j += u(2)
        elif operation == LOG:
            for i in range(count):
                if d_result[i] != 0:
                    adjoint[pairs[u(2 * i)]] += d_result[i] / memory[pairs[u(2 * i)]]
        elif operation <= SUB or operation == COPY:
            sign = -1.0 if operation == SUB else 1.0
            for i in range(count):
                d, left, right = d_result[i], pairs[u(2 * i)], pairs[u(2 * i + 1)]
                if left >= FIRST_INPUT:
                    adjoint[left] += d
                if right >= FIRST_INPUT:
                    adjoint[right] += sign * d
        else:
            for i in range(count):
                d, left, right = d_result[i], pairs[u(2 * i)], pairs[u(2 * i + 1)]
                if d != 0 and left >= FIRST_INPUT and partials[u(2 * (out + i))] != 0:
                    adjoint[left] += d * partials[u(2 * (out + i))]
                if d != 0 and right >= FIRST_INPUT and partials[u(2 * (out + i) + 1)] != 0:
                    adjoint[right] += d * partials[u(2 * (out + i) + 1)]


@compiled(nogil=True, _nrt=False)
def run(
    code: Code, constants: np.ndarray, scratch: np.ndarray, points: np.ndarray, wanted: np.ndarray, found: np.ndarray
) -> None:
    """For each row of ``points``, the values at the addresses ``wanted``.

    ``scratch`` is four times the tape's size. If ``found`` has more columns, they get the first value's gradient.
    """
    size, inputs = len(scratch) // 4, points.shape[1]
    memory, adjoint, partials = scratch[:size], scratch[size : 2 * size], scratch[2 * size :]
    for i in range(len(constants)):
        memory[i] = constants[i]
    for row in range(len(points)):
        for i in range(inputs):
            memory[FIRST_INPUT + i] = points[row, i]
        _forward(code, memory, partials)
        for i in range(len(wanted)):
            found[row, i] = memory[wanted[i]]
        if found.shape[1] > len(wanted):
            for i in range(size):
                adjoint[i] = 0.0
            adjoint[wanted[0]] = 1.0
            _reverse(code, memory, partials, adjoint)
            for i in range(inputs):
                found[row, 1 + i] = adjoint[FIRST_INPUT + i]


def prepare() -> int:
    """Compiles the interpreter, or loads it, and gives its address."""
    return address_of(run, _RUN)


def directory(code: Code, constants: np.ndarray, wanted: np.ndarray, size: int) -> np.ndarray:
    """A tape for ``run_listed``: each array's address and length, then the interpreter and the size of the memory.

    The arrays must outlive it.
    """
    arrays = [(array.ctypes.data, len(array)) for array in (*code, constants, wanted)]
    return np.array([*arrays, (prepare(), size)], np.int64)


@compiled(nogil=True)
def run_listed(listed: np.ndarray, point: np.ndarray, found: np.ndarray) -> None:
    """``run`` at one point, for compiled callers. Threads may share a tape, so each call has memory of its own."""
    code = (
        carray(_pointer(listed[0, 0]), (listed[0, 1], 5), np.int64),
        carray(_pointer(listed[1, 0]), listed[1, 1], np.uint32),
        carray(_pointer(listed[2, 0]), (listed[2, 1], 5), np.int64),
        carray(_pointer(listed[3, 0]), listed[3, 1], np.int64),
    )
    constants = carray(_pointer(listed[4, 0]), listed[4, 1], np.float64)
    wanted = carray(_pointer(listed[5, 0]), listed[5, 1], np.uint32)
    points = carray(_pointer(point.ctypes.data), (1, len(point)), np.float64)
    rows = carray(_pointer(found.ctypes.data), (1, len(found)), np.float64)
    _call(listed[6, 0], (code, constants, np.empty(4 * listed[6, 1]), points, wanted, rows))


def _logp(size: int, point: np.ndarray, gradient: np.ndarray, logp: np.ndarray, listed: int) -> int:
    inputs = np.int64(size)
    found = np.empty(1 + inputs)
    run_listed(carray(listed, (7, 2), np.int64), carray(point, inputs), found)
    logp[0], finite = found[0], np.isfinite(found[0])
    for i in range(inputs):
        gradient[i] = found[1 + i]
        finite &= np.isfinite(gradient[i])
    return 0 if finite else _NOT_FINITE


def _expand(size: int, expanded: int, point: np.ndarray, out: np.ndarray, listed: int) -> int:
    for i in range(size):
        out[i] = point[i]
    return 0


@cache
def callbacks() -> "tuple[CFunc, CFunc]":
    """nutpie's two C functions."""
    size, doubles = types.uint64, types.CPointer(types.double)
    return (
        callback(_logp, types.int64, size, doubles, doubles, doubles, types.voidptr),
        callback(_expand, types.int64, size, size, doubles, doubles, types.voidptr),
    )
