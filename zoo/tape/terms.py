"""A tape's one result as a weighted sum of terms, most of which are logs; and the same sum with fewer of those."""

import numpy as np

from zoo.kernels import elementary as e
from zoo.tape.layout import Instruction, Tape
from zoo.tape.recorder import ONE, Recorder, Traced

EXTRA_COST = {e.LOG: 2, e.LOG1P: 8}  # beside a product's
HEAVY = 1000  # a weight that would make too much of the rounding in 1 + x


def weighted_terms(tape: Tape, instructions: list[Instruction]) -> tuple[np.ndarray, np.ndarray]:
    """Addresses and weights. The result's weight is handed down through every operation that is linear."""
    weight = np.zeros(tape.size)
    weight[tape.wanted[0]] = 1.0
    for step in reversed(instructions):
        if step.operation not in (e.ADD, e.SUB, e.MUL, e.DOT):
            continue
        rows = np.flatnonzero(weight[step.results])
        a, b = step.a[rows], step.b[rows]  # result x pair
        if step.operation in (e.ADD, e.SUB):
            operands, factors = np.hstack([a, b]), np.array([1.0, 1.0 if step.operation == e.ADD else -1.0])
        else:
            is_weight = tape.is_constant(b)
            linear = (is_weight | tape.is_constant(a)).all(axis=1)
            operands = np.where(is_weight, a, b)[linear]
            factors = tape.constants[np.where(is_weight, b, a)[linear]]
            rows = rows[linear]
        np.add.at(weight, operands.ravel(), (weight[step.out + rows, None] * factors).ravel())
        weight[step.out + rows] = 0.0
    terms = np.flatnonzero(weight)
    return terms, weight[terms]


def with_logs_pooled(tape: Tape) -> Tape:
    """A tape with the same result and gradient, or ``tape`` itself if that is less work.

    The log of a product is the sum of its factors' logs, and many pieces of history have factors in common.
    """
    instructions = list(tape.instructions())
    terms, weights = weighted_terms(tape, instructions)
    weight, weight_of_log, weight_of_log1p = np.zeros((3, tape.size))  # by address
    weight[terms] = weights
    not_negative = _not_negative(tape, instructions)
    for step in reversed(instructions):
        if step.operation == e.LOG:
            np.add.at(weight_of_log, step.a[:, 0], weight[step.results])
            weight[step.results] = 0.0
        elif step.operation == e.LOG1P:  # as a log it is worked out with the others, in vector instructions
            light = np.where(np.abs(weight[step.results]) < HEAVY, weight[step.results], 0.0)
            np.add.at(weight_of_log1p, step.a[:, 0], light)
            weight[step.results] -= light
        elif step.operation == e.MUL:
            a, b = step.a[:, 0], step.b[:, 0]
            handed_down = np.where(not_negative[a] | not_negative[b], weight_of_log[step.results], 0.0)
            np.add.at(weight_of_log, np.append(a, b), np.tile(handed_down, 2))
            weight_of_log[step.results] -= handed_down

    recorder = Recorder.resuming(tape, instructions)
    factors, near_one, others = map(np.flatnonzero, (weight_of_log, weight_of_log1p, weight))
    logged = np.append(factors, recorder.apply(e.ADD, Traced(near_one), 1.0).addresses)
    parts = np.append(recorder.apply(e.LOG, Traced(logged)).addresses, others)
    weights = np.concatenate([weight_of_log[factors], weight_of_log1p[near_one], weight[others]])
    return min(tape, recorder.finish(recorder.dot(Traced(parts), weights).addresses), key=_work)


def _not_negative(tape: Tape, instructions: list[Instruction]) -> np.ndarray:
    """By address, whether that is certain. Two negative factors have no logs, though their product has."""
    found, is_share = np.zeros((2, tape.size), bool)  # a share is also at most 1
    constants = np.flatnonzero(tape.is_constant(np.arange(len(tape.constants))))
    found[constants] = tape.constants[constants] >= 0
    for step in instructions:
        if step.operation in (e.SIGMOID, e.EXP):
            found[step.results], is_share[step.results] = True, step.operation == e.SIGMOID
        elif step.operation in (e.ADD, e.MUL, e.DIV, e.DOT):
            found[step.results] = (found[step.a] & found[step.b]).all(axis=1)
        elif step.operation == e.POW:
            found[step.results] = found[step.a[:, 0]]
        elif step.operation == e.SUB:
            found[step.results] = is_share[step.results] = ((step.a == ONE) & is_share[step.b])[:, 0]
    return found


def _work(tape: Tape) -> int:
    operation, count = tape.code[0][:, :2].T
    return len(tape.code[1]) // 2 + sum(cost * count[operation == each].sum() for each, cost in EXTRA_COST.items())
