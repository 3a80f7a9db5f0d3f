"""Histories laid out for the paths kernel, which knows only numbered matrices, emission rows and initial vectors.

A *strand* is one distinct history, followed under the parameters of one class. Usually a history has one strand. Where
its class is hidden it has one for each class that it may be in. Where the animals never seen matter, each class has
one more, which is missed on every occasion.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from zoo.lazy import Tensor, at, pt
from zoo.modelling.draws import Draws

if TYPE_CHECKING:
    from zoo.kernels.plan import Plan

MISSED = 0  # the event of an animal that was not seen
UNKNOWN = -1  # as an event: not sampled. As a state on release: not revealed


@dataclass(frozen=True)
class Strands:
    of_class: np.ndarray  # by strand
    first: np.ndarray  # by strand: the occasion on which it has its initial vector
    stop: np.ndarray  # by strand: one past its last occasion
    vector: np.ndarray  # by strand: the number of its initial vector. The first ones are the states themselves
    events: np.ndarray  # strand x occasion
    restart: np.ndarray  # strand x occasion: the state that a capture leaves it in, or UNKNOWN

    def __len__(self) -> int:
        return len(self.of_class)

    def followed_by(self, other: "Strands") -> "Strands":
        names = [field.name for field in fields(self)]
        return Strands(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in names))


@dataclass(frozen=True)
class Steps:
    """The matrices or emission rows that some strand uses, and which one each strand uses on each occasion."""

    used: Tensor
    count: int
    numbers: np.ndarray  # strand x occasion: a place in ``used``, or UNKNOWN for none


def transition_steps(strands: Strands, transition: Tensor, states: int) -> Steps:
    """``transition`` is class x interval x state x state. The step onto an occasion takes the interval before it."""
    occasions = strands.events.shape[1]
    t = np.arange(occasions, dtype=np.int32)
    moving = (strands.first[:, None] < t) & (t < strands.stop[:, None])
    flat_place = strands.of_class.astype(np.int32)[:, None] * (occasions - 1) + t - 1
    used, numbers = _in_use(flat_place, moving)
    return Steps(at(transition.reshape((-1, states, states)), used), len(used), numbers)


def emission_steps(strands: Strands, emission: Tensor, classes: int, skipped: int, present: np.ndarray) -> Steps:
    """``emission`` is class x occasion x event x state. Its first ``skipped`` occasions are not needed, and may be
    absent. ``present`` is by state: whether an animal in it can ever be seen again.
    """
    occasions = strands.events.shape[1]
    listed = occasions - skipped

    # Over a long gap the living would underflow beside the dead. So a miss that a sighting follows is an event of its
    # own, put first, which rules the dead out.
    seen_later = np.logical_or.accumulate(strands.events[:, ::-1] > MISSED, axis=1)[:, ::-1]
    event = np.where((strands.events == MISSED) & seen_later, 0, strands.events.astype(np.int32) + 1)

    # Events count slowest, so that the places don't depend on how many there are.
    column = np.arange(occasions, dtype=np.int32) - skipped
    flat_place = (event * classes + strands.of_class.astype(np.int32)[:, None]) * listed + column
    used, numbers = _in_use(flat_place, strands.events != UNKNOWN)

    event, cell = np.divmod(used.astype(np.int32), classes * listed)
    of_class, column = np.divmod(cell, listed)
    rows = at(pt.as_tensor(emission), of_class, column - listed, np.maximum(event - 1, MISSED))
    return Steps(rows * (present | (event > 0)[:, None]), len(used), numbers)


def _in_use(places: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ``places`` that are wanted, and each cell's number among them."""
    is_used = np.bincount(places[wanted], minlength=1) > 0
    numbers = np.full(places.shape, UNKNOWN, np.int32, order="F")
    numbers[wanted] = (np.cumsum(is_used, dtype=np.int32) - 1)[places[wanted]]
    return np.flatnonzero(is_used), numbers


@dataclass(frozen=True)
class Run:
    """A plan for some stretches of the strands, and the kernel's output for it."""

    plan: "Plan"
    packed: np.ndarray
    out: Tensor  # it begins with each piece's log-probability


@dataclass(frozen=True)
class Trellis:
    """Strands with the probabilities along them: all that the kernel needs."""

    strands: Strands
    states: int
    transitions: Steps
    vectors: Tensor  # vector x state
    emissions: Steps

    @cached_property
    def x(self) -> Tensor:
        """The kernel's input."""
        return pt.concatenate([self.transitions.used.ravel(), self.vectors.ravel(), self.emissions.used.ravel()])

    def run(self, start: np.ndarray, meet: np.ndarray | None = None, look_ahead: bool = True) -> Run:
        """From each strand's occasion ``start``. See ``make_plan`` for the other arguments."""
        from zoo.kernels.op import Forward
        from zoo.kernels.plan import make_plan

        strands, steps = self.strands, (self.transitions.numbers, self.emissions.numbers)
        plan = make_plan(start, strands.stop, strands.vector, *steps, strands.restart, meet, look_ahead)
        packed = plan.packed(self.transitions.count, max(self.states, int(strands.vector.max()) + 1))
        return Run(plan, packed, Forward("paths", self.states).on(self.x, packed, plan.out_size(self.states)))

    def evaluated(self, run: Run, draws: Draws) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """A few draws at a time: which they are, and the kernel's input and output in each."""
        for part, some in draws.in_parts(run.plan.out_size(self.states)):
            yield part, some(self.x), some(run.out)

    def state_chances(self, run: Run, pieces: np.ndarray, possible: np.ndarray | float = 1.0) -> Tensor:
        """By piece and state: its probability among the ``possible``, where the piece's halves meet."""
        before, row, after = run.plan.ends[pieces].T
        first_vector = run.plan.out_size(self.states) - (len(run.plan.roots) + len(run.plan.steps)) * (self.states + 2)
        vectors = run.out[first_vector:].reshape((-1, self.states + 2))[:, : self.states]
        rows = pt.concatenate([self.emissions.used, np.ones((1, self.states))])  # the last is for no row
        joint = at(vectors, before) * at(rows, row) * at(vectors, after) * possible
        return joint / joint.sum(axis=1, keepdims=True)  # an underflow gives NaN, and is then worked out with care
