"""The design matrix rewritten so that neither the priors nor the optimiser feel a covariate's unit or origin.

Moving the origin of x adds a constant to the column x, some of x to x^2, and some of sex to sex:x. So from each column
of numbers we take what its lower terms explain, and measure the spread of the rest. The model is the same, and the
coefficients are reported for the columns as they were written.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby
from math import prod

import numpy as np

from zoo.parameters.columns import Column
from zoo.parameters.design import Design
from zoo.parameters.expressions import degree
from zoo.parameters.formula import Term


@dataclass(frozen=True)
class Basis:
    matrix: np.ndarray  # free values x terms: the design's, less ``design.matrix @ taken`` in the ``slopes``
    slopes: np.ndarray  # the places of the terms that have a unit
    taken: np.ndarray  # terms x slopes
    scale: np.ndarray  # by term: a typical change in its column; 1 for a factor's
    baseline: np.ndarray  # by term: the intercept, or the levels of a factor that stand in for one
    offset: np.ndarray | None = None  # by free value, less ``mean_offset``
    mean_offset: float = 0.0

    @staticmethod
    def of(design: Design, as_written: np.ndarray) -> "Basis":
        """The terms ``as_written`` keep their meaning where the covariates are 0, since the user gave them priors."""
        baseline = _baseline(design)
        slopes = np.flatnonzero([bool(column.numbers) for column in design.columns])
        matrix, taken = _residuals(design, baseline, slopes, np.zeros_like(as_written))
        scale = np.ones(len(design.terms))
        scale[slopes] = [_typical_change(design, design.columns[j], matrix[:, j]) for j in slopes]
        if as_written.any():
            matrix, taken = _residuals(design, baseline, slopes, as_written)
        if design.offset is None:
            return Basis(matrix, slopes, taken, scale, baseline)
        mean = float(design.offset.mean()) if baseline.any() and not as_written[baseline].any() else 0.0
        return Basis(matrix, slopes, taken, scale, baseline, design.offset - mean, mean)

    @staticmethod
    def released(design: Design, as_written: np.ndarray) -> "Basis":
        """Release 0.1's: each column that is not of 0s and 1s is centred, if there is an intercept, and scaled."""
        baseline = np.array(design.terms) == "Intercept"
        continuous = ~np.isin(design.matrix, (0, 1)).all(axis=0)
        mean = design.matrix.mean(axis=0) * (continuous & (baseline & ~as_written).any())
        matrix = design.matrix - mean
        scale = np.where(continuous, np.sqrt((matrix**2).mean(axis=0)), 1.0)
        taken = np.outer(baseline, mean[continuous])
        return Basis(matrix, np.flatnonzero(continuous), taken, scale, baseline, design.offset)

    @property
    def moved(self) -> np.ndarray:
        """By term: its coefficient here is that at the covariates' means, not at 0."""
        return self.taken.any(axis=1) | (self.baseline & bool(self.mean_offset))

    @property
    def restoring(self) -> np.ndarray:
        """Terms x slopes. A written coefficient b is g - taken @ g[slopes] of these; and g is b + this @ b[slopes]."""
        return self.taken @ np.linalg.inv(np.eye(len(self.slopes)) - self.taken[self.slopes])


def _baseline(design: Design) -> np.ndarray:
    """The columns of the first term without numbers that add up to 1 in every row."""
    for term in dict.fromkeys(column.term for column in design.columns if not column.numbers):
        chosen = np.array([column.term == term for column in design.columns])
        if (design.matrix[:, chosen].sum(axis=1) == 1).all():
            return chosen
    return np.zeros(len(design.terms), bool)


def _residuals(
    design: Design, baseline: np.ndarray, slopes: np.ndarray, as_written: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """``Basis.matrix`` and ``Basis.taken``. Low terms go first, so that high powers are fitted on tame columns."""
    matrix = design.matrix.copy() if len(slopes) else design.matrix
    taken = np.zeros((len(design.terms), len(slopes)))
    constant = baseline if not as_written[baseline].any() else np.zeros_like(baseline)
    terms = [design.columns[j].term for j in slopes]
    in_order = sorted(range(len(slopes)), key=lambda i: _degree(terms[i]))
    for term, group in groupby(in_order, key=terms.__getitem__):
        own = list(group)
        is_lower = _lower_than(term)
        lower = np.flatnonzero([bool(column.term) and is_lower(column.term) for column in design.columns] & ~as_written)

        # Terms x predictors: each as a sum of the columns in ``matrix``.
        recipes = np.column_stack([constant, np.arange(len(constant))[:, None] == lower]).astype(float)
        predictors = np.column_stack([matrix @ recipes[:, 0], matrix[:, lower]])
        lengths = np.maximum(np.linalg.norm(predictors, axis=0), 1e-300)
        fitted = np.linalg.lstsq(predictors / lengths, matrix[:, slopes[own]], rcond=1e-12)[0] / lengths[:, None]
        matrix[:, slopes[own]] -= predictors @ fitted
        weights = recipes @ fitted
        taken[:, own] = weights - taken @ weights[slopes]
    return matrix, taken


def _degree(term: Term) -> float:
    return sum(degree(factor.tree) for factor in term)


def _lower_than(term: Term) -> Callable[[Term], bool]:
    """Terms of lower degree in the same covariates. The order in which they are written plays no part."""
    names, top = {name for factor in term for name in factor.names}, _degree(term)
    return lambda other: _degree(other) < top and all(names.issuperset(factor.names) for factor in other)


def _typical_change(design: Design, column: Column, residual: np.ndarray) -> float:
    """The SD where the column applies. A covariate with two values is a factor in disguise: the step between them."""
    numbers = [design.factors[factor.text].values for factor in column.numbers]
    if all(values.ndim == 1 and len(np.unique(values)) == 2 for values in numbers):
        return prod(float(np.ptp(values)) for values in numbers)
    return float(np.sqrt(residual @ residual / np.broadcast_to(column.applies, residual.shape).sum()))
