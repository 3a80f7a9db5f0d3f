"""The lanes kernel: a sum of many terms that are worked out alike, as when each animal has a covariate of its own.

A *group* of terms shares one short program, and runs it on LANES terms at once. A *register* holds a value for each
lane, so the program needs no look-ups, and its memory stays in the processor's nearest cache. A group's registers are

    0, 1, -1 | the values that all lanes share | the totals | each lane's own constants | working values

The program works out the gradient as it goes, so ``out`` is the sum, then its gradient by ``x``, then the registers.
An instruction is (operation, result, a, b, c), with each register given by where it begins:

    MULTIPLY_ADD    result = a * b + c
    ACCUMULATE      the same, where a factor of 0 outweighs an infinity
    any other       that elementary function of a and b; the next two registers get its derivatives by them

The plan is the groups end to end. Each is HEADER numbers, the places in ``x`` of the shared values, the instructions,
and the bits of the constants by constant and term, with the terms padded to whole blocks of lanes.

A group may also have its program as machine code (see zoo.tape.lanes.machine_code), which is then run in its place.
"""

import numpy as np

from zoo.kernels.compiling import compiled, inner
from zoo.kernels.elementary import EXP, LOG, LOG1MEXP, SIGMOID, apply, exps, logs, sigmoids
from zoo.kernels.simd import call_c, full, load, store, times_or_zero, total

LANES = 32
MULTIPLY_ADD, ACCUMULATE = -1, -2
ZEROS, ONES, MINUS_ONES, FIRST_SHARED = range(4)
HEADER = 5
N_SHARED, N_CONSTANTS, N_INSTRUCTIONS, N_TERMS, MACHINE_CODE = range(HEADER)  # the last is an address, or 0

u = np.uint64  # unsigned indices spare numba's test for negative ones


def out_size(n_inputs: int, n_registers: int) -> int:
    return 1 + n_inputs + (n_registers + 1) * LANES  # one to spare, for alignment


@inner
def _function(operation: int, registers: np.ndarray, result: int, a: int, b: int) -> None:
    values = registers[result : result + LANES]
    if operation == SIGMOID:
        store(registers, result, load(registers, a, LANES))
        sigmoids(values)
        sigmoid = load(registers, result, LANES)
        store(registers, result + LANES, sigmoid * (1.0 - sigmoid))
        return
    if operation == EXP:
        store(registers, result, load(registers, a, LANES))
        exps(values)
        store(registers, result + LANES, load(registers, result, LANES))
        return
    if operation == LOG:
        x = load(registers, a, LANES)
        if total((x < 1e300) * (full(LANES, 1e-300) < x)) == LANES:
            store(registers, result, x)
            store(registers, result + LANES, 1.0 / x)
            logs(values)
            return
    if operation == LOG1MEXP and total(load(registers, a, LANES) < -0.001) == LANES:  # nearer 0 this would lose digits
        store(registers, result, load(registers, a, LANES))
        exps(values)
        power = load(registers, result, LANES)
        store(registers, result, 1.0 - power)
        store(registers, result + LANES, power / (power - 1.0))
        logs(values)
        return
    for i in range(LANES):
        value, by_a, by_b = apply(operation, registers[u(a + i)], registers[u(b + i)])
        values[i], registers[u(result + LANES + i)], registers[u(result + 2 * LANES + i)] = value, by_a, by_b


@inner
def _run(program: np.ndarray, registers: np.ndarray, careful: bool) -> None:
    for k in range(len(program) // 5):
        operation, result = program[u(5 * k)], program[u(5 * k + 1)]
        a, b, c = program[u(5 * k + 2)], program[u(5 * k + 3)], program[u(5 * k + 4)]
        if operation >= 0:
            _function(operation, registers, result, a, b)
        elif careful and operation == ACCUMULATE:
            product = times_or_zero(load(registers, a, LANES), load(registers, b, LANES))
            store(registers, result, product + load(registers, c, LANES))
        elif c == ZEROS:
            store(registers, result, load(registers, a, LANES) * load(registers, b, LANES))
        else:
            product = load(registers, a, LANES) * load(registers, b, LANES)
            store(registers, result, product + load(registers, c, LANES))


@compiled(inline="always")
def group_at(plan: np.ndarray, at: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The places of its shared values, its instructions and its constants; and where the next group begins."""
    program = at + HEADER + plan[at + N_SHARED]
    constants = program + 5 * plan[at + N_INSTRUCTIONS]
    end = constants + plan[at + N_CONSTANTS] * ((plan[at + N_TERMS] + LANES - 1) // LANES * LANES)
    return plan[at + HEADER : program], plan[program:constants], plan[constants:end], end


@inner
def _interpret(x: np.ndarray, plan: np.ndarray, at: int, out: np.ndarray, careful: bool) -> None:
    """Adds one group's sum and gradient to ``out``."""
    shared, program, constants, _ = group_at(plan, at)
    n_shared, n_constants = plan[at + N_SHARED], plan[at + N_CONSTANTS]
    registers = out[1 + len(x) :]
    registers = registers[(-np.int64(registers.ctypes.data) % 64) // 8 :]  # a vector across two cache lines is slow
    store(registers, ZEROS * LANES, full(LANES, 0.0))
    store(registers, ONES * LANES, full(LANES, 1.0))
    store(registers, MINUS_ONES * LANES, full(LANES, -1.0))

    # The totals are the sum, then its derivative by each shared value.
    totals = (FIRST_SHARED + n_shared) * LANES
    own = totals + (1 + n_shared) * LANES
    store(registers, totals, full(LANES, 0.0))
    for i in range(n_shared):
        store(registers, (FIRST_SHARED + i) * LANES, full(LANES, x[shared[i]]))
        store(registers, totals + (1 + i) * LANES, full(LANES, 0.0))
    padded = len(constants) // n_constants
    for term in range(0, padded, LANES):
        for i in range(n_constants):
            store(registers, own + i * LANES, load(constants, i * padded + term, LANES))
        _run(program, registers, careful)
    out[0] += total(load(registers, totals, LANES))
    for i in range(n_shared):
        out[1 + shared[i]] += total(load(registers, totals + (1 + i) * LANES, LANES))


@inner
def _sum(x: np.ndarray, plan: np.ndarray, out: np.ndarray, careful: bool) -> None:
    for i in range(1 + len(x)):
        out[i] = 0.0
    at = 0
    while at < len(plan):
        shared, _, constants, end = group_at(plan, at)
        n_constants, n_terms, machine_code = plan[at + N_CONSTANTS], plan[at + N_TERMS], plan[at + MACHINE_CODE]
        if machine_code and not careful:
            arrays = x.ctypes.data, shared.ctypes.data, constants.ctypes.data, out.ctypes.data
            call_c(machine_code, (*arrays, n_terms, len(constants) // n_constants))
        else:
            _interpret(x, plan, at, out, careful)
        at = end


@compiled(nogil=True, _nrt=False)
def forward(x: np.ndarray, plan: np.ndarray, out: np.ndarray) -> None:
    """Watching for 0 times infinity takes time, so it is done only after a NaN."""
    for attempt in range(2):
        _sum(x, plan, out, attempt > 0)
        spoilt = False
        for i in range(1 + len(x)):
            spoilt |= np.isnan(out[i])
        if not spoilt:
            break


@compiled(nogil=True, _nrt=False)
def backward(x: np.ndarray, plan: np.ndarray, out: np.ndarray, d_out: np.ndarray, d_x: np.ndarray) -> None:
    for i in range(len(x)):
        d_x[i] += d_out[0] * out[1 + i]
