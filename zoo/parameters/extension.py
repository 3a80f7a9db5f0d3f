"""A fitted design, extended to new values of its covariates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.arrays import distinct
from zoo.errors import DataError, listed, unknown
from zoo.parameters.cells import Variable
from zoo.parameters.columns import design_matrix
from zoo.parameters.design import Design
from zoo.parameters.expressions import Scope
from zoo.parameters.shares import UNUSED, Shares


@dataclass(frozen=True)
class Extension:
    """By new row."""

    matrix: np.ndarray  # rows x the design's terms
    offset: np.ndarray
    estimable: np.ndarray  # the fitted rows determine it
    outside: np.ndarray  # a covariate is beyond its range in the data

    @staticmethod
    def of(design: Design, rows: pd.DataFrame) -> "Extension":
        """The new rows are worked out beneath the fitted ones, so that both have the same levels and columns."""
        n, fitted = design.n_free, covariates(design)
        outside, stacked = np.zeros(len(rows), bool), {}
        for name, variable in fitted.items():
            new = codes(name, variable, rows[name])
            outside |= (new < variable.values.min()) | (new > variable.values.max())
            old = design.cells.variable(name, "").at(design.examples[:n]).values
            stacked[name] = Variable(np.concatenate([old, new]), variable.levels)
        factors = {factor.text: factor.evaluate(Scope(stacked, fitted)) for factor in design.formula.fixed_factors}
        for text, factor in factors.items():
            seen = np.isin(factor.values, factor.values[:n]) if factor.levels else np.isfinite(factor.values)
            if not seen.all():
                row = rows.iloc[np.nonzero(~seen)[0][0] - n]
                at = listed(f"{name}={value}" for name, value in row.items())
                raise DataError(f"{design.name} can't be predicted at {at}: the fit has no value for {text} there.")

        whole, columns = design_matrix(design.formula, factors, n + len(rows))
        names = [column.name for column in columns]
        kept = whole[:, [names.index(term) for term in design.terms]]
        offset = sum((factors[factor.text].values[n:] for factor in design.formula.offsets), np.zeros(len(rows)))
        return Extension(kept[n:], offset, _determined(whole, kept, n), outside)


def _determined(whole: np.ndarray, kept: np.ndarray, n: int) -> np.ndarray:
    """Terms that the others determined in the first ``n`` rows were left out; a new row must keep to that relation."""
    if whole.shape == kept.shape:
        return np.ones(len(whole) - n, bool)
    kept = kept / np.abs(kept).max(axis=0)
    implied = kept[n:] @ np.linalg.lstsq(kept[:n], whole[:n])[0]
    return np.isclose(implied, whole[n:], atol=1e-6 * np.abs(whole).max(axis=0)).all(axis=1)


def covariates(design: Design) -> dict[str, Variable]:
    """The variables of the formula's fixed terms, in the cells that it is fitted to."""
    names = dict.fromkeys(name for factor in design.formula.fixed_factors for name in factor.names)
    return {name: design.cells.variable(name, "")[design.is_free] for name in names}


def levels(design: Design, name: str) -> list[object] | None:
    """A variable's values, if it is a factor or the formula makes one of it."""
    variable = covariates(design)[name]
    relabelled = any(factor.relabels and factor.names == (name,) for factor in design.formula.fixed_factors)
    if variable.levels is None and not relabelled:
        return None
    return Variable(np.unique(variable.values), variable.levels).shown().tolist()


def codes(name: str, variable: Variable, values: pd.Series) -> np.ndarray:
    """Users' values as the variable holds them."""
    if variable.levels is None:
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(float)
        if not np.isfinite(numbers).all():
            raise DataError(f"{name} must be a number, not {values[~np.isfinite(numbers)].iloc[0]!r}.")
        return numbers
    by_level = {key: code for code, level in enumerate(variable.levels) for key in (str(level), level)}
    for value in values:
        if value not in by_level and str(value) not in by_level:
            raise unknown(name, value, variable.levels)
    return np.array([by_level.get(value, by_level.get(str(value))) for value in values], float)


@dataclass(frozen=True)
class Patterns:
    """The kinds of sets that a parameter's shares come in, such as the moves out of each state.

    A set's ``own`` variables say which share is which, or which are fixed. They keep the values that they have in the
    data, and the formula's other covariates can be given any.
    """

    own: dict[str, Variable]  # kinds x shares
    free: np.ndarray  # kinds x shares, like the next three
    rest: np.ndarray
    used: np.ndarray
    held: np.ndarray

    @staticmethod
    def of(design: Design) -> "Patterns":
        cells, sets = design.cells, Shares.of(design)
        used = (sets.value != UNUSED)[sets.of_row]
        rows = np.flatnonzero(used.any(axis=1))
        names = dict.fromkeys([*cells.categories, *design.held.names, *covariates(design)])
        by_set = {name: cells.variable(name, "").map(lambda v: v.reshape(used.shape)[rows]) for name in names}

        leading = [by_set[name].values[:, 0] for name in cells.categories[:-1]]
        kinds = len(distinct(leading, len(rows))[0])
        own = {}
        for name, variable in by_set.items():
            values = np.where(used[rows], variable.values, np.nan)
            low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
            follows_state = kinds > 1 and len(distinct([*leading, low], len(rows))[0]) == kinds
            if name in (*cells.categories, *design.held.names) or (low < high).any() or follows_state:
                own[name] = variable

        columns = [column for variable in own.values() for column in variable.values.T]
        examples = distinct(columns, len(rows))[0]
        which = sets.of_row[rows[examples]]
        own = {name: variable[examples] for name, variable in own.items()}
        return Patterns(own, sets.free[which], sets.rest[which], used[rows[examples]], sets.held[which])
