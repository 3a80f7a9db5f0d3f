"""A quick census for open populations in which an animal is waiting to enter, present or dead, and nothing else.

Its hidden states are then just two occasions: when it came, and when it was last there. Drawing those is far less work
than following its path, which matters where each animal has a covariate of its own.
"""

from functools import cached_property

import numpy as np

from zoo.arrays import distinct
from zoo.lazy import Tensor, pt
from zoo.modelling.animals import Animals
from zoo.modelling.draws import Chance, Draws


class Spells:
    """``entry`` (shares), ``survival`` and ``capture`` are class x occasion or interval. Classes must be known."""

    def __init__(self, animals: Animals, entry: Tensor, survival: Tensor, capture: Tensor, group: np.ndarray) -> None:
        self.animals, self.group = animals, group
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

        data = self.animals.data
        take, places = draws.space.program(self._rates).distinct
        given = np.empty((len(draws), 0)) if unseen is None else unseen if chance.expected else np.round(unseen)
        tally = np.zeros((len(draws), self.group.max() + 1, 3, data.n_occasions))
        values, given = np.ascontiguousarray(draws(self._rates, take)), np.ascontiguousarray(given, float)
        room = np.empty((3, data.n_occasions, 3))
        spells.census(values, places, *self._starts, given, tally, room, chance.rng, chance.expected)

        arrivals, departures = tally[:, :, spells.ARRIVAL], tally[:, :, spells.DEPARTURE]
        removed = self.group[self.animals.of_row[data.lost]], data.last[data.lost]
        at_once = np.zeros(departures.shape[1:])
        np.add.at(at_once, removed, data.counts[data.lost])
        departures = departures + at_once
        entered = arrivals.cumsum(axis=-1)
        gone = departures.cumsum(axis=-1) - departures
        return np.stack([entered[..., -1:] - entered, (entered - gone).clip(0), gone], axis=-1)
