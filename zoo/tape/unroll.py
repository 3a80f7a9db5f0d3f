"""The paths kernel written out as instructions, for one plan and one pattern of zeros.

A tape knows which transitions and emissions are always 0, so only the products that can matter are recorded: for a
model with many states, a small share of them. There is no rescaling, so long histories are left to the kernel.
"""

import numpy as np

from zoo.kernels.trees import unpack
from zoo.tape import machine as m
from zoo.tape.recorder import ONE, ZERO, Recorder, Traced

LONGEST = 48  # steps in a piece: to underflow, their mean probability would have to be below one in a million
DENSEST, MOST_TERMS = 200, 10**7  # products in a step, and in all; past these the kernel is quicker, or smaller


def unrolled(r: Recorder, x: np.ndarray, plan: np.ndarray, states: int) -> Traced | None:
    """The addresses of what the kernel would leave in ``out``, given those of ``x``."""
    (at_steps, at_ends, at_turned), (at_initials, at_emissions), _ = unpack.py_func(plan, states)
    roots, steps, ends = plan[7:at_steps], plan[at_steps:at_ends].reshape(-1, 3), plan[at_ends:at_turned].reshape(-1, 3)
    matrices, ones = x[:at_initials].reshape(-1, states, states), np.full((1, states), ONE)
    density = np.count_nonzero(matrices) / max(len(matrices), 1)
    layers = _layers(steps[:, 0] - len(roots), plan[2])
    depth = np.zeros(len(roots) + len(steps), int)
    for layer in layers:
        depth[len(roots) :][layer] = depth[steps[layer, 0]] + 1
    if (depth[ends[:, 0]] + depth[ends[:, 2]]).max(initial=0) > LONGEST:
        return None
    if density > DENSEST or density * len(steps) > MOST_TERMS:
        return None

    # The last row, and the last matrix, stand for none.
    rows, identity = np.vstack([x[at_emissions:].reshape(-1, states), ones]), np.eye(states, dtype=int)[None]
    transposes = matrices[plan[at_turned:]].swapaxes(1, 2)
    tables = np.concatenate([matrices, identity]), np.concatenate([transposes, identity])
    vectors = np.zeros((len(depth), states + 2), np.int64)
    vectors[:, -1] = ONE
    vectors[: len(roots), :states] = np.vstack([x[at_initials:at_emissions].reshape(-1, states), ones])[roots]
    for layer in layers:
        (source, row, matrix), table = steps[layer].T, tables[int(layer.start >= plan[2])]
        # Steps share an emission row times a matrix far more often than they share a vector.
        kinds, kind = np.unique((row + 1) * len(table) + matrix + 1, return_inverse=True)
        row, matrix = np.divmod(kinds, len(table))
        moves = r.apply(m.MUL, Traced(rows[row - 1][:, None]), Traced(table[matrix - 1].swapaxes(1, 2))).addresses
        before = vectors[source, :states]
        terms = (before != ZERO)[:, None] & (moves != ZERO)[kind]
        step, now, was = np.nonzero(terms)
        found = r.sums(terms.sum(axis=-1).ravel(), before[step, was], moves[kind[step], now, was])
        vectors[len(roots) :][layer, :states] = found.reshape(-1, states)

    after = r.apply(m.MUL, Traced(rows[ends[:, 1]]), Traced(vectors[ends[:, 2], :states]))
    chances = r.dot(Traced(vectors[ends[:, 0], :states]), after)
    r.unrolled = True
    parts = r.apply(m.LOG, chances).addresses, chances.addresses, transposes.ravel(), vectors.ravel()
    return Traced(np.concatenate(parts))


def _layers(source: np.ndarray, n_forward: int) -> list[slice]:
    """Runs of steps, each in one direction, whose sources all come before the run."""
    reach, bounds = np.maximum.accumulate(source), [0]
    while bounds[-1] < len(source):
        end = int(np.searchsorted(reach, bounds[-1]))
        bounds.append(min(end, n_forward) if bounds[-1] < n_forward else end)
    return list(map(slice, bounds, bounds[1:]))
