"""Yearly estimates of a year class, with their errors."""

from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import ClassVar

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.schemas.series import Series, nothing


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Cohorts(Series):
    """Yearly estimates of young fish, with their standard errors.

    NaN is a year with none. ``correlation``, if given, is of the errors: a row and a column for each year's abundance,
    then for each year's residency, then for each year's fall. In a table, the column ``cor_abundance_fall_2013`` holds
    the correlation of each row's abundance with the fall of 2013.
    """

    COLUMNS = ("year", "abundance", "abundance_se", "residency", "residency_se", "fall", "fall_se")
    ESTIMATES: ClassVar = COLUMNS[1::2]
    year: np.ndarray
    abundance: np.ndarray = field(default_factory=nothing)  # in July
    abundance_se: np.ndarray = field(default_factory=nothing)
    residency: np.ndarray = field(default_factory=nothing)  # the chance of surviving and staying until the fall
    residency_se: np.ndarray = field(default_factory=nothing)
    fall: np.ndarray = field(default_factory=nothing)
    fall_se: np.ndarray = field(default_factory=nothing)
    correlation: np.ndarray = field(default_factory=nothing)

    def to_frame(self) -> pd.DataFrame:
        columns = {}
        for one, other in combinations_with_replacement(self.ESTIMATES, 2):
            block = self.correlated(**{one: True, other: True})[: len(self.year), -len(self.year) :]
            for at in np.flatnonzero((block != np.eye(len(block)) * (one == other)).any(axis=0)):
                columns[f"cor_{one}_{other}_{self.year[at]}"] = block[:, at]
        return pd.concat([super().to_frame(), pd.DataFrame(columns)], axis=1) if columns else super().to_frame()

    def correlated(self, **years: np.ndarray | bool) -> np.ndarray:
        """The correlations among the named estimates, each in the years of its mask."""
        n = len(self.year)
        chosen = np.concatenate([np.broadcast_to(years.get(name, False), n) for name in self.ESTIMATES])
        return self.correlation[np.ix_(chosen, chosen)] if self.correlation.size else np.eye(chosen.sum())

    def _check(self) -> None:
        self._check_counts("year")
        if bad := first(np.diff(self.year) <= 0):
            self.refuse(f"the row before is year {self.year[bad]}. Give one row a year, in order.", bad[0] + 1)
        for name in self.COLUMNS[1:]:
            values = getattr(self, name) if np.size(getattr(self, name)) else np.full(len(self.year), np.nan)
            self._set(**{name: self._numbers(name, values, self.year.shape)})
        for name, top in (("abundance", np.inf), ("residency", 1), ("fall", np.inf)):
            value, error = getattr(self, name), getattr(self, f"{name}_se")
            if bad := first(np.isnan(value) != np.isnan(error)):
                self.refuse(f"{name} and {name}_se must both be given, or both be left empty.", *bad)
            if bad := first((value <= 0) | (value >= top)):
                rule = "a proportion between 0 and 1, not a percentage" if top == 1 else "a number above 0"
                self.refuse(f"{name} is {value[bad]:g}. It must be {rule}; leave it empty if unknown.", *bad)
            if bad := first((error <= 0) | (error >= top)):
                limit = " and below 1" if top == 1 else ""
                self.refuse(f"{name}_se is {error[bad]:g}. It must be above 0{limit}.", *bad)
        self._check_correlation()

    def _check_correlation(self) -> None:
        if not np.size(self.correlation):
            self._set(correlation=nothing())
            return
        known = np.isfinite(np.concatenate([getattr(self, name) for name in self.ESTIMATES]))
        matrix = self._numbers("correlation", self.correlation, (len(known), len(known)))
        matrix = np.where(np.outer(known, known), matrix, np.eye(len(known)))
        mirrored = np.where(np.eye(len(known)), 1, matrix.T)
        if bad := first(~((np.abs(matrix) <= 1 + 1e-9) & (np.abs(matrix - mirrored) < 1e-6))):
            one, other = (f"{self.ESTIMATES[at // len(self.year)]} in {self.year[at % len(self.year)]}" for at in bad)
            self.refuse(
                f"the correlation of {one} with {other} is {matrix[bad]:g}. It must lie between -1 and 1, be the same "
                "both ways round, and be 1 for an estimate with itself."
            )
        if np.linalg.eigvalsh(matrix)[0] < 1e-8:
            self.refuse(
                "the correlations are not positive definite, so no errors could have them. Give them with more "
                "digits, or from more draws."
            )
        self._set(correlation=np.where(np.eye(len(known)), 1, (matrix + matrix.T) / 2))

    def facts(self) -> dict[str, object]:
        given = {f"years with {name}": np.isfinite(getattr(self, name)).sum() for name in self.ESTIMATES}
        given |= {"errors": "correlated"} if self.correlation.size else {}
        years = f"{len(self.year)} ({self.year[0]} to {self.year[-1]})"
        return {"years": years, **given, "covariates": listed(self.covariates)}
