"""Finds the terms of a long sum that are worked out alike, and hands them to the lanes kernel.

Where each animal has a covariate of its own nothing pools, and the tape repeats a few formulas thousands of times with
other constants. The steps:

1. Write the result as a weighted sum of *terms*, such as the log-probabilities of the pieces of histories.
2. Give each value a *shape*: a hash of its formula, in which all constants look alike.
3. Follow all the terms of one shape down together, and write one program for them, with its gradient.
4. Keep the programs that are less work than the instructions that they replace. The other terms stay on the tape.
"""

from collections.abc import Iterator

import numpy as np

from zoo.kernels import elementary as e
from zoo.kernels import lanes
from zoo.kernels.op import Kernel
from zoo.tape.lanes.programs import LaneProgram, TooCostly
from zoo.tape.layout import Instruction, Tape
from zoo.tape.recorder import Recorder, Traced
from zoo.tape.terms import weighted_terms

LEAST_WORK = 2000  # products; a shorter tape takes a few microseconds as it is
FEWEST_TERMS = 12  # of one shape
WIDELY_USED = 64  # a value with this many uses is worked out once, on the tape, and not again in each lane
BLOCK_COST = 4  # a product and its gradient on a block of lanes, in units of the same on the tape


def regrouped(tape: Tape) -> Tape:
    """A tape with the same one result and gradient. It is ``tape`` itself if there is little to gain."""
    work = len(tape.code[1]) // 2
    if work < LEAST_WORK:
        return tape
    instructions = list(tape.instructions())
    terms, weights = weighted_terms(tape, instructions)
    if len(terms) < FEWEST_TERMS:
        return tape
    shape, cost = _shapes_and_costs(tape, instructions)
    groups = [group for group in _alike(shape[terms]) if cost[terms[group[0]]] > 0]
    if sum(cost[terms[group]].sum() for group in groups) < work / 4:
        return tape

    recorder, programs, left = Recorder.resuming(tape, instructions), [], np.ones(len(terms), bool)
    for group in groups:
        blocks = -(-len(group) // lanes.LANES)
        budget = cost[terms[group]].sum() / (BLOCK_COST * blocks)
        try:
            programs.append(LaneProgram(tape, recorder, terms[group], weights[group], budget))
        except (TooCostly, RecursionError):
            continue
        left[group] = False
    if not programs:
        return tape
    parts = np.append(terms[left], _sum_in_lanes(recorder, programs))
    return recorder.finish(recorder.dot(Traced(parts), np.append(weights[left], 1.0)).addresses)


def _shapes_and_costs(tape: Tape, instructions: list[Instruction]) -> tuple[np.ndarray, np.ndarray]:
    """By address: its shape, and the products behind it, each shared out among its uses.

    Inputs, a kernel's results and widely used values each have a shape of their own.
    """
    uses = np.bincount(tape.code[1], minlength=tape.size).clip(1)
    shape, cost = _mixed(np.arange(tape.size, dtype=np.uint64)), np.zeros(tape.size)
    shape[: len(tape.constants)][tape.is_constant(np.arange(len(tape.constants)))] = 0
    for step in instructions:
        if step.operation == e.CALL:
            continue
        pairs = _mixed(_mixed(shape[step.a]) + shape[step.b] + np.arange(step.a.shape[1], dtype=np.uint64))
        formula = _mixed(pairs.sum(axis=1) + np.uint64(step.operation))
        work = (1 + cost[step.a] / uses[step.a] + cost[step.b] / uses[step.b]).sum(axis=1)
        own = uses[step.results] < WIDELY_USED
        shape[step.results][own] = formula[own]
        cost[step.results][own] = work[own]
    return shape, cost


def _mixed(bits: np.ndarray) -> np.ndarray:
    bits = (bits + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    return bits ^ (bits >> np.uint64(29))


def _alike(shapes: np.ndarray) -> Iterator[np.ndarray]:
    """The positions of each shape that has enough of them."""
    order = np.argsort(shapes, kind="stable")
    _, begins, counts = np.unique(shapes[order], return_index=True, return_counts=True)
    for begin, count in zip(begins[counts >= FEWEST_TERMS], counts[counts >= FEWEST_TERMS], strict=True):
        yield order[begin : begin + count]


def _sum_in_lanes(recorder: Recorder, programs: list[LaneProgram]) -> int:
    """Records the call of the kernel, and gives the address of its sum."""
    x = np.unique(np.concatenate([program.shared for program in programs]))
    plan = np.concatenate([program.packed(x) for program in programs])
    size = lanes.out_size(len(x), max(program.n_registers for program in programs))
    return recorder.call(Kernel(lanes.forward, lanes.backward), Traced(x), plan, size).addresses[0]
