"""Catches set out as arrays, and the cells that their parameters live on."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo import Catches
from zoo.extend import Cells, Variable, over_time


class Grid:
    """The hauls by unit (a reach in a year) and slot (a trip, pass and haul). A haul not made has no effort."""

    def __init__(self, data: Catches) -> None:
        self.data, hauls = data, data.hauls
        self.years = data.year
        self.rows = np.flatnonzero(hauls["year"].isin(self.years))
        self.hauls = hauls = hauls.iloc[self.rows]
        reach, self.reaches = pd.factorize(hauls["reach"])
        slots, slot = np.unique(hauls[["trip", "pass", "haul"]].to_numpy(), axis=0, return_inverse=True)
        self.slots = pd.DataFrame(slots, columns=["trip", "pass", "haul"])
        self.year, self.reach = np.divmod(np.arange(len(self.years) * len(self.reaches)), len(self.reaches))
        self.at = np.searchsorted(self.years, hauls["year"]) * len(self.reaches) + reach, slot
        self.shape = len(self.year), len(slots)
        self.marking = np.isfinite(self.spread(hauls["recaptured"], np.nan)).any(axis=1)
        self.fished = self["effort"] > 0
        self.sampled = (self.fished | (self["seined"] + self["measured"] > 0)).any(axis=1)  # by unit

    def spread(self, values: ArrayLike, empty: float = 0.0) -> np.ndarray:
        grid = np.full(self.shape, empty)
        grid[self.at] = values
        return grid

    def __getitem__(self, column: str) -> np.ndarray:
        return self.spread(self.hauls[column].fillna(0))

    def name_unit(self, unit: int) -> str:
        return f"year {self.years[self.year[unit]]}, reach {self.reaches[self.reach[unit]]}"

    def name_slots(self) -> list[str]:
        """By those of trip, pass and haul that vary."""
        varying = [name for name in self.slots if self.slots[name].nunique() > 1]
        return [", ".join(f"{name} {slot[name]}" for name in varying) for _, slot in self.slots.iterrows()]

    def seine_hauls(self) -> np.ndarray:
        """Where the seines were used: after the same hauls in all of a year's reaches."""
        used = self["seined"].reshape(len(self.years), -1, self.shape[1]).any(axis=1)[self.year]
        return used & (self.spread(1) > 0) & (self.fished | (self["seined"] > 0)) & self.marking[:, None]

    def by_reach(self) -> Cells:
        n, variables = len(self.reaches), {"reach": Variable.factor(pd.Series(self.reaches), ordered=True)}
        return Cells((n,), variables, reference=np.arange(n) == 0, categories=("reach",))

    def by_year(self) -> Cells:
        return over_time(pd.DataFrame(index=self.years), self.years, slice(None), "year")

    def by_haul(self) -> Cells:
        variables = {name: variable[self.year][:, None] for name, variable in self.by_year().variables.items()}
        variables["reach"] = Variable(self.reach[:, None].astype(float), tuple(self.reaches.tolist()))
        variables |= {name: Variable.factor(column)[None] for name, column in self.slots.items()}
        row = self.spread(self.rows).astype(int)
        cells = Cells(self.shape, variables, name_cell=lambda cell: self.data.place(row[cell]))
        covariates = {name: Variable.of(column)[row] for name, column in self.data.covariates.items()}
        return cells.with_covariates(covariates)
