"""Counts from successive samples of a closed population, whose marks don't tell one animal from another."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.schemas.schema import Study


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Samples(Study):
    """For each sample of a Petersen, Schnabel or removal study: the catch, and the marked animals in it.

    With ``caught`` alone, every animal was removed. With ``recaptured``, all were put back with a mark, unless
    ``released`` says how many were: the others left the population.
    """

    caught: np.ndarray
    recaptured: np.ndarray = field(default_factory=lambda: np.empty(0))
    released: np.ndarray = field(default_factory=lambda: np.empty(0))  # with a mark, old or new

    @property
    def unmarked(self) -> np.ndarray:
        """By sample, the animals caught for the first time."""
        return self.caught - self.recaptured

    @property
    def at_large(self) -> np.ndarray:
        """By sample, the marked animals in the population just before it."""
        return np.append(0, np.cumsum(self.released - self.recaptured)[:-1])

    @property
    def n_animals(self) -> int:
        return int(self.unmarked.sum())

    @property
    def is_removal(self) -> bool:
        return not self.at_large.any()

    def to_frame(self) -> pd.DataFrame:
        if not self.released.any():
            counts = {"catch": self.caught}
        else:
            counts = {"caught": self.caught, "recaptured": self.recaptured, "released": self.released}
        table = pd.DataFrame({"occasion": self.occasions.index, **counts})
        return pd.concat([table, self.occasions.reset_index(drop=True)], axis=1)

    def facts(self) -> dict[str, object]:
        facts = {"animals": self.n_animals, **self._occasion_facts(), "caught": listed(self.caught)}
        if self.is_removal:
            return facts | {"released": "none: these are removals"}
        return facts | {"recaptured": listed(self.recaptured), "marked at large": listed(self.at_large)}

    def _name_row(self, row: int) -> str:
        return f"sample {row + 1}"

    def _check(self) -> None:
        shape = np.shape(self.caught)
        if len(shape) != 1 or shape[0] < 2:
            self.refuse("at least two samples are needed. Give a row for each, the first marking included.")
        self._set(intervals=np.ones(shape[0] - 1))  # time plays no part in a closed population
        self._check_occasions(shape[0])
        caught = self._whole("the catch", self.caught, shape)
        marking = np.size(self.recaptured) > 0
        recaptured = self._whole("recaptured", self.recaptured if marking else 0 * caught, shape)
        released = self._whole("released", self.released if np.size(self.released) else caught * marking, shape)
        self._set(caught=caught, recaptured=recaptured, released=released)
        if not caught.any():
            self.refuse("no animal was caught.")
        if bad := first(recaptured > caught):
            self.refuse(f"{recaptured[bad]} recaptured, but {caught[bad]} caught. The catch includes them.", *bad)
        if bad := first(released > caught):
            self.refuse(f"{released[bad]} released, but {caught[bad]} caught. Give those of this sample alone.", *bad)
        if bad := first(recaptured > self.at_large):
            self.refuse(
                f"{recaptured[bad]} recaptured, but {self.at_large[bad]} marked animals were at large. The first row "
                "is the first marking, and `released` counts all that were put back with a mark, old or new.",
                *bad,
            )
