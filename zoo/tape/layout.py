"""Lays a recording out as a tape: only the work that the results need, in a memory with no gaps."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np

from zoo.kernels.elementary import CALL, DOT, WEIGH
from zoo.tape import machine, machine_abreast
from zoo.tape.machine import FIRST_INPUT
from zoo.tape.machine_abreast import ABREAST

type Order = Literal["C", "F"]

WORTH_ABREAST = 300_000  # points x addresses: less takes a millisecond or two, and is not worth more code to load
MOST_ABREAST = 10**6  # addresses, to limit the memory


@dataclass(frozen=True)
class Instruction:
    """Gives ``count`` results, at the addresses from ``out`` on."""

    operation: int
    out: int
    count: int
    a: np.ndarray  # by result: its operand's address, or for DOT a row of them. For CALL, the kernel's input
    b: np.ndarray  # the same of the second operand. For CALL, the plan
    functions: tuple[int, int] = (0, 0)  # for CALL: where the kernel's forward and backward functions are

    @property
    def results(self) -> slice:
        return slice(self.out, self.out + self.count)


@dataclass(frozen=True)
class Tape:
    code: machine.Code
    constants: np.ndarray  # the memory begins with these: 0, 1, room for the inputs, and the other constants
    n_inputs: int
    size: int  # of the memory
    wanted: np.ndarray  # the addresses of the results

    def values(self, points: np.ndarray, take: slice | np.ndarray = slice(None), order: Order = "C") -> np.ndarray:
        """By point, the results ``take``. With the ``order`` "F", each result's values lie together in memory."""
        wanted, has_kernels = np.array(self.wanted[take]), len(self.code[2]) > 0
        is_long = len(points) >= ABREAST and len(points) * self.size >= WORTH_ABREAST
        if has_kernels or not is_long or self.size > MOST_ABREAST:
            return np.asarray(self._run(points, wanted, len(wanted)), order=order)
        found = np.empty((len(points), len(wanted)), order=order)
        machine_abreast.run(self.code, self.constants, self.size, self._checked(points), wanted, found)
        return found

    def gradients(self, points: np.ndarray) -> np.ndarray:
        """By point: the one result, then its gradient."""
        return self._run(points, self.wanted, 1 + self.n_inputs)

    def gradient(self) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """The same for one point at a time, with memory that is kept between calls."""
        run, inputs = partial(machine.run, self.code, self.constants, np.empty(4 * self.size)), self.n_inputs

        def value_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
            found = np.empty((1, 1 + inputs))
            run(np.array(point, float).reshape(1, inputs), self.wanted, found)
            return found.item(0), found[0, 1:]

        return value_and_gradient

    def listed(self) -> np.ndarray:
        """For ``machine.run_listed``, for as long as this tape lives."""
        return machine.directory(self.code, self.constants, self.wanted, self.size)

    def is_constant(self, addresses: np.ndarray) -> np.ndarray:
        return _is_constant(addresses, self.n_inputs, len(self.constants))

    def instructions(self) -> Iterator[Instruction]:
        """The code read back. The operands are by result and pair."""
        table, index, calls, plans = self.code
        for operation, count, out, at, width in table.tolist():
            if operation == CALL:
                forward, backward, size, first, last = calls[width].tolist()
                yield Instruction(CALL, out, count, at + np.arange(size), plans[first:last], (forward, backward))
            else:
                pairs = index[at : at + 2 * count * width].reshape(count, width, 2)
                yield Instruction(DOT if operation == WEIGH else operation, out, count, pairs[..., 0], pairs[..., 1])

    def formula(self, addresses: np.ndarray) -> tuple[int, np.ndarray, np.ndarray] | None:
        """The operation that gives all of these, if one does, and its two operands by pair and address."""
        if addresses.min() < len(self.constants):
            return None
        operation, _, out, at, width = self.code[0][self._outs.searchsorted(addresses, "right") - 1].T
        operation = np.where(operation == WEIGH, DOT, operation)
        if operation[0] == CALL or ((operation != operation[0]) | (width != width[0])).any():
            return None
        first = at + 2 * width * (addresses - out) + 2 * np.arange(width[0])[:, None]
        return int(operation[0]), self.code[1][first], self.code[1][first + 1]

    @cached_property
    def _outs(self) -> np.ndarray:
        return self.code[0][:, 2].copy()

    def _checked(self, points: np.ndarray) -> np.ndarray:
        points = np.array(points, float, order="C")
        if points.ndim != 2 or points.shape[1] != self.n_inputs:
            raise ValueError(f"Each point has {self.n_inputs} values, but the points have the shape {points.shape}.")
        return points

    def _run(self, points: np.ndarray, wanted: np.ndarray, columns: int) -> np.ndarray:
        found = np.empty((len(points), columns))
        machine.run(self.code, self.constants, np.empty(4 * self.size), self._checked(points), wanted, found)
        return found


def lay_out(
    instructions: Sequence[Instruction],
    constants: Sequence[tuple[int, np.ndarray]],
    n_inputs: int,
    size: int,
    wanted: np.ndarray,
) -> Tape:
    """``constants`` are runs of numbers, each with its first address. ``size`` is the number of addresses in use."""
    live, kept = _needed(instructions, size, wanted)
    memory = _Memory(live, n_inputs)
    numbers = [np.array([0.0, 1.0]), np.zeros(n_inputs)]
    numbers += [run[memory.place(at, len(run))] for at, run in constants]
    n_constants = memory.size

    table, calls, index, plans = [], list[tuple[int, ...]](), [np.empty(0, np.uint32)], [np.empty(0, np.int64)]
    indexed = planned = 0
    for step in kept:
        out = memory.size
        count = len(memory.place(step.out, step.count))
        if step.operation == CALL:
            table.append((CALL, count, out, memory.moved[step.a[0]], len(calls)))
            calls.append((*step.functions, len(step.a), planned, planned + len(step.b)))
            plans.append(step.b)
            planned += len(step.b)
        else:
            a, b = memory.moved[step.a].reshape(count, -1), memory.moved[step.b].reshape(count, -1)
            weighs = step.operation == DOT and _is_constant(b, n_inputs, n_constants).all()
            table.append((WEIGH if weighs else step.operation, count, out, indexed, a.shape[1]))
            index.append(np.stack([a, b], axis=-1).ravel())
            indexed += 2 * a.size
    code = _rows(table), np.concatenate(index), _rows(calls), np.concatenate(plans, dtype=np.int64)
    return Tape(code, np.concatenate(numbers), n_inputs, memory.size, memory.moved[wanted])


def _needed(instructions: Sequence[Instruction], size: int, wanted: np.ndarray) -> tuple[np.ndarray, list[Instruction]]:
    """By address, whether the ``wanted`` need it; and the instructions, with the operands of only those results."""
    live, kept = np.zeros(size, bool), []
    live[wanted] = True
    for step in reversed(instructions):
        rows = live[step.results]
        if not rows.any():
            continue
        if step.operation == CALL:  # a kernel works out all of its results, or none
            live[step.results] = live[step.a] = True
        else:
            step = replace(step, a=step.a[rows], b=step.b[rows])
            live[step.a] = live[step.b] = True
        kept.append(step)
    return live, kept[::-1]


class _Memory:
    """Gives the live addresses new ones, end to end. 0, 1 and the inputs stay where they are."""

    def __init__(self, live: np.ndarray, n_inputs: int) -> None:
        self._live, self.size = live, FIRST_INPUT + n_inputs
        self.moved = np.zeros(len(live), np.uint32)  # by old address
        self.moved[: self.size] = np.arange(self.size)

    def place(self, at: int, count: int) -> np.ndarray:
        """Moves the live among ``count`` addresses from ``at`` on, and says which those are."""
        rows = np.flatnonzero(self._live[at : at + count])
        self.moved[at + rows] = self.size + np.arange(len(rows))
        self.size += len(rows)
        return rows


def _is_constant(addresses: np.ndarray, n_inputs: int, end: int) -> np.ndarray:
    return (addresses < FIRST_INPUT) | ((addresses >= FIRST_INPUT + n_inputs) & (addresses < end))


def _rows(rows: Sequence[tuple[int, ...]]) -> np.ndarray:
    return np.array(rows, np.int64).reshape(-1, 5)
