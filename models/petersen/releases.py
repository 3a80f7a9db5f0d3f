"""The tags that went out: when, how many, and on which group of animals."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo import DataError, Surveys
from zoo.extend import Builder, first, listed, simulation, unknown


@dataclass(frozen=True)
class Releases:
    day: np.ndarray
    number: np.ndarray

    @classmethod
    def of(cls, released: ArrayLike | Mapping[int, int], days: ArrayLike | None, usual_day: int) -> "Releases":
        if isinstance(released, Mapping):
            if not all(str(day).isdigit() for day in released):
                raise DataError(f"released is by {listed(released)}, which are not days. For groups, add N='~ COLUMN'.")
            if days is not None:
                raise DataError("released names its days already. Leave out release_day.")
            days, released = [int(day) for day in released], list(released.values())
        days, n = usual_day if days is None else days, np.size(released)
        if np.size(days) != n or not n:
            raise DataError("Give a release_day for each release, such as released=[60, 52], release_day=[1, 8].")
        number, day = simulation.counts("released", released, n), simulation.counts("release_day", days, n)
        if not number.any():
            raise DataError("released needs at least one animal.")
        return cls(day[number > 0], number[number > 0])

    @property
    def start(self) -> int:
        return int(self.day.min())

    def by(self, day: int) -> int:
        """The number released up to and on that day."""
        return int(self.number[self.day <= day].sum())


@dataclass(frozen=True)
class Groups:
    """The animals of each group, such as a sex, are tagged and counted apart. Usually all are one group."""

    column: str | None
    of_survey: np.ndarray
    releases: list[Releases]  # by group

    @classmethod
    def of(cls, b: Builder, data: Surveys, usual_day: int) -> "Groups":
        released, days, formula = b.option("released"), b.option("release_day"), b.option("N")
        column = formula.strip().removeprefix("~").strip(" `") if isinstance(formula, str) else "1"
        if column == "1":
            return cls(None, np.zeros(len(data.day), int), [Releases.of(released, days, usual_day)])
        if column not in data.covariates:
            raise unknown("column", column, data.covariates.columns, "in N's formula, which names one column of groups")
        if bad := first(data.covariates[column].isna().to_numpy()):
            data.refuse(f"{column} is missing, and N is asked for by it. Fill it in.", *bad)
        of_survey, found = pd.factorize(data.covariates[column])
        names = [f"{name:g}" if isinstance(name, float) else str(name) for name in found]
        numbers = {str(name): own for name, own in released.items()} if isinstance(released, Mapping) else {}
        if set(numbers) != set(names):
            raise DataError(
                f"N by {column} needs the number tagged in each group: released={dict.fromkeys(names, 50)}, with your "
                "own numbers."
            )
        return cls(column, of_survey, [Releases.of(numbers[name], days, usual_day) for name in names])

    @property
    def start(self) -> int:
        return min(own.start for own in self.releases)
