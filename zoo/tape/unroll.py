"""The paths kernel written out as instructions, for one plan and one pattern of zeros.

A tape knows which transitions and emissions are always 0, so only the products that can matter are recorded: for a
model with many states, a small share of them. There is no rescaling, so long histories are left to the kernel.
"""

from typing import NamedTuple

import numpy as np

from zoo.arrays import distinct
from zoo.kernels import elementary as e
from zoo.kernels.compiling import in_python
from zoo.kernels.trees import unpack
from zoo.tape.recorder import ONE, ZERO, Recorder, Traced

LONGEST = 48  # steps in a piece: to underflow, their mean probability would have to be below one in a million
DENSEST, MOST_TERMS = 200, 10**7  # products in a step, and in all; past these the kernel is quicker, or smaller


class _Parts(NamedTuple):
    """A packed plan taken apart (see zoo.kernels.plan.Plan), and the addresses of the kernel's input."""

    roots: np.ndarray
    steps: np.ndarray
    n_forward: int
    ends: np.ndarray
    matrices: np.ndarray  # matrix x state x state
    transposes: np.ndarray  # the same, for the backward steps
    initials: np.ndarray  # vector x state
    rows: np.ndarray  # emission row x state


def unrolled(r: Recorder, x: np.ndarray, plan: np.ndarray, states: int) -> Traced | None:
    """The addresses of what the kernel would leave in ``out``, given those of ``x``; or None if it had better run."""
    parts = _taken_apart(x, plan, states)
    layers = _layers(parts.steps[:, 0] - len(parts.roots), parts.n_forward)
    density = np.count_nonzero(parts.matrices) / max(len(parts.matrices), 1)
    if density > DENSEST or density * len(parts.steps) > MOST_TERMS or _longest_piece(parts, layers) > LONGEST:
        return None

    # The last initial vector, row and matrix stand for none.
    ones, identity = np.full((1, states), ONE), np.where(np.eye(states), ONE, ZERO)[None]
    initials, rows = np.vstack([parts.initials, ones]), np.vstack([parts.rows, ones])
    forward, backward = np.concatenate([parts.matrices, identity]), np.concatenate([parts.transposes, identity])

    kept = np.full((len(parts.roots) + len(parts.steps), states + 2), ZERO)  # as the kernel keeps its vectors
    kept[:, -1] = ONE
    vectors = kept[:, :states]
    vectors[: len(parts.roots)] = initials[parts.roots]
    for layer in layers:
        matrices = forward if layer.start < parts.n_forward else backward
        vectors[len(parts.roots) :][layer] = _take_steps(r, parts.steps[layer], vectors, rows, matrices)

    before, row, after = parts.ends.T
    chances = r.dot(Traced(vectors[before]), r.apply(e.MUL, Traced(rows[row]), Traced(vectors[after])))
    r.unrolled = True
    logs = r.apply(e.LOG, chances)
    return Traced(np.concatenate([logs.addresses, chances.addresses, parts.transposes.ravel(), kept.ravel()]))


def _taken_apart(x: np.ndarray, plan: np.ndarray, states: int) -> _Parts:
    (at_steps, at_ends, at_turned), (at_initials, at_emissions), _ = in_python(unpack)(plan, states)
    matrices = x[:at_initials].reshape(-1, states, states)
    return _Parts(
        roots=plan[at_steps - plan[0] : at_steps],
        steps=plan[at_steps:at_ends].reshape(-1, 3),
        n_forward=int(plan[2]),
        ends=plan[at_ends:at_turned].reshape(-1, 3),
        matrices=matrices,
        transposes=matrices[plan[at_turned:]].swapaxes(1, 2),
        initials=x[at_initials:at_emissions].reshape(-1, states),
        rows=x[at_emissions:].reshape(-1, states),
    )


def _longest_piece(parts: _Parts, layers: list[slice]) -> int:
    depth = np.zeros(len(parts.roots) + len(parts.steps), int)  # by vector
    for layer in layers:
        depth[len(parts.roots) :][layer] = depth[parts.steps[layer, 0]] + 1
    return int((depth[parts.ends[:, 0]] + depth[parts.ends[:, 2]]).max(initial=0))


def _take_steps(
    r: Recorder, steps: np.ndarray, vectors: np.ndarray, rows: np.ndarray, matrices: np.ndarray
) -> np.ndarray:
    """The new vectors, by step and state.

    Steps share an emission row times a matrix, a *move*, far more often than they share a vector. So the moves are
    recorded first, and then only those products of a vector and a move in which neither factor is always 0.
    """
    source, row, matrix = steps.T
    examples, move = distinct([row, matrix], len(steps))
    emitted, turned = rows[row[examples], None], matrices[matrix[examples]].swapaxes(1, 2)
    moves = r.apply(e.MUL, Traced(emitted), Traced(turned)).addresses  # move x state now x state before

    before = vectors[source]
    matters = (before != ZERO)[:, None] & (moves != ZERO)[move]  # step x state now x state before
    step, now, was = np.nonzero(matters)
    return r.sums(matters.sum(axis=-1).ravel(), before[step, was], moves[move[step], now, was]).reshape(before.shape)


def _layers(source: np.ndarray, n_forward: int) -> list[slice]:
    """Runs of steps, each in one direction, whose sources all come before the run."""
    reach, bounds = np.maximum.accumulate(source), [0]
    while bounds[-1] < len(source):
        end = int(np.searchsorted(reach, bounds[-1]))
        bounds.append(min(end, n_forward) if bounds[-1] < n_forward else end)
    return list(map(slice, bounds, bounds[1:]))
