"""Individual histories as a hidden Markov model, on the paths kernel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from zoo.arrays import distinct
from zoo.errors import listed
from zoo.lazy import Tensor, at, pt
from zoo.modelling import smoothing
from zoo.modelling.animals import Animals
from zoo.modelling.blends import LONGEST, NOBODY, Blends
from zoo.modelling.draws import Chance, Draws
from zoo.modelling.likelihood import Likelihood, Observed
from zoo.modelling.new_histories import HistoryMaker
from zoo.modelling.strands import MISSED, UNKNOWN, Run, Strands, Trellis, emission_steps, transition_steps

__all__ = ["MISSED", "UNKNOWN", "Paths", "Start", "matrix"]


def matrix(rows: Sequence[Sequence[Tensor | np.ndarray | float]]) -> Tensor:
    """Numbers and tensors, broadcast together and set out along two new last axes."""
    entries = [entry for row in rows for entry in row]
    is_number = np.array([isinstance(entry, int | float) for entry in entries])
    tensors = list({id(e): e for e, number in zip(entries, is_number, strict=True) if not number}.values())
    place = [next((i for i, tensor in enumerate(tensors) if tensor is entry), 0) for entry in entries]
    numbers = [float(entry) if number else 0.0 for entry, number in zip(entries, is_number, strict=True)]
    # One stack and one look-up, whatever the number of zeros, keep the graph small.
    shape = len(rows), len(rows[0])
    stacked = pt.stack(_of_one_shape(tensors), axis=-1)[..., np.reshape(place, shape)]
    whole = (1,) * (stacked.ndim - 2) + shape
    return pt.switch(is_number.reshape(whole), np.reshape(numbers, whole), stacked)


def _of_one_shape(given: Sequence[Tensor | np.ndarray | float]) -> list[Tensor]:
    tensors = [pt.as_tensor(each) for each in given]
    if len({each.type for each in tensors}) == 1 and None not in tensors[0].type.shape:
        return tensors
    zeros = pt.zeros_like(pt.add(0.0, *tensors), dtype="float64")
    return [zeros + each for each in tensors]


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
        self.animals, self.states, self.gone = animals, states, gone
        self.transition, self.emission, self.initial = transition, emission, initial
        self.events, self.released, self.start = events, released, start
        self.present = ~np.isin(range(states), gone)  # by state
        self.names = list(names) or [self._plain_name(state) for state in range(states)]
        self.starts = start.vectors if start else pt.as_tensor(np.eye(states))
        self.start_of_row = start.of_row if start else released[np.arange(len(events)), animals.first]

        # Rows that are alike become one distinct history, which has a strand for each class that it may be in.
        self.outcomes = self._outcomes()
        self.examples, self.of_row = self._pooled()
        self.counts = np.bincount(self.of_row, animals.data.counts)
        self.blends = Blends(animals.blends.widths[animals.kind_of_row[self.examples]])
        self.n_seen = len(self.blends.of_member)  # the strands of the animals never seen come after these

        strands, vectors = self._from_first_capture() if initial is None else self._from_the_start(initial, never)
        skipped = int(initial is None)  # the first capture is given, so no strand needs the first occasion's emission
        transitions = transition_steps(strands, transition, states)
        emissions = emission_steps(strands, emission, animals.n, skipped, self.present)
        self.trellis = Trellis(strands, states, transitions, vectors, emissions)
        self._run = self.trellis.run(strands.first + skipped)

    def _plain_name(self, state: int) -> str:
        if not self.present[state]:
            return "gone"
        return "not entered" if state == 0 and self.initial is not None else "present"

    @property
    def _events_until_removal(self) -> np.ndarray:
        before_stop = np.arange(self.events.shape[1]) < self.animals.stop[:, None]
        return np.where(before_stop, self.events, UNKNOWN).astype(np.int16)

    def _outcomes(self) -> np.ndarray:
        """By row: its events, the tags that it carried away, and where it stops. Rival models agree on these."""
        data = self.animals.data
        carried = self.released if data.tags is not None else data.caught.astype(np.int16) - 1
        return np.column_stack(
            [self._events_until_removal, carried.astype(np.int16), self.animals.stop.astype(np.int16)]
        )

    def _pooled(self) -> tuple[np.ndarray, np.ndarray]:
        """One row for each distinct history, and each row's history."""
        occasions = self.events.shape[1]
        says_more = (self.released != self.outcomes[:, occasions:-1]).any(axis=0)
        keys = [self.animals.of_row, *self.outcomes.T, *self.released.T[says_more], self.start_of_row]
        return distinct([*keys, *self.animals.modelled.values()], len(self.events))

    def _seen(self, first: np.ndarray, vector: np.ndarray) -> Strands:
        """The strands of the data, each beginning as ``first`` and ``vector`` say for its row."""
        row = self.examples[self.blends.of_member]
        of_class = self.animals.of_row[row] + self.blends.place
        events = self.outcomes[row, : self.events.shape[1]].astype(np.int32)
        return Strands(
            of_class, first[row], self.animals.stop[row], vector[row], events, self.released[row].astype(np.int16)
        )

    def _from_first_capture(self) -> tuple[Strands, Tensor]:
        """The strands and their initial vectors. What happened up to the first capture is given, and left out."""
        vector, vectors = self.start_of_row, pt.as_tensor(np.eye(self.states))
        if self.start:
            vector, vectors = self.states + vector, pt.concatenate([vectors, self.start.vectors])
        strands = self._seen(self.animals.first, vector)
        given = np.arange(self.events.shape[1]) <= strands.first[:, None]
        strands.events[given] = strands.restart[given] = UNKNOWN
        return strands, vectors

    def _from_the_start(self, initial: Tensor, never: np.ndarray | None) -> tuple[Strands, Tensor]:
        """The strands, with one more in each class for never being seen, and their initial vectors."""
        assert never is not None
        classes, shape = np.arange(self.animals.n), (self.animals.n, self.events.shape[1])
        zeros = np.zeros(len(self.events), int)
        seen = self._seen(zeros, zeros)
        seen.vector[:] = self.states + seen.of_class
        unseen = Strands(
            of_class=classes,
            first=np.zeros_like(classes),
            stop=np.full_like(classes, shape[1]),
            vector=self.states + classes,
            events=np.broadcast_to(never, shape).astype(np.int32),
            restart=np.full(shape, UNKNOWN, np.int16),
        )
        return seen.followed_by(unseen), pt.concatenate([np.eye(self.states), initial])

    @cached_property
    def _log_never_seen_in_class(self) -> Tensor:
        return at(self._run.out, self._run.plan.pieces[self.n_seen :].indices)

    @cached_property
    def log_never_seen(self) -> Tensor:
        """By class. Classes that can't be told apart all have the value of their blend."""
        blends, log_weight = self.animals.blends, self.animals.log_weight
        if log_weight is None:
            return self._log_never_seen_in_class
        return at(blends.log_sum(log_weight + self._log_never_seen_in_class), blends.of_member)

    @cached_property
    def _log_factors(self) -> tuple[Tensor, np.ndarray]:
        """The logs of the pieces' and the classes' probabilities; and by strand of the data, the places of its own."""
        assert self.animals.log_weight is not None
        holds = self._run.plan.pieces[: self.n_seen]
        n_pieces = holds.shape[1]
        pieces = np.append(holds.indices, NOBODY)[Blends(np.diff(holds.indptr)).members]
        of_class = n_pieces + self.trellis.strands.of_class[: self.n_seen]
        logs = pt.concatenate([self._run.out[:n_pieces], self.animals.log_weight, [0.0]])  # the last is for NOBODY
        return logs, np.column_stack([of_class, pieces])

    @cached_property
    def _log_joint(self) -> Tensor:
        """By strand of the data: the log-probability of its class and its history."""
        return at(*self._log_factors).sum(axis=1)

    @cached_property
    def _log_blended(self) -> Tensor:
        """By distinct history."""
        return self._blend(all_at_once=False)

    def _blend(self, all_at_once: bool) -> Tensor:
        if self.events.shape[1] > LONGEST:
            return self.blends.log_sum(self._log_joint)
        return pt.log(self.blends.sum_of_products(*self._log_factors, all_at_once))

    @cached_property
    def class_chances(self) -> Tensor:
        """By strand of the data: the probability of its class, given the history."""
        if self.animals.log_weight is None:
            return pt.ones(self.n_seen)
        return pt.exp(self._log_joint - at(self._log_blended, self.blends.of_member))

    def likelihood(self, given: str, sample_size: int, log_seen: Tensor | None = None) -> Likelihood:
        """With ``log_seen``, by class, each history is conditional on the animal's being seen."""
        animals, data = self.animals, self.animals.data
        total, own_points = self._by_pieces() if animals.log_weight is None else self._by_blends()

        # Each further term has a few values, and each distinct history takes one of them.
        terms = [] if log_seen is None else [(-log_seen, animals.of_row[self.examples])]
        if self.start and self.start.log_chance is not None:
            terms.append((self.start.log_chance, self.start_of_row[self.examples]))
        if animals.log_modelled is not None:
            terms.append((at(animals.log_modelled, self.examples), np.arange(len(self.examples))))
            given += f", and the known values of {listed(sorted(animals.modelled))} (`missing`)"
        for term, of_history in terms:
            total += pt.dot(term[: of_history.max() + 1], np.bincount(of_history, self.counts))

        def points(draws: Draws, part: slice) -> np.ndarray:
            others = (draws.by_element(term, of_history[part]).T for term, of_history in terms)
            return sum(others, own_points(draws, part))

        maker = HistoryMaker(
            animals,
            self.transition,
            self.emission,
            self.events,
            self.released,
            self.initial,
            self.starts,
            self.start_of_row,
        )
        axes = {"occasion": data.occasions.index.tolist()}
        return Likelihood(
            total=total,
            points=points,
            outcomes=self.outcomes,
            given=given,
            sample_size=sample_size,
            name_row=data.place,
            point_of_row=self.of_row,
            counts=data.counts,
            own_effects=animals.own_effects(),
            process=self,
            observed=Observed("histories", self.outcomes[:, : data.n_occasions], maker, axes),
        )

    def _by_pieces(self) -> tuple[Tensor, Callable[[Draws, slice], np.ndarray]]:
        """The total and the points where classes are known: a history is the sum of its pieces, which pool."""
        holds, out = self._run.plan.pieces[: self.n_seen], self._run.out
        animals_by_piece = holds.T @ self.counts
        used = np.flatnonzero(animals_by_piece)

        def points(draws: Draws, part: slice) -> np.ndarray:
            pieces = np.unique(holds[part].indices)
            return (holds[part][:, pieces] @ draws.by_element(out, pieces)).T

        # As a row times a column: of two vectors PyTensor makes twice as many tensors.
        return pt.dot(at(out, used[None]), animals_by_piece[used, None]).squeeze(), points

    def _by_blends(self) -> tuple[Tensor, Callable[[Draws, slice], np.ndarray]]:
        total = pt.dot(self._blend(all_at_once=True), self.counts)
        return total, lambda draws, part: draws(self._log_blended, part)

    @cached_property
    def _forward_only(self) -> Run:
        strands = self.trellis.strands
        is_last = np.arange(strands.events.shape[1]) + 1 == strands.stop[:, None]
        return self.trellis.run(strands.first, meet=is_last | (strands.restart != UNKNOWN))

    def census(self, draws: Draws, chance: Chance, unseen: np.ndarray, group: np.ndarray) -> np.ndarray:
        """Everyone's states drawn given their histories, and counted by draw, group of classes, occasion and state.

        unseen: draw x class, the animals never seen.
        """
        from zoo.kernels.hidden import occupancy

        run, occasions = self._forward_only, self.animals.data.n_occasions
        strand, occasion = run.plan.arrivals.T
        slot = group[self.trellis.strands.of_class[strand]] * occasions + occasion
        holds, never = run.plan.pieces[: self.n_seen], run.plan.pieces[self.n_seen :].indices
        unseen = np.minimum(unseen if chance.expected else np.round(unseen), 1e18)
        tally = np.zeros((len(draws), (group.max() + 1) * occasions, self.states))
        for part, x, vectors in self.trellis.evaluated(run, draws):
            if self.animals.log_weight is None:
                ending, missed = np.tile(holds.T @ self.counts, (len(x), 1)), unseen[part]
            else:
                by_strand, missed = self._drawn_classes(Draws(draws.space, draws.points[part]), chance, unseen[part])
                ending = np.ascontiguousarray(by_strand @ holds)
            ending[:, never] += missed
            occupancy(x, run.packed, vectors, ending, slot, tally[part], chance.rng, chance.expected)
        return tally.reshape(len(draws), -1, occasions, self.states)

    @cached_property
    def _chances_if_unseen(self) -> Tensor:
        return pt.exp(self.animals.log_weight + self._log_never_seen_in_class - self.log_never_seen)

    def _drawn_classes(self, draws: Draws, chance: Chance, unseen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Shares the animals out among their hidden classes: the seen by draw and strand, the unseen by class."""
        counts = np.tile(self.counts, (len(draws), 1))
        seen = self.blends.gathered(chance.split(counts, self.blends.spread(draws(self.class_chances))))
        if self.initial is None:
            return seen, unseen
        kinds = self.animals.blends
        chances = kinds.spread(draws(self._chances_if_unseen))
        return seen, kinds.gathered(chance.split(kinds.spread(unseen).sum(axis=-1), chances))

    def catch(self, slots: np.ndarray, size: int) -> Callable[[Draws, Chance], np.ndarray]:
        """Counts the living by draw, slot and state, each animal's state drawn given its history so far.

        ``slots`` is by row and occasion: where to count the animal, from 0 to ``size`` - 1, or negative.
        """
        assert self.animals.log_weight is None, "the catch can't be counted by class where classes are hidden"

        @cache
        def planned() -> tuple[Tensor, np.ndarray, np.ndarray]:
            """For each set of animals that are counted alike: their states' chances, their number and their slot."""
            wanted = slots[self.examples]
            run = self.trellis.run(self.trellis.strands.first, meet=wanted >= 0, look_ahead=False)
            history, occasion, piece = run.plan.cells.T
            slot = wanted[history, occasion]
            alike, which = distinct([piece, slot], len(piece))
            chances = self.trellis.state_chances(run, piece[alike], self.present)
            return chances, np.bincount(which, self.counts[history]), slot[alike].astype(int)

        def count(draws: Draws, chance: Chance) -> np.ndarray:
            from zoo.kernels.hidden import assign

            tally = np.zeros((len(draws), size, self.states))
            if (slots >= 0).any():
                chances, animals, slot = planned()
                for part, some in draws.in_parts(len(animals) * self.states):
                    assign(some(chances), animals, slot, tally[part], chance.rng, chance.expected)
            return tally

        return count

    def smoothed(self, draws: Draws) -> np.ndarray:
        return smoothing.smoothed(self.trellis, self.blends, self.class_chances, draws)

    def likeliest(self, draws: Draws) -> np.ndarray:
        return smoothing.likeliest(self.trellis, self.blends, self.class_chances, draws)
