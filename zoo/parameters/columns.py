"""A formula's design matrix. formulaic says how the factors are coded, and the columns are made here."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import product
from math import prod

import numpy as np
import pandas as pd

from zoo.errors import DataError
from zoo.parameters.cells import Variable
from zoo.parameters.formula import Factor, Formula, Term

type Block = tuple[tuple[int, bool], ...]  # factors by number, each with whether its first level is left out

MOST_COEFFICIENTS = 5_000  # of one parameter
MOST_ENTRIES = 100_000_000  # of its design matrix, which then takes 800 MB


@dataclass(frozen=True)
class Column:
    name: str
    term: Term  # empty for the intercept
    numbers: tuple[Factor, ...] = ()  # those of its factors that are numbers, and give it a unit
    applies: np.ndarray | bool = True  # by row: where the other factors have the column's levels


def check_size(name: str, formula: Formula, values: Mapping[str, Variable], rows: int) -> None:
    """Refuses a design that would take too much memory or time, before any of it is made."""
    widths = {text: _width(variable) for text, variable in values.items()}
    columns = formula.intercept + sum(prod(widths[factor.text] for factor in term) for term in formula.terms)
    if min(rows, columns) > MOST_COEFFICIENTS or rows * columns > MOST_ENTRIES:
        raise DataError(
            f"The formula for {name} is too large: it has {rows:,} distinct values and up to {columns:,} coefficients. "
            f"The limits are {MOST_COEFFICIENTS:,} coefficients, and {MOST_ENTRIES:,} for the two multiplied. Use + "
            "for *, or a trend or a spline such as ns(Time, 5) for a factor with many levels; or round a covariate."
        )


def design_matrix(formula: Formula, values: Mapping[str, Variable], rows: int) -> tuple[np.ndarray, list[Column]]:
    """Rows x columns, given each factor's values by its text."""
    if not formula.terms:
        return np.ones((rows, 1)), [Column("Intercept", ())]
    made = [pair for coded in _coded(formula, values, rows) for pair in _with_numbers(*coded, values)]
    matrix = np.empty((rows, len(made)), order="F")
    for j, (column, numbers) in enumerate(made):
        matrix[:, j] = prod(numbers, start=np.asarray(column.applies, float))
    return matrix, [column for column, _ in made]


def independent(matrix: np.ndarray) -> list[int]:
    """The columns that those before them don't determine, by Gram-Schmidt."""
    kept: list[int] = []
    basis = np.empty((len(matrix), min(matrix.shape)), order="F")
    for j, column in enumerate(matrix.T):
        if len(kept) == len(matrix) or not column.any():
            continue
        found, rest = basis[:, : len(kept)], column
        for _ in range(2):  # the second pass removes the first's rounding error
            rest = rest - found @ (found.T @ rest)
        if np.linalg.norm(rest) > 1e-9 * np.linalg.norm(column):
            basis[:, len(kept)] = rest / np.linalg.norm(rest)
            kept.append(j)
    return kept


def _width(variable: Variable) -> int:
    return prod(variable.values.shape[1:]) if variable.levels is None else len(np.unique(variable.values))


def _coded(
    formula: Formula, values: Mapping[str, Variable], rows: int
) -> Iterator[tuple[dict[Factor, int], np.ndarray]]:
    """With every number set to 1, each column: its factors, with the level of those that have one, and its rows."""
    factors = list(dict.fromkeys(factor for term in formula.terms for factor in term))
    terms = tuple(tuple(map(factors.index, term)) for term in formula.terms)
    codes = {i: variable.values for i, f in enumerate(factors) if (variable := values[f.text]).levels is not None}
    for block in _blocks(formula.intercept, terms, frozenset(codes)):
        levels = [np.unique(codes[i])[int(reduced) :] if i in codes else [0] for i, reduced in block]
        for backwards in product(*levels[::-1]):  # the first factor changes fastest
            chosen = {i: int(level) for (i, _), level in zip(block, backwards[::-1], strict=True)}
            applies = np.ones(rows, bool)
            for i in chosen.keys() & codes:
                applies &= codes[i] == chosen[i]
            yield {factors[i]: level for i, level in chosen.items()}, applies


@cache
def _blocks(intercept: bool, terms: tuple[tuple[int, ...], ...], with_levels: frozenset[int]) -> tuple[Block, ...]:
    """Which factors lose their first level, in each run of columns. The data play no part, so it is asked once."""
    if len(terms) == 1 == len(terms[0]):  # as most are, which spares importing it
        only = ((0, intercept and 0 in with_levels),)
        return ((), only) if intercept else (only,)

    from formulaic import model_matrix

    frame = {f"f{i}": pd.Categorical([0, 1]) if i in with_levels else np.ones(2) for term in terms for i in term}
    text = " + ".join([str(int(intercept)), *(":".join(f"f{i}" for i in term) for term in terms)])
    names = model_matrix(text, pd.DataFrame(frame), context={}).columns
    found = (re.findall(r"f(\d+)(\[T\.)?", name) for name in names)
    return tuple(dict.fromkeys(tuple((int(i), bool(reduced)) for i, reduced in each) for each in found))


def _with_numbers(
    levels: Mapping[Factor, int], applies: np.ndarray, values: Mapping[str, Variable]
) -> Iterator[tuple[Column, list[np.ndarray]]]:
    """The columns that a coded one stands for, several if it has a spline, each with the numbers to multiply."""
    choices: list[list[tuple[str, np.ndarray | None]]] = []
    for factor, level in levels.items():
        variable = values[factor.text]
        if variable.levels is not None:
            choices.append([(f"{factor.text}[{variable.levels[level]}]", None)])
        elif variable.values.ndim == 1:
            choices.append([(factor.text, variable.values)])
        else:
            choices.append([(f"{factor.text}[{k + 1}]", part) for k, part in enumerate(variable.values.T)])
    numbers = tuple(factor for factor in levels if values[factor.text].levels is None)
    for chosen in product(*choices):
        name = ":".join(text for text, _ in chosen) or "Intercept"
        yield Column(name, tuple(levels), numbers, applies), [part for _, part in chosen if part is not None]
