"""What a model says of its data: their likelihood, its points, and how to make them anew."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from zoo.errors import DataError
from zoo.lazy import Tensor
from zoo.modelling.draws import Chance, Draws


@dataclass(frozen=True)
class Observed:
    """A likelihood's data as PyMC and ArviZ show them.

    values: by row of the data, then by the ``axes``.
    simulate: new data by draw and point, then by the ``axes``. A row that counts 100 points is 100 in a row here.
    axes: the name and labels of each axis after the first.
    """

    name: str
    values: np.ndarray
    simulate: Callable[[Draws, Chance], np.ndarray] | None = None
    axes: Mapping[str, Sequence[object]] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Likelihood:
    """One independent part of the data. WAIC and LOO predict its points."""

    total: Tensor
    points: Callable[[Draws, slice], np.ndarray]  # log-likelihoods by draw and distinct point
    outcomes: np.ndarray  # a row of what was observed for each row of the data
    given: str  # what the likelihood is of, and what it conditions on
    sample_size: int  # for AICc
    name_row: Callable[[int], str]
    point_of_row: np.ndarray | None = None  # where rows that are alike are one distinct point
    counts: np.ndarray | None = None  # the points in each row
    own_effects: Sequence[Tensor] = ()  # random effects to integrate out of ``points``, which must be independent
    process: object = None  # what made it, such as a Paths, for the checks and for decoding
    degrees_of_freedom: int | None = None  # n - k of normal points with a fitted variance, for t intervals
    observed: Observed | None = None  # for predictive sampling
    rest: Tensor | None = None  # the part of ``total`` that is in no point, such as the chance of the number seen
    # Where a point holds counts that no table of fit does: their means or chances, to tell what can be estimated.
    moments: Sequence[Tensor] = ()

    def by_point(self, by_row: np.ndarray) -> np.ndarray:
        """Each row as many times as it has points."""
        return np.asarray(by_row) if self.counts is None else np.repeat(by_row, self.counts.astype(np.int64), axis=0)

    def distinct_of_point(self) -> np.ndarray:
        """By point: its place among the distinct ones."""
        return self.by_point(np.arange(len(self.outcomes)) if self.point_of_row is None else self.point_of_row)

    def new_data(self, draws: Draws, chance: Chance) -> np.ndarray:
        """By draw and point, like the observed values."""
        if self.observed is None or self.observed.simulate is None:
            raise DataError(
                f"The model has no way to make new data for {self.given}. Its Likelihood needs "
                "observed=Observed(name, values, simulate)."
            )
        values = np.asarray(self.observed.values)
        points = len(values) if self.counts is None else int(self.counts.sum())
        with np.errstate(all="ignore"):
            new = np.asarray(self.observed.simulate(draws, chance))
            like = new.astype(values.dtype)
        if new.shape != (wanted := (len(draws), points, *values.shape[1:])):
            raise DataError(f"The model's new {self.observed.name} have the shape {new.shape}, not {wanted}.")
        if values.dtype.kind != "f" and not np.array_equal(like, new):
            raise DataError(f"The model's new {self.observed.name} don't fit in {values.dtype}, as the observed do.")
        return like
