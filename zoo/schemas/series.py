"""The schemas that are one table, with a row for each day or survey."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.schemas.schema import Schema


def nothing() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Series(Schema):
    COLUMNS: ClassVar[tuple[str, ...]]
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)

    def to_frame(self) -> pd.DataFrame:
        own = pd.DataFrame({name: getattr(self, name) for name in self.COLUMNS if getattr(self, name) is not None})
        return pd.concat([own, self.covariates], axis=1)

    def _name_row(self, row: int) -> str:
        return f"{self.COLUMNS[0]} {np.asarray(getattr(self, self.COLUMNS[0]))[row]:g}"

    def _check_counts(self, *names: str) -> None:
        rows = np.size(getattr(self, names[0]))
        if rows == 0:
            self.refuse(f"there are no rows. Give one for each {self.COLUMNS[0]}.")
        self._set(**{names[0]: self._numbers(names[0], getattr(self, names[0]), (rows,))})
        self._set(**{name: self._whole(name, getattr(self, name), (rows,)) for name in names})
        self._set(covariates=self._table("covariates", self.covariates, rows))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Telemetry(Series):
    """Daily counts of telemetered animals at a site. All are inside at the start of the first day."""

    COLUMNS = ("day", "inside", "exits", "entries", "losses")
    day: np.ndarray
    inside: np.ndarray  # at the start of the day
    exits: np.ndarray
    entries: np.ndarray
    losses: np.ndarray  # transmitters that stopped inside the site

    def _check(self) -> None:
        self._check_counts(*self.COLUMNS)
        if bad := first(np.diff(self.day) != 1):
            self.refuse(f"the row before is day {self.day[bad]}. Give one row for every day.", bad[0] + 1)
        if bad := first(self.exits + self.losses > self.inside):
            self.refuse(
                f"{self.exits[bad]} exits and {self.losses[bad]} losses are more than the {self.inside[bad]} inside. "
                "Check the counts; `inside` is the number at the start of the day.",
                *bad,
            )
        remaining = self.inside - self.losses - self.exits + self.entries
        if bad := first(remaining[:-1] != self.inside[1:]):
            self.refuse(
                f"the counts don't balance. {self.inside[bad[0] + 1]} are inside, but the day before ends with "
                f"{self.inside[bad]} inside - {self.losses[bad]} losses - {self.exits[bad]} exits + "
                f"{self.entries[bad]} entries = {remaining[bad]}. Correct one of the two rows.",
                bad[0] + 1,
            )
        outside = np.cumsum(self.exits - self.entries) - self.exits + self.entries
        if bad := first(self.entries > outside):
            self.refuse(
                f"the counts don't balance: {self.entries[bad]} entries, but at most {outside[bad]} were outside. "
                "Begin on the day of release, and don't count an animal that leaves and returns within a day.",
                *bad,
            )

    def facts(self) -> dict[str, object]:
        totals = {name: getattr(self, name).sum() for name in ("exits", "entries", "losses")}
        days = f"{len(self.day)} ({self.day[0]} to {self.day[-1]})"
        return {"animals": self.inside[0], "days": days, **totals, "covariates": listed(self.covariates)}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Surveys(Series):
    """The animals seen in each survey, and the tagged among them."""

    COLUMNS = ("day", "gear", "seen", "tagged")
    day: np.ndarray
    gear: tuple[str, ...]
    seen: np.ndarray
    tagged: np.ndarray

    def _check(self) -> None:
        self._check_counts("day", "seen", "tagged")
        if len(self.gear) != len(self.day):
            self.refuse(f"there are {len(self.gear)} gears for {len(self.day)} surveys.")
        self._set(gear=tuple(map(str, self.gear)))
        if bad := first(self.tagged > self.seen):
            self.refuse(
                f"more tagged ({self.tagged[bad]}) than seen ({self.seen[bad]}). `seen` must include the tagged.", *bad
            )

    def facts(self) -> dict[str, object]:
        return {
            "surveys": len(self.day),
            "days": listed(np.unique(self.day)),
            "gears": listed(dict.fromkeys(self.gear)),
            "seen": self.seen.sum(),
            "tagged": self.tagged.sum(),
            "covariates": listed(self.covariates),
        }
