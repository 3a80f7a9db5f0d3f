"""New histories from a model's own matrices, for predictive sampling. What its likelihood takes as given is kept."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zoo.errors import DataError
from zoo.lazy import Tensor
from zoo.modelling.animals import Animals
from zoo.modelling.draws import Chance, Draws
from zoo.modelling.strands import MISSED, UNKNOWN
from zoo.schemas.followed import Timeline

UNCHANGED = -1


@dataclass(frozen=True)
class HistoryMaker:
    """The arguments are those of ``Paths``. Each animal keeps its class and the occasions on which it was sought.

    With ``initial`` it is followed from the first occasion, given that it is seen at all. Otherwise it keeps its
    first capture. Animals are removed at capture, and given new tags, as often as in the data on that occasion.
    """

    animals: Animals
    transition: Tensor
    emission: Tensor
    events: np.ndarray
    released: np.ndarray
    initial: Tensor | None
    starts: Tensor
    start_of_row: np.ndarray

    def __call__(self, draws: Draws, chance: Chance) -> np.ndarray:
        """Draw x animal x occasion: the events."""
        if names := self.animals.following_the_history():
            raise DataError(
                f"New histories can't be made, since {names[0]} depends on when each animal was caught. "
                "fit.check() tests the fit without them."
            )
        return np.stack([self._once(Draws(draws.space, point[None]), chance.rng) for point in draws.points])

    @cached_property
    def _row(self) -> np.ndarray:
        """By animal."""
        return np.repeat(np.arange(len(self.events)), self.animals.data.counts)

    @cached_property
    def _sightings(self) -> np.ndarray:
        """Row x occasion."""
        return (self.events > MISSED) & (np.arange(self.events.shape[1]) < self.animals.stop[:, None])

    @cached_property
    def _removal(self) -> np.ndarray:
        """By occasion: the share of the animals seen that were not released."""
        data = self.animals.data
        at_risk = self._sightings & ~data.dead if isinstance(data, Timeline) else self._sightings.copy()
        if self.initial is None:
            at_risk[np.arange(len(at_risk)), self.animals.first] = False
        removed = at_risk & data.lost[:, None] & (np.arange(data.n_occasions) == data.last[:, None])
        return data.counts @ removed / np.maximum(data.counts @ at_risk, 1)

    @cached_property
    def _stop(self) -> np.ndarray:
        """By row. A class has no parameters past the removal of its last animal."""
        animals = self.animals
        if self.initial is not None:
            return np.full(len(self.events), self.events.shape[1])
        latest = np.zeros(animals.n, int)
        np.maximum.at(latest, animals.of_row, animals.stop)
        return np.where(animals.stop == animals.first + 1, animals.stop, latest[animals.of_row])

    def _once(self, draw: Draws, rng: np.random.Generator) -> np.ndarray:
        row, occasions = self._row, self.events.shape[1]
        transition, emission = draw(self.transition)[0], self._emission(draw)
        sought = self.events[row] != UNKNOWN
        events, stop = np.where(sought, MISSED, UNKNOWN).astype(np.int16), self._stop[row]
        if self.initial is None:
            of_class, first = self._classes(draw, rng, 1.0), self.animals.first[row]
            state = _pick(rng, draw(self.starts)[0][self.start_of_row[row]])
            given = np.arange(occasions) <= first[:, None]
            events[given] = self.events[row][given]
        else:
            chances = self._first_sightings(draw(self.initial)[0], transition, emission)
            of_class = self._classes(draw, rng, chances.sum(axis=1))
            first, state = np.divmod(_pick(rng, chances[of_class]), transition.shape[-1])
            events[np.arange(len(row)), first] = 1 + _pick(rng, emission[of_class, first, 1:, state])
            tagged_as = self._changes(emission, row, self.animals.first[row])
            state = np.where(tagged_as == UNCHANGED, state, tagged_as)
            stop = np.where(rng.random(len(row)) < self._removal[first], first + 1, stop)

        for t in range(1, occasions):
            on = np.flatnonzero((first < t) & (t < stop))
            state[on] = _pick(rng, transition[of_class[on], t - 1, state[on]])
            on = on[sought[on, t]]
            events[on, t] = _pick(rng, emission[of_class[on], t, :, state[on]])
            seen = on[events[on, t] > MISSED]
            self._retag(rng, emission, t, seen, events[:, t], state)
            stop[seen[rng.random(len(seen)) < self._removal[t]]] = t + 1
        events[np.arange(occasions) >= stop[:, None]] = UNKNOWN
        return events

    def _emission(self, draw: Draws) -> np.ndarray:
        """Class x occasion x event x state, on every occasion. Codes for the same sighting share its chance."""
        emission = draw(self.emission)[0]
        if emission.shape[1] < self.events.shape[1]:
            emission = np.concatenate([emission[:, :1], emission], axis=1)
        seen = emission[:, :, 1:]
        seen *= (1 - emission[:, :, :1]) / np.maximum(seen.sum(axis=2, keepdims=True), 1e-300)
        return emission

    def _classes(self, draw: Draws, rng: np.random.Generator, chance_of_data: np.ndarray | float) -> np.ndarray:
        """By animal: its class, drawn anew where it is hidden."""
        animals = self.animals
        if animals.log_weight is None:
            return animals.of_row[self._row]
        weights = animals.blends.spread(np.exp(draw(animals.log_weight)[0]) * chance_of_data)
        return animals.of_row[self._row] + _pick(rng, weights[animals.kind_of_row[self._row]])

    def _first_sightings(self, unseen: np.ndarray, transition: np.ndarray, emission: np.ndarray) -> np.ndarray:
        """Class x (occasion and state): the chance of being first seen then, in that state."""
        chances = []
        for t, is_sampled in enumerate((self.events != UNKNOWN).any(axis=0)):
            if t > 0:
                unseen = np.einsum("ci,cij->cj", unseen, transition[:, t - 1])
            missed = emission[:, t, MISSED] if is_sampled else 1.0
            chances.append(unseen * (1 - missed))
            unseen = unseen * missed
        return np.hstack(chances).clip(0)

    def _changes(self, emission: np.ndarray, row: np.ndarray, t: np.ndarray | int) -> np.ndarray:
        """The state on release at these captures in the data, where it is not one that the animal was seen in."""
        released = self.released[row, t]
        as_seen = emission[self.animals.of_row[row], t, self.events[row, t], released] > 0
        return np.where((released == UNKNOWN) | as_seen, UNCHANGED, released)

    def _retag(
        self,
        rng: np.random.Generator,
        emission: np.ndarray,
        t: int,
        seen: np.ndarray,
        event: np.ndarray,
        state: np.ndarray,
    ) -> None:
        """Changes the ``state`` of the animals ``seen``, as the crew did to those that it saw with the same event."""
        recaptured = np.flatnonzero(self._sightings[:, t] & (self.animals.first < t))
        changes = self._changes(emission, recaptured, t)
        for code in np.unique(self.events[recaptured[changes != UNCHANGED], t]):
            alike, theirs = seen[event[seen] == code], self.events[recaptured, t] == code
            counts = self.animals.data.counts[recaptured[theirs]]
            drawn = rng.choice(changes[theirs], len(alike), p=counts / counts.sum())
            state[alike] = np.where(drawn == UNCHANGED, state[alike], drawn)


def _pick(rng: np.random.Generator, weights: np.ndarray) -> np.ndarray:
    """For each row a column, drawn in proportion to its weight."""
    below = np.cumsum(weights, axis=1)
    return (below < (1 - rng.random((len(below), 1))) * below[:, -1:]).sum(axis=1)
