"""Counts of animals that carry the mark of their batch."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.schemas.schema import Study


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Batches(Study):
    """Animals marked in batches: releases, and recaptures by batch.

    A row for each batch. By default the first batch is released on the first occasion, and so on.
    """

    releases: np.ndarray
    recaptures: np.ndarray  # batch by occasion; 0 up to and including the release
    released_on: np.ndarray = field(default_factory=lambda: np.empty(0))  # occasions, counted from 0
    names: tuple[str | int | float, ...] = ()  # by default the label of the occasion of release
    unmarked: np.ndarray | None = None  # by occasion: caught without a mark, whether then marked or removed
    sampled: np.ndarray = field(default_factory=lambda: np.array(True))

    @property
    def catch(self) -> np.ndarray:
        """The total catch on each occasion. Without ``unmarked``, the animals released stand for the unmarked."""
        return self.recaptures.sum(axis=0) + (self._marked() if self.unmarked is None else self.unmarked)

    def to_frame(self) -> pd.DataFrame:
        cells = np.where(self.sampled, self.recaptures.astype(object), np.array(".", object))
        cells[np.arange(self.n_occasions) < self.released_on[:, None]] = None
        cells[np.arange(len(cells)), self.released_on] = self.releases
        rows = [[name, *row] for name, row in zip(self.names, cells, strict=True)]
        if self.unmarked is not None:
            rows.append(["unmarked", *(n if on else "." for n, on in zip(self.unmarked, self.sampled, strict=True))])
        return pd.DataFrame(rows, columns=["batch", *map(str, self.occasions.index)], dtype=object)

    def _read_options(self) -> dict[str, object]:
        # Without the heading, a table whose first column has no release would be refused as recaptures alone.
        late = {"occasions": self.occasions.index.tolist()} if self.released_on.min() > 0 else {}
        return late | self.study_options()

    def _marked(self) -> np.ndarray:
        return np.bincount(self.released_on, self.releases, self.n_occasions).astype(np.int64)

    def _name_row(self, row: int) -> str:
        return f"batch {self.names[row] if self.names else row + 1}"

    def _check(self) -> None:
        shape = np.shape(self.recaptures)
        if len(shape) != 2 or shape[0] < 1 or shape[1] < 2:
            self.refuse("at least one batch and two occasions are needed.")
        self._check_occasions(shape[1])
        labels = self.occasions.index
        if len(self.names) not in (0, shape[0]) or len(set(self.names)) < len(self.names):
            self.refuse(f"each of the {shape[0]} batches needs a name of its own, but they are {listed(self.names)}.")
        start = self.released_on if len(self.released_on) else range(shape[0])
        start = self._whole("the occasion of release", start, shape[:1])
        if bad := first(start >= shape[1]):
            self.refuse(f"it is released after the last occasion, {labels[-1]}.", *bad)
        by_occasion = labels[start].tolist() if len(set(start)) == len(start) else range(1, shape[0] + 1)
        self._set(released_on=start, names=tuple(self.names or by_occasion))
        self._set(releases=self._whole("the number released", self.releases, shape[:1]))
        self._set(recaptures=self._whole("a count of recaptures", self.recaptures, shape))
        self._set(sampled=np.broadcast_to(np.array(self.sampled, bool), shape[1:]))
        counted = self.recaptures > 0
        for wrong, problem in (
            (counted & (np.arange(shape[1]) <= start[:, None]), "which is not after its release"),
            (counted & ~self.sampled, "which is marked as not sampled"),
            (self.recaptures > self.releases[:, None], "which is more than the {released} released"),
        ):
            if bad := first(wrong):
                reason = problem.format(released=self.releases[bad[0]])
                found = f"{self.recaptures[bad]} recaptures on occasion {labels[bad[1]]}"
                self.refuse(f"{found}, {reason}. Check the count; a row begins with the number released.", bad[0])
        if self.unmarked is not None:
            unmarked, marked = self._numbers("unmarked", self.unmarked, shape[1:]), self._marked()
            if bad := first(~(unmarked >= marked) | (unmarked % 1 != 0) | ((unmarked > 0) & ~self.sampled)):
                self.refuse(
                    f"the unmarked catch on occasion {labels[bad[0]]} is {unmarked[bad]:g}, and {marked[bad]} were "
                    "marked then. It must be a whole number that includes those marked, and 0 if not sampled."
                )
            self._set(unmarked=unmarked.astype(np.int64))

    def facts(self) -> dict[str, object]:
        facts = {"batches": len(self.releases), **self._occasion_facts()}
        if not self.sampled.all():
            facts["not sampled"] = listed(self.occasions.index[~self.sampled])
        unmarked = "not given" if self.unmarked is None else self.unmarked.sum()
        return {**facts, "released": self.releases.sum(), "recaptures": self.recaptures.sum(), "unmarked": unmarked}
