"""Animals and nests whose fate is known for as long as they are watched."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.schemas.followed import Followed, Pairs, Timeline

AGE_ON_DAY_1, AGE_FOUND = "AgeDay1", "AgeFound"  # the covariates that give a nest's age


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fates(Pairs):
    """Animals with transmitters: the intervals in which each was ``watched``, and the one in which it was ``dead``.

    Both have a row for each animal, or for each set that are alike, and a column for each interval.
    ``zoo.read(..., fates=True)`` makes one from MARK's pairs, or from a table of start, end and fate.
    """

    watched: np.ndarray

    @property
    def survived(self) -> np.ndarray:
        """By row and interval: it is known to have lived through it."""
        return self.watched & ~self.dead

    def at_risk(self) -> pd.DataFrame:
        """By interval: the animals watched, those that died, and the Kaplan-Meier estimate of survival to its end."""
        watched, died = self.counts @ self.watched, self.counts @ self.dead
        survival = np.cumprod(1 - died / np.maximum(watched, 1))
        return pd.DataFrame({"watched": watched, "died": died, "Kaplan-Meier": survival}, self.occasions.index)

    def timeline(self) -> Timeline:
        """For a model: histories with a capture where watching begins."""
        return self._timeline(np.arange(self.n_occasions + 1) == self.watched.argmax(axis=1)[:, None], self.dead)

    def _letters(self, rows: slice) -> np.ndarray:
        return np.where(self.watched[rows], b"1", b"0")

    def _read_options(self) -> dict[str, object]:
        return {"fates": True, **self.study_options()}

    def _check(self) -> None:
        watched = self._check_pairs("watched", "watched")
        if bad := first(self.dead & ~watched):
            self.refuse(
                f"interval {self.occasions.index[bad[1]]} is 01, a death while not watched. Write 11 if it was "
                "watched, and 00 if not. If these are dead recoveries, read them with dead=True (--dead).",
                bad[0],
            )

    def facts(self) -> dict[str, object]:
        labels = self.occasions.index
        facts = self._facts_of_rows() | self._occasion_facts()
        if len(labels) > 25:
            facts["occasions"] = f"{len(labels)} ({labels[0]} to {labels[-1]})"
        died = self.dead.any(axis=1)
        facts["animal-intervals watched"] = int(self.counts @ self.watched.sum(axis=1))
        facts["deaths"] = int(self.counts @ died)
        facts["censored before the end"] = int(self.counts @ (~died & ~self.watched[:, -1]))
        return facts | self._facts_of_covariates()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Nests(Followed):
    """Nests: the days on which each was ``found``, ``last_present`` and ``last_checked``, and whether it ``failed``.

    Days are numbered from 1, and occasion t is the interval from day t to the next. A covariate ``AgeFound`` or
    ``AgeDay1`` gives the nests' ages. ``zoo.read`` makes one from a table or from MARK's form.
    """

    found: np.ndarray
    last_present: np.ndarray
    last_checked: np.ndarray
    failed: np.ndarray

    @property
    def survived(self) -> np.ndarray:
        """By row and interval: it is known to have lasted through it."""
        return self._between(self.found, self.last_present)

    @property
    def dead(self) -> np.ndarray:
        """By row and interval: it failed in one of these."""
        return self._between(self.last_present, self.last_checked) & self.failed[:, None]

    @property
    def age_on_day_1(self) -> np.ndarray | None:
        """By row; negative for a nest that was begun later."""
        if AGE_ON_DAY_1 in self.covariates:
            return self.covariates[AGE_ON_DAY_1].to_numpy(float, na_value=np.nan)
        if AGE_FOUND in self.covariates:
            return self.covariates[AGE_FOUND].to_numpy(float, na_value=np.nan) - self.found + 1
        return None

    def timeline(self) -> Timeline:
        """For a model: histories with a capture on the day of finding."""
        return self._timeline(np.arange(1, self.n_occasions + 2) == self.found[:, None], self.dead)

    def to_frame(self) -> pd.DataFrame:
        days = {"FirstFound": self.found, "LastPresent": self.last_present, "LastChecked": self.last_checked}
        own = {**({"id": self.ids} if self.ids else {}), **days, "Fate": self.failed.astype(int), "Freq": self.counts}
        return pd.concat([pd.DataFrame(own), self.covariates], axis=1)

    def _between(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        day = np.arange(1, self.n_occasions + 1)
        return (start[:, None] <= day) & (day < stop[:, None])

    def _read_options(self) -> dict[str, object]:
        is_plain = self.occasions.columns.empty and self.n_occasions == self.last_checked.max() - 1
        return {} if is_plain else {"occasions": self.occasions.index.tolist(), **self.study_options()}

    def _name_row(self, row: int) -> str:
        return f"nest {self.ids[row]}" if self.ids else "" if self.lines is not None else f"row {row + 1}"

    def _check(self) -> None:
        shape = np.shape(self.found)
        if len(shape) != 1 or not shape[0]:
            self.refuse("there are no nests. Give a row for each.")
        if self.ids and len(self.ids) != shape[0]:
            self.refuse(f"there are {len(self.ids)} ids for {shape[0]} rows.")
        for name, column in (("found", "FirstFound"), ("last_present", "LastPresent"), ("last_checked", "LastChecked")):
            self._set(**{name: self._whole(f"the day {column}", getattr(self, name), shape, least=1)})
        self._set_flags("failed", shape)
        self._check_days()
        last = int(self.last_checked.max())
        self._check_rows(shape[0], max(len(self.occasions), last - 1))
        if self.occasions.index.tolist() != list(range(1, self.n_occasions + 1)) or (self.intervals != 1).any():
            self.refuse(f"the occasions of nests are the days from 1 on, not {listed(self.occasions.index, 5)}.")
        for name in (AGE_ON_DAY_1, AGE_FOUND):
            if name in self.covariates and not pd.api.types.is_numeric_dtype(self.covariates[name]):
                self.refuse(f"{name} must be a number of days.")

    def _check_days(self) -> None:
        found, present, checked = self.found, self.last_present, self.last_checked
        if bad := first((found > present) | (present > checked)):
            self.refuse(
                f"it was found on day {found[bad]}, last present on day {present[bad]} and last checked on day "
                f"{checked[bad]}. Each of these must be on or after the one before.",
                *bad,
            )
        if bad := first(self.failed & (present == checked)):
            self.refuse(
                f"it failed, but was still present on day {present[bad]}, when it was last checked. Give the last day "
                "on which it was seen active as LastPresent. Fate is 0 for a nest that succeeded and 1 for a failure.",
                *bad,
            )
        if not (self.failed | (present > found)).any():
            self.refuse("no nest was watched for as long as a day.")

    def facts(self) -> dict[str, object]:
        facts = self._facts_of_rows("nests") | {"days": f"{self.found.min()} to {self.last_checked.max()}"}
        facts["days survived under watch"] = int(self.counts @ (self.last_present - self.found))
        facts["failed"] = int(self.counts @ self.failed)
        if len(self.occasions.columns):
            facts["daily covariates"] = listed(self.occasions.columns)
        return facts | self._facts_of_covariates()
