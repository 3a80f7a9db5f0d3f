"""The plan of the paths kernel: histories cut into pieces, whose beginnings and endings are each computed once.

A *step* makes a state vector from an earlier one: times an emission row, then times a transition matrix. Forward
steps grow a prefix tree from the initial vectors. Backward steps, with the transposed matrices, grow a suffix tree
from a vector of ones. A piece's probability is forward vector x emission row x backward vector, at whichever of its
occasions needs the fewest steps of its own. So the misses after a last capture are shared, as chi is in CJS.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from zoo.arrays import distinct

NONE = -1  # no transition, no emission or no restart at this step

type _Steps = tuple[np.ndarray, np.ndarray, np.ndarray]  # by history: source, emission row, matrix


@dataclass(frozen=True)
class Plan:
    roots: np.ndarray  # the first vectors: each one's initial vector, or NONE for ones
    steps: np.ndarray  # the later vectors: source vector, emission row, matrix
    n_forward: int  # the other steps are backward, and their matrix is a place in ``transposed``
    transposed: np.ndarray
    ends: np.ndarray  # by piece: forward vector, emission row, backward vector
    pieces: sparse.csr_array  # histories x pieces, 1 where a history holds the piece
    cells: np.ndarray  # history, occasion and piece, for each time that a history holds one
    arrivals: np.ndarray  # by forward step: a history that takes it, and the occasion that it leads to

    def packed(self, n_transitions: int, n_initials: int) -> np.ndarray:
        sizes = [len(self.roots), len(self.steps), self.n_forward, len(self.ends), len(self.transposed)]
        header = np.array([*sizes, n_transitions, n_initials])
        return np.concatenate([header, self.roots, self.steps.ravel(), self.ends.ravel(), self.transposed])

    def out_size(self, states: int) -> int:
        vectors = len(self.roots) + len(self.steps)
        return 2 * len(self.ends) + len(self.transposed) * states**2 + vectors * (states + 2)


def make_plan(
    start: np.ndarray,
    stop: np.ndarray,
    initial: np.ndarray,
    transition: np.ndarray,
    emission: np.ndarray,
    restart: np.ndarray,
    meet: np.ndarray | None = None,
    look_ahead: bool = True,
) -> Plan:
    """History h begins with vector ``initial[h]`` and takes the steps ``start[h] <= t < stop[h]``.

    Step t applies ``transition[h, t]``, then ``emission[h, t]``. Where ``restart[h, t]`` is given the history is
    cut, and goes on from that initial vector. The plan doesn't depend on the order of the histories.

    ``start``, ``stop`` and ``initial`` are by history; the other arrays are by history and occasion.

    For the hidden states, ``meet`` names the cells at which the two trees are to meet, and without ``look_ahead``
    what follows those cells is left out.
    """
    cut = _cut_into_pieces(start, stop, restart)

    def from_the_past(t: int, rows: np.ndarray, earlier: np.ndarray) -> _Steps:
        fresh = cut.opens[rows, t]
        root = np.where(t == start[rows], initial[rows], restart[rows, t - 1])
        source = np.where(fresh, _as_source(root), earlier)
        return source, np.where(fresh, NONE, emission[rows, t - 1]), transition[rows, t]

    def from_the_future(t: int, rows: np.ndarray, later: np.ndarray) -> _Steps:
        return later, emission[rows, t + 1], transition[rows, t + 1]

    # Grow both trees in full, choose where each piece meets them, and keep only the steps that lead there.
    before = _Tree(cut.inside, 1, from_the_past)
    after = _Tree(cut.inside & ~cut.closes & look_ahead, -1, from_the_future)
    history, occasion = np.nonzero(_cheapest(before, after, cut) if meet is None else meet & cut.inside)
    first, last = before.at[history, occasion], after.at[history, occasion]
    forward, backward = before.needed(first), after.needed(last)

    # Vectors are numbered: the ones, the initial vectors in use, the forward steps, the backward steps.
    roots, forward_steps, forward_vector = _number_forward(before.steps, forward)
    last_forward = len(roots) + len(forward_steps)
    transposed, backward_steps, backward_vector = _number_backward(after.steps, backward, last_forward)

    ends = [forward_vector[first], emission[history, occasion], backward_vector[last]]
    examples, piece = distinct(ends, len(history))
    return Plan(
        roots=np.append(NONE, roots),
        steps=np.concatenate([forward_steps, backward_steps]),
        n_forward=len(forward_steps),
        transposed=transposed,
        ends=np.column_stack([part[examples] for part in ends]),
        pieces=sparse.csr_array((np.ones(len(piece)), (history, piece)), shape=(len(start), len(examples))),
        cells=np.column_stack([history, occasion, piece]).astype(np.int32),
        arrivals=before.arrivals[forward],
    )


class _Cut(NamedTuple):
    """By history and occasion: whether it is in a piece, is a piece's first, and is a piece's last."""

    inside: np.ndarray
    opens: np.ndarray
    closes: np.ndarray


def _cut_into_pieces(start: np.ndarray, stop: np.ndarray, restart: np.ndarray) -> _Cut:
    t = np.arange(restart.shape[1])
    inside = (start[:, None] <= t) & (t < stop[:, None])
    closes = inside & ((restart != NONE) | (t + 1 == stop[:, None]))
    opens = inside & (np.roll(closes, 1, axis=1) | (t == start[:, None]))
    return _Cut(inside, opens, closes)


def _as_source(initial: np.ndarray) -> np.ndarray:
    """Until the vectors are numbered, a negative source stands for an initial vector. This is its own inverse."""
    return -1 - initial


def _number_forward(steps: np.ndarray, needed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The initial vectors in use; the needed steps, with their sources numbered; and by step, its vector."""
    kept = steps[needed]
    from_root = kept[:, 0] < 0
    roots, root = np.unique(_as_source(kept[from_root, 0]), return_inverse=True)
    vector = len(roots) + np.cumsum(needed)
    kept[~from_root, 0] = vector[kept[~from_root, 0]]
    kept[from_root, 0] = 1 + root
    return roots, kept, vector


def _number_backward(steps: np.ndarray, needed: np.ndarray, taken: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrices to transpose; the needed steps, numbered after the vector ``taken``; and by step, its vector."""
    kept = steps[needed]
    vector = np.append(taken + np.cumsum(needed), 0)  # the step NONE finds the ones
    kept[:, 0] = vector[kept[:, 0]]
    moves = kept[:, 2] != NONE
    transposed, kept[moves, 2] = np.unique(kept[moves, 2], return_inverse=True)
    return transposed, kept, vector


class _Tree:
    """The distinct steps that lead to the ``wanted`` cells, going through the occasions in one direction.

    at: by history and occasion, its step.
    steps: by step, its source (an earlier step), emission row and matrix. An occasion's steps are together, a layer.
    arrivals: by step, a history that takes it, and the occasion.
    """

    def __init__(
        self, wanted: np.ndarray, direction: int, step: Callable[[int, np.ndarray, np.ndarray], _Steps]
    ) -> None:
        occasions = wanted.shape[1]
        self.at = np.full(wanted.shape, NONE, np.int32, order="F")
        self._layers: list[slice] = []
        found, taken = [np.empty((5, 0), np.int32)], 0  # by layer: its steps and their arrivals, in columns
        shares = []
        for t in range(occasions)[::direction]:
            (rows,) = wanted[:, t].nonzero()
            if not len(rows):
                continue
            parts = step(t, rows, self.at[rows, (t - direction) % occasions])
            examples, which = distinct(parts, len(rows))
            self.at[rows, t] = taken + which
            found.append(np.array([*(part[examples] for part in (*parts, rows)), np.full(len(examples), t)], np.int32))
            shares.append(1 / np.bincount(which))
            self._layers.append(slice(taken, taken + len(examples)))
            taken += len(examples)
        table = np.concatenate(found, axis=1).T
        self.steps, self.arrivals = table[:, :3].copy(), table[:, 3:].copy()
        self._share = np.concatenate([*shares, [0]], dtype=np.float32)  # by step; the last is for NONE

    def shares(self, occasions: range) -> Iterator[tuple[int, np.ndarray]]:
        """By occasion, each history's share of the cost of its step there."""
        return ((t, self._share[self.at[:, t]]) for t in occasions)

    def needed(self, wanted: np.ndarray) -> np.ndarray:
        """By step: whether it is among the ``wanted`` or leads to one."""
        needed = np.zeros(len(self.steps), bool)
        needed[wanted[wanted != NONE]] = True
        for layer in reversed(self._layers):
            sources = self.steps[layer, 0][needed[layer]]
            needed[sources[sources >= 0]] = True
        return needed


def _cheapest(before: _Tree, after: _Tree, cut: _Cut) -> np.ndarray:
    """One cell of each piece: where the steps on both sides cost it least, given how many histories share them."""
    histories, occasions = cut.inside.shape
    cost_before, running = np.zeros(cut.inside.shape, np.float32, order="F"), np.zeros(histories, np.float32)
    for t, share in before.shares(range(occasions)):
        running = np.where(cut.opens[:, t], 0, running) + share
        cost_before[:, t] = running

    # Going back through each piece, keep its best occasion so far; on reaching its first, that is the choice.
    # A tie goes to the earlier, since a backward step needn't follow the dead, and so has fewer products.
    chosen, best, least = np.zeros_like(cut.inside), np.zeros(histories, int), np.zeros(histories, np.float32)
    for t, share in after.shares(range(occasions)[::-1]):
        running = np.where(cut.closes[:, t], 0, running + share)
        here = cost_before[:, t] + running
        better = cut.closes[:, t] | (here < least + 1e-4)
        best, least = np.where(better, t, best), np.where(better, here, least)
        done = cut.opens[:, t]
        chosen[done, best[done]] = True
    return chosen
