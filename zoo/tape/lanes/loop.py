"""Writes one of the lanes kernel's programs for LLVM, as a loop over its terms.

Exponentials and logarithms are most of the work, so two kinds are spared:

- Logits that differ only by what all terms share, as with ``~ time + x``, take one exponential of ``x``'s part.
- The logs of terms that each count once are summed as the log of their product, with its power of 2 kept apart.
"""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from llvmlite import ir

from zoo.kernels import elementary as e
from zoo.kernels import lanes
from zoo.tape.lanes import vectors
from zoo.tape.lanes.vectors import REAL, REALS, WHOLE, WIDTH, Vector, constant

NAME = "group"
OPERATIONS = {lanes.MULTIPLY_ADD, lanes.ACCUMULATE, e.DIV, e.EXP, e.LOG, e.SIGMOID}

type Products = tuple[tuple[int, int], ...]  # to be summed: the registers of their factors


class Instruction(NamedTuple):
    """As the kernel's, but with the registers by number."""

    operation: int
    result: int
    a: int
    b: int
    c: int


@dataclass(frozen=True)
class Program:
    n_shared: int
    n_constants: int
    instructions: tuple[Instruction, ...]
    counted_once: bool  # no term has another weight than 1


class Loop:
    """``module`` has the function NAME, which does what ``lanes._interpret`` does."""

    def __init__(self, program: Program) -> None:
        self.module, self._program, reals = ir.Module(), program, REAL.as_pointer()
        kinds = [reals, WHOLE.as_pointer(), reals, reals, WHOLE, WHOLE]
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), kinds), NAME)
        x, shared, constants, out, n_terms, padded = function.args
        self._before, self._during, self._after = (ir.IRBuilder(function.append_basic_block()) for _ in range(3))
        self._sum = lanes.FIRST_SHARED + program.n_shared  # its register, which the other totals follow
        self._weight = self._sum + 1 + program.n_shared
        self._logits = self._logits_with_a_part_in_common()
        self._odds: dict[Products, Vector] = {}

        before, during = self._before, self._during
        places = [before.load(before.gep(shared, [WHOLE(i)])) for i in range(program.n_shared)]
        common = [Vector.repeating(before, before.load(before.gep(x, [place]))).value for place in places]

        term, product = during.phi(WHOLE), during.phi(REALS)
        so_far = [during.phi(REALS) for _ in range(1 + program.n_shared)]
        starts = [during.add(during.mul(WHOLE(i), padded), term) for i in range(program.n_constants)]
        own = [self._load(constants, start) for start in starts]
        given = [constant(0), constant(1), constant(-1), *common, *so_far, *own]
        self._registers = {number: Vector(during, value) for number, value in enumerate(given)}
        self._product = Vector(during, product)
        for instruction in program.instructions:
            self._registers.update(enumerate(self._results(instruction), instruction.result))

        totals = [self._registers[number].value for number in range(self._sum, self._weight)]
        following = during.add(term, WHOLE(WIDTH))
        self._carry(term, WHOLE(0), following)
        self._carry(product, constant(1), self._product.value)
        for variable, total in zip(so_far, totals, strict=True):
            self._carry(variable, constant(0), total)
        before.branch(during.block)
        during.cbranch(during.icmp_signed("<", following, n_terms), during.block, self._after.block)
        self._add_to(out, places, totals)

    def _load(self, array: ir.Value, at: ir.Value) -> ir.Value:
        return self._during.load(self._during.bitcast(self._during.gep(array, [at]), REALS.as_pointer()), align=8)

    def _carry(self, variable: ir.PhiInstr, first: ir.Value, following: ir.Value) -> None:
        variable.add_incoming(first, self._before.block)
        variable.add_incoming(following, self._during.block)

    def _add_to(self, out: ir.Value, places: list[ir.Value], totals: list[ir.Value]) -> None:
        after = self._after
        sums = [Vector(after, total) for total in totals]
        sums[0] += vectors.log_near_one(Vector(after, self._product.value))
        for place, vector in zip([WHOLE(0), *(after.add(place, WHOLE(1)) for place in places)], sums, strict=True):
            address = after.gep(out, [place])
            after.store(after.fadd(after.load(address), vector.total()), address)
        after.ret_void()

    def _results(self, step: Instruction) -> list[Vector]:
        """The value, and for a function its derivatives."""
        a, b = self._registers[step.a], self._registers[step.b]
        if step.operation == e.SIGMOID:
            value = self._sigmoid(step.a)
            return [value, value - value * value]
        if step.operation == e.EXP:
            return [vectors.exp(a)] * 2
        if step.operation == e.LOG:
            return [self._log(step), 1 / a]
        if step.operation == e.DIV:
            value = a / b
            return [value, 1 / b, -value / b]
        return [a * b if step.c == lanes.ZEROS else a * b + self._registers[step.c]]

    def _logits_with_a_part_in_common(self) -> dict[int, tuple[int, Products]]:
        """By register: the register of the part that all terms share, and the products that make the rest."""
        sums: dict[int, tuple[int, Products]] = {number: (number, ()) for number in range(self._sum)}
        for operation, result, a, b, c in self._program.instructions:
            if operation == lanes.MULTIPLY_ADD and c in sums:
                sums[result] = sums[c][0], (*sums[c][1], (a, b))
        logits = [step.a for step in self._program.instructions if step.operation == e.SIGMOID and step.a in sums]
        uses = Counter(sums[logit][1] for logit in logits)
        return {logit: sums[logit] for logit in logits if sums[logit][1] and uses[sums[logit][1]] > 1}

    def _sigmoid(self, logit: int) -> Vector:
        registers = self._registers
        if logit not in self._logits:
            above, below = vectors.exp_as_ratio(-registers[logit])
            return below / (below + above)
        shared, products = self._logits[logit]
        if products not in self._odds:
            first, *others = (registers[a] * registers[b] for a, b in products)
            self._odds[products] = vectors.exp(-sum(others, first))
        return 1 / (self._odds[products] * vectors.exp_of_first(-Vector(self._before, registers[shared].value)) + 1)

    def _log(self, step: Instruction) -> Vector:
        x, weight = self._registers[step.a], self._registers[self._weight]
        is_the_term = (lanes.ACCUMULATE, self._sum, self._weight, step.result, self._sum) in self._program.instructions
        if is_the_term and self._program.counted_once:
            powers, self._product = vectors.log_in_parts(self._product * x.unless(weight, "==", 0, 1))
            return powers
        powers, near_one = vectors.log_in_parts(x)
        return powers + vectors.log_near_one(near_one)
