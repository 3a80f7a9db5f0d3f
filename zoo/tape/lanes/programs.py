"""Writes the lanes kernel's program for one group of terms: their weighted sum, and then its gradient."""

from typing import NamedTuple

import numpy as np

from zoo.kernels import elementary as e
from zoo.kernels import lanes
from zoo.kernels.lanes import ACCUMULATE, LANES, MULTIPLY_ADD
from zoo.tape.layout import Tape
from zoo.tape.recorder import ONE, ZERO, Recorder

FIXED, SHARED, TOTAL, CONSTANT, WORKING = range(5)  # the banks of registers, in the kernel's order


class Register(NamedTuple):
    bank: int
    place: int


type Slope = tuple[Register, Register]  # an operand, and the derivative by it

ZEROS, ONES, MINUS_ONES = (Register(FIXED, place) for place in (lanes.ZEROS, lanes.ONES, lanes.MINUS_ONES))
SUM = Register(TOTAL, 0)


class TooCostly(Exception):
    """These terms are better left on the tape."""


class LaneProgram:
    """Here an array of addresses has one for each lane: the same part of each term's formula.

    ``budget`` is the most products that the program may take.
    """

    def __init__(self, tape: Tape, recorder: Recorder, terms: np.ndarray, weights: np.ndarray, budget: float) -> None:
        self._tape, self._recorder, self._budget = tape, recorder, budget
        self._shared: dict[int, Register] = {}  # by address
        self._constants: list[np.ndarray] = [weights]
        self._working = 0
        self._code: list[tuple[int, Register, Register, Register, Register]] = []
        self._found: dict[bytes, Register] = {}  # by array of addresses
        self._varying: set[Register] = set()  # with the parameters
        self._slopes: list[tuple[Register, list[Slope]]] = []  # for each result, in the order of the code

        weight, term = Register(CONSTANT, 0), self._register(terms)
        self._code.append((ACCUMULATE, SUM, weight, term, SUM))
        self._differentiate(term, weight)

    @property
    def shared(self) -> np.ndarray:
        """The addresses of what all lanes share."""
        return np.array(list(self._shared), np.int64)

    @property
    def n_registers(self) -> int:
        return sum(self._bank_sizes())

    def packed(self, x: np.ndarray) -> np.ndarray:
        """This group's part of the plan. ``x`` is the sorted addresses of the kernel's input."""
        first = np.cumsum([0, *self._bank_sizes()]).tolist()
        code = [
            [operation, *(LANES * (first[bank] + place) for bank, place in used)] for operation, *used in self._code
        ]

        # Spare lanes repeat the last term, with no weight.
        terms = len(self._constants[0])
        constants = np.pad(np.array(self._constants), [(0, 0), (0, -terms % LANES)], mode="edge")
        constants[0, terms:] = 0.0

        header, bits = [len(self._shared), len(constants), len(code), terms, 0], constants.ravel().view(np.int64)
        return np.concatenate([header, np.searchsorted(x, self.shared), np.ravel(code), bits])

    def _bank_sizes(self) -> list[int]:
        return [lanes.FIRST_SHARED, len(self._shared), 1 + len(self._shared), len(self._constants), self._working]

    def _register(self, addresses: np.ndarray) -> Register:
        """Writes the code that these values need, unless it is written, and says where they will be."""
        key = addresses.tobytes()
        if key not in self._found:
            if key == addresses[:1].tobytes() * len(addresses):
                self._found[key] = self._share(int(addresses[0]))
            elif self._tape.is_constant(addresses).all():
                self._found[key] = Register(CONSTANT, len(self._constants))
                self._constants.append(self._tape.constants[addresses])
            else:
                self._found[key] = self._work_out(addresses)
        return self._found[key]

    def _share(self, address: int) -> Register:
        if address in (ZERO, ONE):
            return ONES if address == ONE else ZEROS
        register = self._shared.setdefault(address, Register(SHARED, len(self._shared)))
        if not self._tape.is_constant(np.array(address)):
            self._varying.add(register)
        return register

    def _work_out(self, addresses: np.ndarray) -> Register:
        formula = self._tape.formula(addresses)
        if formula is None:  # two shapes had the same hash
            raise TooCostly
        operation, a, b = formula  # the operands by pair and lane
        self._budget -= len(a)
        if self._budget < 0:
            raise TooCostly
        if operation in (e.MUL, e.DOT):
            return self._sum_of_products(a, b)
        x, y = self._register(a[0]), self._register(b[0])
        if operation in (e.ADD, e.SUB):
            return self._multiply_add(y, ONES if operation == e.ADD else MINUS_ONES, x)
        if operation == e.POW and self._is_positive(a[0]):  # as survival over an interval; the quicker way round
            return self._function(e.EXP, self._multiply_add(y, self._function(e.LOG, x), ZEROS))
        return x if operation == e.COPY else self._function(operation, x, y)

    def _is_positive(self, addresses: np.ndarray) -> bool:
        formula = self._tape.formula(addresses)
        return formula is not None and formula[0] in (e.SIGMOID, e.EXP)

    def _sum_of_products(self, a: np.ndarray, b: np.ndarray) -> Register:
        """Products that all lanes share, as of an intercept and a year's effect, are summed once, on the tape."""
        total = ZEROS
        if len(a) > 1:
            common = ((a == a[:, :1]) & (b == b[:, :1])).all(axis=1)
            if common.any():
                total = self._share(self._recorder.sum_once(a[common, 0], b[common, 0]))
                a, b = a[~common], b[~common]
        products = [(self._register(left), self._register(right)) for left, right in zip(a, b, strict=True)]
        for left, right in sorted(products, key=lambda factors: ONES not in factors):
            if total == ZEROS and ONES in (left, right):  # the sum can begin with a plain value, at no cost
                total = right if left == ONES else left
            else:
                total = self._multiply_add(left, right, total)
        return total

    def _multiply_add(self, a: Register, b: Register, c: Register) -> Register:
        result = self._new(1)
        self._code.append((MULTIPLY_ADD, result, a, b, c))
        self._note(result, [(a, b), (b, a), (c, ONES)])
        return result

    def _function(self, operation: int, a: Register, b: Register = ZEROS) -> Register:
        result = self._new(3)
        self._code.append((operation, result, a, b, ZEROS))
        self._note(result, [(a, Register(WORKING, result.place + 1)), (b, Register(WORKING, result.place + 2))])
        return result

    def _new(self, count: int) -> Register:
        self._working += count
        return Register(WORKING, self._working - count)

    def _note(self, result: Register, slopes: list[Slope]) -> None:
        if needed := [slope for slope in slopes if slope[0] in self._varying]:
            self._varying.add(result)
            self._slopes.append((result, needed))

    def _differentiate(self, term: Register, weight: Register) -> None:
        """The reverse sweep. An adjoint that is just another's borrows its register, until something is added to it."""
        adjoint, owners = {term: weight}, set()
        for result, slopes in reversed(self._slopes):
            for operand, slope in slopes if result in adjoint else ():
                if operand.bank == SHARED:
                    total = Register(TOTAL, 1 + operand.place)
                    self._code.append((ACCUMULATE, total, adjoint[result], slope, total))
                elif operand not in adjoint and slope == ONES:
                    adjoint[operand] = adjoint[result]
                else:
                    so_far = adjoint.get(operand, ZEROS)
                    adjoint[operand] = so_far if operand in owners else self._new(1)
                    owners.add(operand)
                    self._code.append((ACCUMULATE, adjoint[operand], adjoint[result], slope, so_far))
