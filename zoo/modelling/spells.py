"""A quick census for open populations in which an animal is waiting to enter, present or dead, and nothing else.

Its hidden states are then just two occasions: when it came, and when it was last there. Drawing those is far less work
than following its path, which matters where each animal has a covariate of its own.
"""

from functools import cached_property

import numpy as np

from zoo.arrays import distinct
from zoo.lazy import Tensor, pt
from zoo.modelling.animals import Animals
from zoo.modelling.draws import VALUES_AT_ONCE, Chance, Draws

FEWEST_DRAWS = 16  # at once: the kernel for intervals runs so many side by side
IN_CACHE = 8  # parts so many times smaller than usual stay in the processor's cache
MOST_ARRIVING = 1e15  # so that their sum is still a whole number of 64 bits


class Spells:
    """``entry`` (shares), ``survival`` and ``capture`` are class x occasion or interval. Classes must be known."""

    def __init__(self, animals: Animals, entry: Tensor, survival: Tensor, capture: Tensor, group: np.ndarray) -> None:
        self.animals, self.group = animals, group
        self.n_groups, self.n_occasions = int(group.max()) + 1, animals.data.n_occasions
        animals.builder.draws_at_once = max(FEWEST_DRAWS, VALUES_AT_ONCE // animals.n)  # a census minds its memory
        survival = pt.concatenate([survival, pt.zeros((animals.n, 1))], axis=1)
        self._rates = pt.stack([entry, survival, capture], axis=-1)  # class x occasion x rate

    @cached_property
    def _starts(self) -> tuple[np.ndarray, np.ndarray]:
        """The kernel's ``classes`` and ``starts``. An animal that was removed takes no walk to its departure."""
        from zoo.kernels.spells import ARRIVAL, DEPARTURE

        data, released = self.animals.data, ~self.animals.data.lost
        of_class = np.concatenate([self.animals.of_row, self.animals.of_row[released]])
        occasion = np.concatenate([data.first, data.last[released]])
        kind = np.repeat([ARRIVAL, DEPARTURE], [len(released), released.sum()])
        examples, which = distinct([of_class, kind, occasion], len(kind))
        numbers = np.bincount(which, np.concatenate([data.counts, data.counts[released]]))
        starts = np.column_stack([kind[examples], occasion[examples], numbers])
        starts = starts[np.argsort(of_class[examples], kind="stable")]
        rows = np.bincount(of_class[examples], minlength=self.animals.n)
        classes = np.column_stack([self.group, self.animals.sizes, rows.cumsum() - rows, rows.cumsum()])
        return classes.astype(np.int64, order="C"), starts.astype(np.int64, order="C")

    def census(self, draws: Draws, chance: Chance, unseen: np.ndarray | None = None) -> np.ndarray:
        """As ``Paths.census``: draw x group x occasion x state. The removed count among the dead.

        unseen: draw x class; by default they are drawn as by ``Chance.unseen``, for one animal seen at a time.
        """
        from zoo.kernels import spells

        take, places = draws.space.program(self._rates).distinct
        given = np.empty((len(draws), 0)) if unseen is None else unseen if chance.expected else np.round(unseen)
        tally, room = np.zeros((len(draws), self.n_groups, 3, self.n_occasions)), np.empty((3, self.n_occasions, 3))
        for part, some in draws.in_parts(len(take)):
            values, missed = some(self._rates, take), np.ascontiguousarray(given[part], float)
            spells.census(values, places, *self._starts, missed, tally[part], room, chance.rng, chance.expected)
        return self._by_state(tally[:, :, spells.ARRIVAL], tally[:, :, spells.DEPARTURE])

    def census_by_occasion(self, draws: Draws, chance: Chance) -> np.ndarray:
        """The same, several times as fast, for intervals alone.

        Each occasion's numbers, its entries and the total have the distributions that ``census`` gives them. But the
        unseen are not followed, so occasions that are not neighbours are a little less correlated.
        """
        from zoo.kernels import tallies

        take, places = draws.space.program(self._rates).distinct
        parts = [
            tallies.tallied(some.by_element(self._rates, take), places, *self._starts, self.n_groups, chance.rng)
            for _, some in draws.in_parts(IN_CACHE * len(take), tallies.LANES)
        ]
        arrivals, departures, arriving, staying = np.concatenate(parts, axis=1)  # each draw x group x occasion

        # The unseen are Poisson on each occasion, and thinning them keeps them so.
        unseen, expected = np.zeros((2, len(draws), self.n_groups))
        for t in range(self.n_occasions):
            stayed = chance.binomial(unseen, np.nan_to_num(staying[..., t] / expected))
            came = chance.poisson(arriving[..., t].clip(max=MOST_ARRIVING))
            departures[..., t - 1] += unseen - stayed
            arrivals[..., t] += came
            unseen, expected = stayed + came, staying[..., t] + arriving[..., t]
        departures[..., -1] += unseen
        return self._by_state(arrivals, departures)

    def _by_state(self, arrivals: np.ndarray, departures: np.ndarray) -> np.ndarray:
        """Of those that were first, and last, present on each occasion. The removed are added here."""
        data = self.animals.data
        at_once = np.zeros(departures.shape[1:])
        np.add.at(at_once, (self.group[self.animals.of_row[data.lost]], data.last[data.lost]), data.counts[data.lost])
        departures = departures + at_once
        entered = arrivals.cumsum(axis=-1)
        gone = departures.cumsum(axis=-1) - departures
        return np.stack([entered[..., -1:] - entered, (entered - gone).clip(0), gone], axis=-1)
