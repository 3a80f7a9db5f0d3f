"""Records arithmetic. An array of addresses stands for an array of values, so rearranging it records nothing.

Three things keep a recording short. A 0 or a 1 that settles a result is seen at once; equal pairs of operands in one
array are worked out once; and so is an array that was recorded before, for PyMC's graphs repeat each transform.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from hashlib import sha256

import numpy as np

from zoo.arrays import distinct_integers
from zoo.kernels import elementary as e
from zoo.kernels.op import BACKWARD, FORWARD, Kernel
from zoo.tape.layout import Instruction, Tape, lay_out
from zoo.tape.machine import FIRST_INPUT, address_of

ZERO, ONE = 0, 1  # the addresses of those constants
_UNSETTLED, _CONSTANTS = -1, -1  # in place of an address; in place of an operation


class Unsupported(Exception):
    """The graph has something that the tape lacks."""


@dataclass(frozen=True, slots=True)
class Traced:
    """An array that depends on the inputs."""

    addresses: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.addresses.shape


type Value = Traced | np.ndarray | float


class Recorder:
    def __init__(self, n_inputs: int, unroll: bool = True) -> None:
        self.inputs = FIRST_INPUT + np.arange(n_inputs)  # their addresses
        self.size = FIRST_INPUT + n_inputs
        self.unroll, self.unrolled = unroll, False  # whether the paths kernel may become instructions, and has
        self._constants: list[tuple[int, np.ndarray]] = []
        self._instructions: list[Instruction] = []
        self._recorded: dict[tuple[int, bytes], int] = {}  # by operation and operands: the first result

    @classmethod
    def resuming(cls, tape: Tape, instructions: Sequence[Instruction]) -> "Recorder":
        """One that goes on from the end of a tape, with that tape's addresses."""
        recorder = cls(tape.n_inputs)
        recorder._constants.append((recorder.size, tape.constants[recorder.size :]))
        recorder._instructions += instructions
        recorder.size = tape.size
        return recorder

    def finish(self, wanted: np.ndarray) -> Tape:
        return lay_out(self._instructions, self._constants, len(self.inputs), self.size, wanted.ravel())

    def addresses(self, value: Value) -> np.ndarray:
        """Numbers are given addresses here, one for each distinct value."""
        if isinstance(value, Traced):
            return value.addresses
        if isinstance(value, float) and value in (0, 1):
            return np.array(ONE if value else ZERO)
        numbers = np.asarray(value, float)
        places = np.where(numbers == 1, ONE, ZERO)
        other = (numbers != 0) & (numbers != 1)
        if other.any():
            distinct, which = np.unique(numbers[other], return_inverse=True)
            key = _key(_CONSTANTS, distinct)
            if key not in self._recorded:
                self._recorded[key] = self._allocate(len(distinct))
                self._constants.append((self._recorded[key], distinct))
            places[other] = self._recorded[key] + which
        return places

    def apply(self, operation: int, x: Value, y: Value = 0.0) -> Traced:
        """Element by element, with broadcasting."""
        a, b = self.addresses(x), self.addresses(y)
        pairs = _paired(a, b)
        result = _shortcuts(operation, a, b, pairs.shape)
        if operation == e.AT_MOST:  # PyMC checks that a value is in its prior's range, as a sigmoid always is
            result[((a == ZERO) & self._is_sigmoid(b)) | (self._is_sigmoid(a) & (b == ONE))] = ONE
        todo = result == _UNSETTLED
        pairs = pairs[todo]
        if len(pairs):
            examples, which = distinct_integers(pairs, firsts=False)
            pairs = pairs[examples]
            key = _key(operation, pairs)
            if key not in self._recorded:
                self._recorded[key] = self._emit(operation, pairs >> 32, pairs & 0xFFFFFFFF)
            result[todo] = self._recorded[key] + which
        return Traced(result)

    def dot(self, x: Value, y: Value = 1.0) -> Traced:
        """The sums of the products along the last axis. Constants are quicker as ``y``."""
        a, b = np.broadcast_arrays(self.addresses(x), self.addresses(y))
        terms = (a != ZERO) & (b != ZERO)
        return Traced(self.sums(terms.sum(axis=-1).ravel(), a[terms], b[terms]).reshape(a.shape[:-1]))

    def sums(self, lengths: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The addresses of the sums of the products of ``a`` and ``b``, taken in runs of these ``lengths``.

        The sums of one length make one instruction.
        """
        result, begins = np.full(len(lengths), ZERO), lengths.cumsum() - lengths
        for length in np.bincount(lengths, minlength=1)[1:].nonzero()[0] + 1:
            (rows,) = (lengths == length).nonzero()
            terms = begins[rows, None] + np.arange(length)  # sum x term
            left, right = a[terms], b[terms]
            if length == 1:
                result[rows] = self.apply(e.MUL, Traced(left[:, 0]), Traced(right[:, 0])).addresses
            else:
                firsts, which = _distinct_rows(_paired(left, right))
                result[rows] = self._emit(e.DOT, left[firsts], right[firsts]) + which
        return result

    def sum_once(self, a: np.ndarray, b: np.ndarray) -> int:
        """The address of one sum of products, which is recorded only the first time that it is asked for."""
        key = _key(e.DOT, _paired(a, b))
        if key not in self._recorded:
            self._recorded[key] = int(self.sums(np.array([len(a)]), a.astype(np.int64), b.astype(np.int64))[0])
        return self._recorded[key]

    def call(self, kernel: Kernel, x: Value, plan: np.ndarray, size: int) -> Traced:
        """What the kernel leaves in its ``out``, of this size."""
        scattered = self.addresses(x)
        together = self._emit(e.COPY, scattered, np.full_like(scattered, ZERO)) + np.arange(len(scattered))
        functions = address_of(kernel.forward, FORWARD), address_of(kernel.backward, BACKWARD)
        out = self._allocate(size)
        self._instructions.append(Instruction(e.CALL, out, size, together, plan, functions))
        return Traced(out + np.arange(size))

    def _is_sigmoid(self, addresses: np.ndarray) -> np.ndarray:
        found = np.zeros(addresses.shape, bool)
        for step in self._instructions:
            if step.operation == e.SIGMOID:
                found |= (step.out <= addresses) & (addresses < step.out + step.count)
        return found

    def _allocate(self, count: int) -> int:
        self.size += count
        if self.size >= 2**31:
            raise MemoryError("The model has too many distinct values; round its continuous covariates.")
        return self.size - count

    def _emit(self, operation: int, a: np.ndarray, b: np.ndarray) -> int:
        out = self._allocate(len(a))
        self._instructions.append(Instruction(operation, out, len(a), a.astype(np.int32), b.astype(np.int32)))
        return out


def _paired(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a.astype(np.int64) << 32) | b


def _key(operation: int, operands: np.ndarray) -> tuple[int, bytes]:
    return operation, sha256(operands.data).digest()


def _distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each distinct row, in their order, and each row's place among them.

    Rows may be thousands long, so they are sorted by a hash, and then compared, for hashes can collide.
    """
    own = np.arange(len(table))
    if len(table) == 1:
        return own, own
    mixed = table * _multipliers(table.shape[1])
    hashes = (mixed ^ (mixed >> 31) ^ table).sum(axis=1)
    firsts, which = distinct_integers(hashes)
    if len(firsts) == len(table):
        return own, own
    same_as = np.where((table == table[firsts[which]]).all(axis=1), firsts[which], own)
    is_first = same_as == own
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[same_as]


@lru_cache(maxsize=16)
def _multipliers(count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(2**62, size=count)


def _shortcuts(operation: int, a: np.ndarray, b: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The result's address where a zero or a one settles it. Later rules overrule earlier ones."""
    rules: list[tuple[np.ndarray, np.ndarray | int]] = []
    if operation == e.ADD:
        rules = [(b == ZERO, a), (a == ZERO, b)]
    elif operation == e.SUB:
        rules = [(b == ZERO, a), ((a == ONE) & (b == ONE), ZERO)]
    elif operation == e.MUL:
        rules = [((a == ZERO) | (b == ZERO), ZERO), (b == ONE, a), (a == ONE, b)]
    elif operation == e.KEEP:
        rules = [((a == ZERO) | (b == ZERO), ZERO), (b == ONE, a)]
    elif operation == e.DIV:
        rules = [(b == ONE, a)]
    elif operation == e.POW:
        rules = [(b == ONE, a), (b == ZERO, ONE), (a == ONE, ONE)]
    elif operation == e.EQUAL:
        rules = [((a == ONE) & (b == ZERO), ZERO), ((a == ZERO) & (b == ZERO), ONE)]
    elif operation == e.LOG:
        rules = [(a == ONE, ZERO)]
    result = np.full(shape, _UNSETTLED, np.int64)
    for holds, address in rules:
        np.copyto(result, address, where=holds)
    return result
