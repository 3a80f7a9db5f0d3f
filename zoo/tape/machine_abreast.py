"""The tape's interpreter for values alone, at many points: each address holds its value at ABREAST points.

Looking an operand up then serves all of those points, and the arithmetic is in vector instructions.
"""

import numpy as np

from zoo.kernels.compiling import compiled, inner
from zoo.kernels.elementary import COPY, DIV, DOT, EXP, LOG, MUL, SIGMOID, SUB, apply, exps, logs, sigmoids
from zoo.kernels.simd import full, load, store
from zoo.tape.machine import FIRST_INPUT, Code

ABREAST = 8

u = np.uint64  # unsigned indices spare numba's test for negative ones


def run(
    code: Code, constants: np.ndarray, size: int, points: np.ndarray, wanted: np.ndarray, found: np.ndarray
) -> None:
    """As ``machine.run``, for a tape that calls no kernel, and for ABREAST points or more."""
    memory = np.empty((size + 1) * ABREAST)
    memory = memory[-memory.ctypes.data % 64 // 8 :]  # a vector across two cache lines is slow
    memory[: len(constants) * ABREAST] = constants.repeat(ABREAST)
    _run(code[0], code[1], memory, points, wanted, found.ravel("K"), found.flags.c_contiguous)


@compiled(nogil=True, _nrt=False)
def _run(
    instructions: np.ndarray,
    index: np.ndarray,
    memory: np.ndarray,
    points: np.ndarray,
    wanted: np.ndarray,
    found: np.ndarray,
    by_point: bool,
) -> None:
    for block in range(0, len(points), ABREAST):
        first = min(block, len(points) - ABREAST)  # the last block overlaps the one before
        for lane in range(ABREAST):
            for i in range(points.shape[1]):
                memory[u((FIRST_INPUT + i) * ABREAST + lane)] = points[u(first + lane), i]
        for k in range(len(instructions)):
            operation, count, out, at, width = instructions[k]
            result, pairs = memory[out * ABREAST : (out + count) * ABREAST], index[at:]
            if operation >= DOT or operation <= DIV or operation == COPY:
                _arithmetic(operation, width, memory, pairs, result)
            else:
                _function(operation, memory, pairs, result)
        for i in range(len(wanted)):
            at = np.int64(wanted[i]) * ABREAST
            if by_point:
                for lane in range(ABREAST):
                    found[u((first + lane) * len(wanted) + i)] = memory[u(at + lane)]
            else:
                store(found, i * len(points) + first, load(memory, at, ABREAST))


@inner
def _arithmetic(operation: int, width: int, memory: np.ndarray, pairs: np.ndarray, result: np.ndarray) -> None:
    for i in range(len(result) // ABREAST):
        total = full(ABREAST, 0.0)
        for j in range(i * width, (i + 1) * width):
            a = load(memory, np.int64(pairs[u(2 * j)]) * ABREAST, ABREAST)
            b = load(memory, np.int64(pairs[u(2 * j + 1)]) * ABREAST, ABREAST)
            if operation >= DOT or operation == MUL:
                total = total + a * b
            else:
                total = a / b if operation == DIV else a - b if operation == SUB else a + b
        store(result, i * ABREAST, total)


@inner
def _function(operation: int, memory: np.ndarray, pairs: np.ndarray, result: np.ndarray) -> None:
    for i in range(len(result) // ABREAST):
        store(result, i * ABREAST, load(memory, np.int64(pairs[u(2 * i)]) * ABREAST, ABREAST))
    if operation == SIGMOID:
        sigmoids(result)
    elif operation == EXP:
        exps(result)
    elif operation == LOG and _are_ordinary(result):
        logs(result)
    else:
        for i in range(len(result)):
            second = memory[u(np.int64(pairs[u(i // ABREAST * 2 + 1)]) * ABREAST + i % ABREAST)]
            result[i] = apply(operation, result[i], second)[0]


@inner
def _are_ordinary(numbers: np.ndarray) -> bool:
    odd = 0
    for i in range(len(numbers)):
        odd += 0 if (numbers[i] > 1e-300) & (numbers[i] < 1e300) else 1
    return odd == 0
