"""A parameter at new values of its covariates."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import DataError, listed, unknown
from zoo.inference import ml
from zoo.inference.evaluation import STATISTICS
from zoo.inference.examined import Examined
from zoo.modelling.draws import Draws
from zoo.parameters.cells import Variable
from zoo.parameters.design import Design
from zoo.parameters.formula import Factor
from zoo.parameters.variables import Quantity, Variables

MOST_ROWS = 10_000


def covariates(design: Design) -> dict[str, Variable]:
    """The variables of the formula's fixed terms, in the cells that it is fitted to."""
    free = (design.index >= 0) & (design.index < design.n_free)
    names = dict.fromkeys(name for factor in _factors(design) for name in factor.names)
    return {name: design.cells.variable(name, "").map(lambda values: values[free]) for name in names}


def levels(design: Design, name: str) -> list[Any] | None:
    """A variable's values, if it is a factor or the formula makes one of it."""
    variable = covariates(design)[name]
    if variable.levels is None and not any(f.text == f"C({name})" for f in _factors(design)):
        return None
    return Variable(np.unique(variable.values), variable.levels).shown().tolist()


def predict(examined: Examined, name: str, table: Any, given: Mapping[str, Any]) -> pd.DataFrame:
    variables = examined.builder.variables
    if name not in variables:
        raise unknown("parameter", name, variables, "to predict")
    made = variables[name]
    if not made.design.n_free:
        raise DataError(f"{name} is fixed, so there is nothing to predict.")
    if made.parameter.link == "mlogit":
        raise DataError(
            f"{name} is a set of shares that sum to 1, which can't be predicted one by one. See the summary."
        )
    rows = _rows(name, made.design, table, given)
    matrix, estimable, outside = _matrix(name, made.design, rows)

    def values(draws: Draws) -> np.ndarray:
        with np.errstate(all="ignore"):
            return made.link.back(_coefficients(made, draws) @ matrix.T)

    if examined.builder.ml:
        quantity = Quantity(name, rows, link=made.parameter.link, typical=made.parameter.typical)
        found, _ = ml.wald(quantity, values(ml.neighbours(examined.space, examined.optimum)), examined.optimum)
    else:
        sample = values(examined.draws)
        found = dict(zip(("estimate", "lower", "upper"), examined.interval(sample), strict=True))
        found |= {"sd": sample.std(axis=0, ddof=1), "note": [""] * len(rows)}
    notes = [
        np.where(estimable, found["note"], ml.CONFOUNDED),
        np.where(outside, "outside the data", ""),
        ["random effects at 0" if made.effects else ""] * len(rows),
    ]
    result = rows.rename(columns=lambda n: f"{n}_" if n in ("parameter", *STATISTICS) else n)
    result.insert(0, "parameter", name)
    numbers = {key: np.where(estimable, found[key], np.nan) for key in ("estimate", "sd", "lower", "upper")}
    return result.assign(**numbers, note=["; ".join(filter(None, each)) for each in zip(*notes, strict=True)])


def _factors(design: Design) -> list[Factor]:
    return list({factor.text: factor for term in design.formula.terms for factor in term}.values())


def _rows(name: str, design: Design, table: Any, given: Mapping[str, Any]) -> pd.DataFrame:
    """Each row of the table with each combination given. The rest: a factor's every level, and a number's mean."""
    known = covariates(design)
    if table is not None and not isinstance(table, pd.DataFrame | Mapping):
        raise DataError("predict takes a table of covariates, or their values by name, such as mass=[10, 20].")
    try:
        frame = pd.DataFrame(index=range(1)) if table is None else pd.DataFrame(table).reset_index(drop=True)
    except ValueError as error:
        raise DataError(f"The covariates to predict at are not a table: {error}.") from error
    for column in [*frame, *given]:
        if column not in known:
            raise unknown("covariate", column, known, f"in the fixed terms of {name}")
        if column in frame and column in given:
            raise DataError(f"{column} is given both in the table and by name. Give it once.")
    crossed = {column: np.ravel(np.array(values, object)).tolist() for column, values in given.items()}
    for column, variable in known.items():
        if column not in frame and column not in given:
            crossed[column] = levels(design, column) or [(variable.moments or [variable.values.mean()])[0]]
    if not 0 < (size := len(frame) * np.prod([len(values) for values in crossed.values()])) <= MOST_ROWS:
        raise DataError(f"That asks for {size:.0f} predictions. Ask for 1 to {MOST_ROWS}.")
    return frame.merge(pd.DataFrame(list(product(*crossed.values())), columns=list(crossed)), how="cross")


def _matrix(name: str, design: Design, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The new rows of the design matrix, whether the fitted rows determine them, and whether they extrapolate."""
    n, outside, stacked = design.n_free, np.zeros(len(rows), bool), {}
    for column, variable in covariates(design).items():
        new = _codes(column, variable, rows[column])
        outside |= (new < variable.values.min()) | (new > variable.values.max())
        old = design.cells.variable(column, "").values.ravel()[design.examples[:n]]
        stacked[column] = Variable(np.concatenate([old, new]), variable.levels, variable.moments)
    factors = {factor.text: factor.evaluate(stacked) for factor in _factors(design)}
    for text, factor in factors.items():
        unseen = ~np.isin(factor.values, factor.values[:n]) if factor.levels else ~np.isfinite(factor.values)
        if unseen.any():
            at = listed(f"{column}={value}" for column, value in rows.iloc[unseen.argmax() - n].items())
            raise DataError(f"{name} can't be predicted at {at}: the fit has no value for {text} there.")
    whole, terms = design.formula.matrix(factors, n + len(rows))
    kept = whole[:, [terms.index(term) for term in design.terms]]
    # Terms that the others determined in the data were left out; a new row must keep to that relation.
    implied = kept[n:] @ np.linalg.lstsq(kept[:n], whole[:n])[0]
    return kept[n:], np.isclose(implied, whole[n:], atol=1e-6 * np.abs(whole).max()).all(axis=1), outside


def _codes(column: str, variable: Variable, values: pd.Series) -> np.ndarray:
    if variable.levels is None:
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(float)
        if not np.isfinite(numbers).all():
            raise DataError(f"{column} must be a number, not {values[~np.isfinite(numbers)].iloc[0]!r}.")
        return numbers
    codes = {key: code for code, level in enumerate(variable.levels) for key in (str(level), level)}
    for value in values:
        if value not in codes and str(value) not in codes:
            raise unknown(column, value, variable.levels)
    return np.array([codes.get(value, codes.get(str(value))) for value in values], float)


def _coefficients(made: Variables, draws: Draws) -> np.ndarray:
    for quantity in made.quantities:
        if quantity.name == f"{made.name}_coef" and quantity.tensor is not None:
            return draws(quantity.tensor)
    cells = made.design.examples[: made.design.n_free]
    return np.linalg.solve(made.design.matrix, made.link.on_arrays(draws(made.tensor, cells)).T).T
