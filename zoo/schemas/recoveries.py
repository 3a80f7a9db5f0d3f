"""Marked animals that may be found dead."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo.arrays import first
from zoo.errors import listed
from zoo.schemas.followed import Pairs, Timeline
from zoo.schemas.histories import Histories


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Recoveries(Pairs):
    """Marked animals: when each was ``caught`` alive, and in the interval after which occasion it was found ``dead``.

    Both have a row for each animal, or for each set that are alike, and a column for each occasion.
    ``zoo.read(..., dead=True)`` makes one from live-dead pairs, a recovery matrix or an event log.
    """

    caught: np.ndarray
    sampled: np.ndarray = field(default_factory=lambda: np.array(True))  # for live animals
    lost: np.ndarray = field(default_factory=lambda: np.array(False))  # not released after the last capture

    @property
    def first(self) -> np.ndarray:
        """Each row's occasion of marking, counted from 0."""
        return self.caught.argmax(axis=1)

    @property
    def n_recaptures(self) -> int:
        """Of live animals."""
        return int(self.counts @ self.caught.sum(axis=1)) - self.n_animals

    @property
    def signed_counts(self) -> np.ndarray:
        return np.where(self.lost, -self.counts, self.counts)

    def recovery_matrix(self, rows: ArrayLike | slice = slice(None)) -> pd.DataFrame:
        """The animals marked on each occasion, by the interval in which they were found dead.

        rows: those to count, such as ``data.covariates["sex"] == "f"``.
        """
        rows, labels = rows if isinstance(rows, slice) else np.asarray(rows), self.occasions.index
        released = (self.counts * ~(self.lost & (self.caught.sum(axis=1) == 1)))[rows]
        cells = np.zeros((len(labels), len(labels) + 1), np.int64)
        np.add.at(cells, self.first[rows], released[:, None] * np.insert(self.dead[rows], 0, True, axis=1))
        return pd.DataFrame(cells, index=labels, columns=["released", *labels])

    def to_histories(self) -> Histories:
        """The live captures alone."""
        return Histories(
            caught=self.caught,
            sampled=self.sampled,
            lost=self.lost,
            counts=self.counts,
            covariates=self.covariates,
            ids=self.ids,
            occasions=self.occasions,
            intervals=self.intervals[:-1],
            source=self.source,
            lines=self.lines,
            notes=(*self.notes, "The dead recoveries are left out."),
            simulated=self.simulated,
        )

    def timeline(self) -> Timeline:
        """For a model: histories with one more occasion, which ends the last interval."""
        caught, sampled = (np.pad(each, ((0, 0), (0, 1))) for each in (self.caught, self.sampled))
        return self._timeline(caught, self.dead, sampled, self.lost)

    def _letters(self, rows: slice) -> np.ndarray:
        return np.where(self.caught[rows], b"1", np.where(self.sampled[rows], b"0", b"."))

    def _read_options(self) -> dict[str, object]:
        return {"dead": True, **self.study_options()}

    def _check(self) -> None:
        if np.ndim(self.caught) == 2:  # first, since a refusal spells the history
            self._set_flags("sampled", np.shape(self.caught))
        caught, labels = self._check_pairs("caught", "caught"), self.occasions.index
        self._set_flags("lost", caught.shape[:1])
        if bad := first(caught & ~self.sampled):
            self.refuse(f"caught on occasion {labels[bad[1]]}, which is marked as not sampled.", bad[0])
        if bad := first(self.lost & self.dead.any(axis=1)):
            self.refuse("it was found dead, though its negative count says that it was not released. Check both.", *bad)

    def facts(self) -> dict[str, object]:
        facts = self._facts_of_rows() | self._occasion_facts()
        facts |= {"found dead": int(self.counts @ self.dead.any(axis=1)), "live recaptures": self.n_recaptures}
        if self.lost.any():
            facts["not released"] = int(self.counts[self.lost].sum())
        if not self.sampled.all():
            facts["not sampled, for some or all"] = listed(self.occasions.index[~self.sampled.all(axis=0)])
        return facts | self._facts_of_covariates()
