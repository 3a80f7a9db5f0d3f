"""For printing: a rate that follows a continuous covariate, at a few values in place of a row for each in the data."""

from collections.abc import Callable
from math import prod
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from zoo.errors import DataError
from zoo.parameters.design import Design
from zoo.parameters.extension import covariates, levels

if TYPE_CHECKING:
    from zoo.inference.examined import Examined

LONG = 12  # rows of a parameter, and distinct values of a covariate
MOST_ROWS = 24
QUANTILES = ((0.05, 0.25, 0.5, 0.75, 0.95), (0.05, 0.5, 0.95))  # the first that gives few enough rows
TRENDS = ("Time", "Age", "Cohort")


def shortened(table: pd.DataFrame, examined: Callable[[], "Examined"]) -> tuple[pd.DataFrame, list[str]]:
    """The summary with such rows replaced, and a line to say so. The model is asked for only if it may be needed."""
    lines = []
    for name in _with_long_formulas(table):
        own = (table["parameter"] == name).to_numpy()
        try:
            few, varied = _at_few_values(examined(), name)
        except DataError:  # as when a saved fit's model can't be built again
            continue
        if not varied:
            continue
        unsaid = _marks(table["note"][own]) - _marks(few["note"]) - {"fixed"}
        place = own.argmax() if own.any() else 0
        kept = table[own & (table["note"] == "fixed")]
        parts = [table[:place], few.assign(role="parameter"), kept, table[place:][~own[place:]]]
        added = [column for column in few if column not in table]
        table = pd.concat(parts, ignore_index=True)[[table.columns[0], *added, *table.columns[1:]]]
        others = ", each with the others at their means" if len(varied) > 1 else ""
        lines.append(f"({name} is shown at a few values of {' and '.join(varied)}{others}; predict gives it at any)")
        lines += [f"(some of its rows in the summary are marked {mark!r})" for mark in sorted(unsaid)]
    return table, lines


def _marks(notes: pd.Series) -> set[str]:
    return {mark for note in notes for mark in note.split("; ") if mark}


def _with_long_formulas(table: pd.DataFrame) -> list[str]:
    """The parameters that have coefficients, and either many rows or too many to list."""
    counts = table["parameter"].value_counts()
    coefficients = table["parameter"][table["role"] == "coefficient"].unique()
    names = [name.removesuffix("_coef") for name in coefficients if name.endswith("_coef")]
    return [name for name in names if not 0 < counts.get(name, 0) <= LONG]


def _at_few_values(examined: "Examined", name: str) -> tuple[pd.DataFrame, list[str]]:
    from zoo.inference.prediction import predict

    made = examined.builder.variables.get(name)
    continuous = _continuous(made.design) if made else {}
    if made is None or not continuous:
        return pd.DataFrame(), []
    design = made.design
    factors = {other: found for other in covariates(design) if (found := levels(design, other))}
    groups = prod(map(len, factors.values())) * len(continuous)
    quantiles = next((each for each in QUANTILES if groups * len(each) <= MOST_ROWS), (0.5,))
    parts = [predict(examined, name, None, {x: _round(values, quantiles)}) for x, values in continuous.items()]
    few = pd.concat(parts, ignore_index=True)
    labels = few.columns[1 : few.columns.get_loc("estimate")]
    few[labels] = few[labels].map(lambda x: float(f"{x:.6g}") if isinstance(x, float) else x).astype(object)
    return few, list(continuous)


def _continuous(design: Design) -> dict[str, np.ndarray]:
    """The values of each covariate with many. Where the rate has random effects by time, its own rows say more."""
    if any("time" in term.groups for term in design.formula.random) and design.n_free <= 10 * LONG:
        return {}
    numbers = {name: v.values for name, v in covariates(design).items() if not levels(design, name)}
    return {name: values for name, values in numbers.items() if name not in TRENDS and len(np.unique(values)) > LONG}


def _round(values: np.ndarray, quantiles: tuple[float, ...]) -> np.ndarray:
    """Round numbers near these quantiles of the distinct values, within the data."""
    at = np.quantile(np.unique(values), quantiles)
    step = np.diff(np.unique(at)).min(initial=np.ptp(values))
    rounded = np.round(at, -int(np.floor(np.log10(step / 2))))
    return np.unique(rounded.clip(values.min(), values.max()))
