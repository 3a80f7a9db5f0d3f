"""Individual histories as a hidden Markov model, on the paths kernel."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from zoo.arrays import distinct
from zoo.lazy import Tensor, pt
from zoo.modelling.animals import Animals
from zoo.modelling.builder import Likelihood
from zoo.modelling.draws import Chance, Draws

MISSED = 0  # the event of an animal that was not seen
UNKNOWN = -1  # as an event: not sampled. As a state on release: not revealed
VALUES_AT_ONCE = 10**7


def matrix(rows: Sequence[Sequence[Any]]) -> Tensor:
    """Numbers and tensors, broadcast together and set out along two new last axes."""
    entries = [entry for row in rows for entry in row]
    is_number = np.array([isinstance(entry, int | float) for entry in entries])
    tensors = list({id(e): e for e, number in zip(entries, is_number, strict=True) if not number}.values())
    place = [next((i for i, tensor in enumerate(tensors) if tensor is entry), 0) for entry in entries]
    numbers = [float(entry) if number else 0.0 for entry, number in zip(entries, is_number, strict=True)]
    # One stack and one look-up, whatever the number of zeros, keep the graph small.
    zeros = pt.zeros_like(pt.add(0.0, *tensors), dtype="float64")
    shape = len(rows), len(rows[0])
    stacked = pt.stack([zeros + tensor for tensor in tensors], axis=-1)[..., np.reshape(place, shape)]
    return pt.switch(is_number.reshape(shape), np.reshape(numbers, shape), stacked)


@dataclass(frozen=True)
class Start:
    """The kinds of first capture that occur in the data."""

    vectors: Tensor  # kind x state: the probabilities of the states on release
    of_row: np.ndarray
    log_chance: Tensor | None = None  # by kind: of whatever was seen at that capture and is not taken as given


class Paths:
    """The log-probability of each history.

    transition: class x interval x state x state.
    emission: class x occasion x event x state; it may leave out the first occasion if there is no ``initial``.
    events: by row and occasion.
    released: by row and occasion, the state in which a capture leaves the animal. Histories are cut there.
    initial: class x state, on the first occasion. With it histories are followed from there, and so is the history
        of never being seen, with the events ``never``; without it, from the first capture.
    gone: the states from which an animal is never seen again.
    start: where the first capture does more than reveal a state.
    names: of the states, for ``Fit.states``. States that share a name are reported as one.
    """

    def __init__(
        self,
        animals: Animals,
        states: int,
        transition: Tensor,
        emission: Tensor,
        events: np.ndarray,
        released: np.ndarray,
        gone: Sequence[int],
        initial: Tensor | None = None,
        never: np.ndarray | None = None,
        *,
        start: Start | None = None,
        names: Sequence[str] = (),
    ) -> None:
        self.animals, self.states = animals, states
        self.transition, self.emission, self.initial = transition, emission, initial
        self.events, self.released, self.gone = events, released, gone
        self.names = list(names) or [
            "gone" if state in gone else "present" if state or initial is None else "not entered"
            for state in range(states)
        ]
        data, self.start = animals.data, start
        self.starts = start.vectors if start else pt.as_tensor(np.eye(states))
        self.start_of_row = start.of_row if start else released[np.arange(len(events)), animals.first]

        t = np.arange(data.n_occasions, dtype=np.int32)
        events, released = (
            np.where(t < animals.stop[:, None], events, UNKNOWN).astype(np.int16),
            released.astype(np.int16),
        )
        # Rival models may release in other states; only the tags carried are data.
        carried = released if data.tags is not None else data.caught.astype(np.int16) - 1
        self.outcomes = np.column_stack([events, carried, animals.stop.astype(np.int16)])
        keys = [animals.of_row, *self.outcomes.T, *released.T[(released != carried).any(axis=0)], self.start_of_row]
        self.examples, self.of_row = examples, _ = distinct(keys, len(events))
        self.counts = np.bincount(self.of_row, data.counts)

        self.of_history, self._stop = animals.of_row[examples], animals.stop[examples]
        events, self._restart = events[examples].astype(np.int32), released[examples]
        self._first, self._begins, vectors = animals.first[examples], self.start_of_row[examples], np.eye(states)
        if initial is not None:
            assert never is not None
            self.of_history = np.concatenate([self.of_history, np.arange(animals.n)])
            events = np.vstack([events, np.broadcast_to(never, (animals.n, len(t)))], dtype=np.int32)
            self._restart = np.vstack([self._restart, np.full((animals.n, len(t)), UNKNOWN, np.int16)])
            self._stop = np.concatenate([self._stop, np.full(animals.n, len(t))])
            self._first, self._begins = np.zeros(len(events), int), states + self.of_history
            vectors = pt.concatenate([vectors, initial])
        elif start:
            self._begins, vectors = states + self._begins, pt.concatenate([vectors, start.vectors])
        if initial is None:
            events[t <= self._first[:, None]] = self._restart[t <= self._first[:, None]] = UNKNOWN

        # Events run along the first axis, so the plan needn't know how many there are.
        listed = len(t) - (initial is None)
        emission, per_event = emission[:, -listed:].transpose(2, 0, 1, 3), animals.n * listed
        # Over a long gap the living would underflow beside the dead, so rule the dead out from its start.
        waiting = (events == MISSED) & np.logical_or.accumulate(events[:, ::-1] > MISSED, axis=1)[:, ::-1]
        present = emission[MISSED] * ~np.isin(range(states), gone)
        emission, events = pt.concatenate([present[None], emission]), np.where(waiting, 0, events + (events >= 0))
        of_class = self.of_history.astype(np.int32)[:, None]
        rows, self._rows = _in_use(events * per_event + of_class * listed + t - (len(t) - listed), events >= 0)
        moving = (self._first[:, None] < t) & (t < self._stop[:, None])
        matrices, self._matrices = _in_use(of_class * (len(t) - 1) + t - 1, moving)
        self._parts = transition.reshape((-1, states, states))[matrices], vectors, emission.reshape((-1, states))[rows]
        self._x = pt.concatenate([pt.as_tensor(part).ravel() for part in self._parts])
        self._sizes = len(matrices), max(states, self._begins.max() + 1)

        plan, _, self._out = self._run(self._first + (initial is None), self._stop)
        self._seen = plan.pieces[: len(examples)]
        self._weights = self._seen.T @ self.counts
        self._never = plan.pieces[len(examples) :].indices

    def _run(self, start: np.ndarray, stop: np.ndarray, **how: Any) -> tuple[Any, np.ndarray, Tensor]:
        """A plan for these stretches of the histories, the same packed, and the kernel's output for it."""
        from zoo.kernels.op import Forward
        from zoo.kernels.plan import make_plan

        plan = make_plan(start, stop, self._begins, self._matrices, self._rows, self._restart, **how)
        packed = plan.packed(*self._sizes)
        return plan, packed, Forward("paths", self.states).on(self._x, packed, plan.out_size(self.states))

    def _evaluated(self, draws: Draws, plan: Any, out: Tensor) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """The kernel's input and output, for a few draws at a time."""
        at_once = max(1, VALUES_AT_ONCE // plan.out_size(self.states))
        for first in range(0, len(draws), at_once):
            some = Draws(draws.space, draws.points[first : first + at_once])
            yield slice(first, first + at_once), some(self._x), some(out)

    @property
    def log_never_seen(self) -> Tensor:
        """By class."""
        return self._out[self._never]

    def likelihood(self, given: str, sample_size: int, log_seen: Tensor | None = None) -> Likelihood:
        """With ``log_seen``, by class, each history is conditional on the animal's being seen."""
        used = np.flatnonzero(self._weights)
        total = pt.dot(self._out[used], self._weights[used])
        terms = [] if log_seen is None else [(-log_seen, self.of_history[: len(self.counts)])]
        if self.start and self.start.log_chance is not None:
            terms.append((self.start.log_chance, self.start_of_row[self.examples]))
        for term, of_history in terms:
            total += pt.dot(term, np.bincount(of_history, self.counts))

        def points(draws: Draws, part: slice) -> np.ndarray:
            holds = self._seen[part]
            pieces = np.unique(holds.indices)
            values = (holds[:, pieces] @ draws(self._out, pieces).T).T
            return sum((draws(term, of_history[part]) for term, of_history in terms), values)

        return Likelihood(
            total=total,
            points=points,
            outcomes=self.outcomes,
            given=given,
            sample_size=sample_size,
            name_row=self.animals.data.place,
            point_of_row=self.of_row,
            counts=self.animals.data.counts,
            own_effects=self.animals.own_effects(),
            process=self,
        )

    @cached_property
    def _forward_only(self) -> tuple[Any, np.ndarray, Tensor]:
        last = np.arange(self._rows.shape[1]) + 1 == self._stop[:, None]
        return self._run(self._first, self._stop, meet=last | (self._restart != UNKNOWN))

    def census(self, draws: Draws, chance: Chance, unseen: np.ndarray, group: np.ndarray) -> np.ndarray:
        """Everyone's states drawn given their histories, and counted by draw, group of classes, occasion and state."""
        from zoo.kernels.hidden import occupancy

        occasions, (plan, packed, out) = self.animals.data.n_occasions, self._forward_only
        slot = group[self.of_history[plan.arrivals[:, 0]]] * occasions + plan.arrivals[:, 1]
        tally = np.zeros((len(draws), (group.max() + 1) * occasions, self.states))
        seen, never = plan.pieces[: len(self.counts)].T @ self.counts, plan.pieces[len(self.counts) :].indices
        for part, x, vectors in self._evaluated(draws, plan, out):
            ending = np.tile(seen, (len(x), 1))
            ending[:, never] += np.minimum(unseen[part] if chance.expected else np.round(unseen[part]), 1e18)
            occupancy(x, packed, vectors, ending, slot, tally[part], chance.rng, chance.expected)
        return tally.reshape(len(draws), -1, occasions, self.states)

    def catch(self, slots: np.ndarray, size: int) -> Callable[[Draws, Chance], np.ndarray]:
        """Counts the living by draw, slot and state, each animal's state drawn given its history so far.

        ``slots`` is by row and occasion: where to count the animal, from 0 to ``size`` - 1, or negative.
        """

        @cache
        def planned() -> tuple[Any, ...]:
            wanted = slots[self.examples]
            plan, packed, out = self._run(self._first, self._stop, meet=wanted >= 0, look_ahead=False)
            history, occasion, end = plan.cells.T
            alike, which = distinct([end, slot := wanted[history, occasion]], len(end))
            counted = end[alike], np.bincount(which, self.counts[history]), slot[alike]
            return (
                plan,
                packed,
                out,
                [np.array(part, kind) for part, kind in zip(counted, (int, float, int), strict=True)],
            )

        def count(draws: Draws, chance: Chance) -> np.ndarray:
            from zoo.kernels.hidden import assign

            tally, living = np.zeros((len(draws), size, self.states)), 1.0 - np.isin(range(self.states), self.gone)
            if (slots >= 0).any():
                plan, packed, out, counted = planned()
                for part, x, vectors in self._evaluated(draws, plan, out):
                    assign(x, packed, vectors, *counted, living, tally[part], chance.rng, chance.expected)
            return tally

        return count

    def smoothed(self, draws: Draws) -> np.ndarray:
        """By distinct history, occasion and state: its probability given the whole history, averaged over the draws."""
        from zoo.kernels.hidden import assign

        plan, packed, out = self._run(self._first, self._stop, meet=np.ones(self._rows.shape, bool))
        ends, mean = np.arange(len(plan.ends)), np.zeros((1, len(plan.ends), self.states))
        for _, x, vectors in self._evaluated(draws, plan, out):
            for i in range(len(x)):
                shares = ends, np.full(len(ends), 1 / len(draws)), ends, np.ones(self.states)
                assign(x[i : i + 1], packed, vectors[i : i + 1], *shares, mean, np.random.default_rng(), True)
        found = np.full((*self._rows.shape, self.states), np.nan)
        found[plan.cells[:, 0], plan.cells[:, 1]] = mean[0, plan.cells[:, 2]]
        return found[: len(self.counts)]

    def likeliest(self, draws: Draws) -> np.ndarray:
        """By distinct history and occasion: the most likely path, at the draws' mean probabilities; -1 off it."""
        from zoo.kernels.hidden import viterbi

        means = [draws(pt.as_tensor(part)).mean(axis=0) for part in self._parts]
        steps = (np.array(part, np.int32, order="C") for part in (self._matrices, self._rows, self._restart))
        return viterbi(*means, self._first, self._stop, self._begins.astype(int), *steps)[: len(self.counts)]


def _in_use(places: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ``places`` that are wanted, and each one's position among them, or -1."""
    used = np.bincount(places[wanted], minlength=1) > 0
    positions = np.full(places.shape, UNKNOWN, np.int32, order="F")
    positions[wanted] = (np.cumsum(used, dtype=np.int32) - 1)[places[wanted]]
    return np.flatnonzero(used), positions
