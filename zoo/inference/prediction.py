"""A parameter at new values of its covariates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
import pandas as pd

from zoo.errors import DataError, unknown
from zoo.inference.evaluation import STATISTICS
from zoo.inference.examined import Examined
from zoo.modelling.draws import Draws
from zoo.parameters.design import Design
from zoo.parameters.extension import Extension, Patterns, codes, covariates, levels
from zoo.parameters.quantities import CONFOUNDED, Quantity
from zoo.parameters.shares import Shares
from zoo.parameters.variables import Variables

__all__ = ["covariates", "levels", "predict"]

MOST_ROWS = 10_000


@dataclass(frozen=True)
class Request:
    """The rows to predict, and how."""

    rows: pd.DataFrame
    values: Callable[[Draws], np.ndarray]  # draws x rows
    estimable: np.ndarray
    outside: np.ndarray
    fixed: np.ndarray


def predict(examined: Examined, name: str, table: object, given: Mapping[str, object]) -> pd.DataFrame:
    variables = examined.builder.variables
    if name not in variables:
        raise unknown("parameter", name, variables, "to predict")
    made = variables[name]
    if not made.design.n_free:
        raise DataError(f"{name} is fixed, so there is nothing to predict.")
    asked = _of_shares if made.parameter.link == "mlogit" else _of_values
    request = asked(made, _as_frame(table, given), given)
    quantity = Quantity(name, request.rows, link=made.parameter.link, typical=made.parameter.typical)
    with np.errstate(all="ignore"):
        found = examined.estimated(quantity, request.values)

    notes = [
        np.select([request.fixed, ~request.estimable], ["fixed", CONFOUNDED], found["note"]),
        np.where(request.outside, "outside the data", ""),
        ["random effects at 0" if made.design.random else ""] * len(request.rows),
    ]
    result = request.rows.rename(columns=lambda n: f"{n}_" if n in ("parameter", *STATISTICS) else n)
    result.insert(0, "parameter", name)
    numbers = {"estimate": found["estimate"], "sd": found["sd"], "lower": found["lower"], "upper": found["upper"]}
    for key, column in numbers.items():
        when_fixed = 0.0 if key == "sd" else found["estimate"]
        result[key] = np.select([request.fixed, request.estimable], [when_fixed, column], np.nan)
    return result.assign(note=["; ".join(filter(None, each)) for each in zip(*notes, strict=True)])


def _of_values(made: Variables, frame: pd.DataFrame, given: Mapping[str, object]) -> Request:
    rows = _rows(made.design, frame, given, list(covariates(made.design)))
    new = Extension.of(made.design, rows)

    def values(draws: Draws) -> np.ndarray:
        return made.link.back(_coefficients(made, draws) @ new.matrix.T + new.offset)

    return Request(rows, values, new.estimable, new.outside, np.zeros(len(rows), bool))


def _of_shares(made: Variables, frame: pd.DataFrame, given: Mapping[str, object]) -> Request:
    """Each row of covariates gets a whole set of every kind. Values given for the sets' own variables pick shares."""
    design, patterns = made.design, Patterns.of(made.design)
    others = [name for name in covariates(design) if name not in patterns.own]
    settings = _rows(design, frame, given, others, also=list(patterns.own))

    # The arrays from here on are sets x shares, a set being one row of the settings with one kind.
    n_kinds, size = patterns.free.shape
    _check_count(len(settings) * int(patterns.used.sum()))
    setting, kind = np.divmod(np.arange(len(settings) * n_kinds), n_kinds)
    free, rest, held, wanted = patterns.free[kind], patterns.rest[kind], patterns.held[kind], patterns.used[kind]
    cells = settings.iloc[np.repeat(setting, size)].reset_index(drop=True)
    for name, variable in patterns.own.items():
        if name in cells:
            wanted &= codes(name, variable, cells[name]).reshape(free.shape) == variable.values[kind]
        cells[name] = variable[kind].shown()
    if not wanted.any():
        raise DataError(f"{made.name} has no share with these values of {', '.join(patterns.own)}. See the summary.")
    new = Extension.of(design, cells[free.ravel()])

    def values(draws: Draws) -> np.ndarray:
        eta = np.tile(np.where(rest, 0.0, -np.inf), (len(draws), 1, 1))
        eta[:, free] = _coefficients(made, draws) @ new.matrix.T + new.offset
        odds = np.exp(eta - eta.max(axis=2, keepdims=True))
        weights = np.nan_to_num(odds / odds.sum(axis=2, keepdims=True))
        return (held + weights * (1 - held.sum(axis=1, keepdims=True)))[:, wanted]

    def in_its_set(of_free: np.ndarray) -> np.ndarray:
        """By share wanted: whether this holds for any free share of the set."""
        of_set = np.bincount(np.nonzero(free)[0], of_free, len(free)) > 0
        return of_set[np.nonzero(wanted)[0]]

    fixed = ~(free | rest)[wanted] | ~in_its_set(np.ones(free.sum()))
    rows = cells.loc[wanted.ravel(), [*others, *patterns.own]].reset_index(drop=True).infer_objects()
    return Request(rows, values, ~in_its_set(~new.estimable), in_its_set(new.outside), fixed)


def _as_frame(table: object, given: Mapping[str, object]) -> pd.DataFrame:
    if table is not None and not isinstance(table, pd.DataFrame | Mapping):
        raise DataError("predict takes a table of covariates, or their values by name, such as mass=[10, 20].")
    try:
        frame = pd.DataFrame(index=range(1)) if table is None else pd.DataFrame(table).reset_index(drop=True)
    except ValueError as error:
        raise DataError(f"The covariates to predict at are not a table: {error}.") from error
    if twice := [column for column in frame if column in given]:
        raise DataError(f"{twice[0]} is given both in the table and by name. Give it once.")
    return frame


def _rows(
    design: Design, frame: pd.DataFrame, given: Mapping[str, object], needed: list[str], also: list[str] | None = None
) -> pd.DataFrame:
    """Each row of the frame with each combination given. The rest ``needed``: a factor's levels, a number's mean."""
    allowed, known = [*needed, *(also or [])], covariates(design)
    for column in [*frame, *given]:
        if column not in allowed:
            raise unknown("covariate", column, allowed, f"in the fixed terms of {design.name}")
    crossed = {column: np.ravel(np.array(values, object)).tolist() for column, values in given.items()}
    for column in needed:
        if column not in frame and column not in given:
            variable = known[column]
            mean = variable.moments[0] if variable.moments else variable.values.mean()
            crossed[column] = levels(design, column) or [mean]
    _check_count(len(frame) * prod(len(values) for values in crossed.values()))
    return frame.merge(pd.DataFrame(list(product(*crossed.values())), columns=list(crossed)), how="cross")


def _check_count(rows: int) -> None:
    if not 0 < rows <= MOST_ROWS:
        raise DataError(f"That asks for {rows} predictions. Ask for 1 to {MOST_ROWS}.")


def _coefficients(made: Variables, draws: Draws) -> np.ndarray:
    """Draws x terms. Where each value has a parameter of its own, they may have to be worked out from the values."""
    for quantity in made.quantities:
        if quantity.name == f"{made.name}_coef" and quantity.tensor is not None:
            return draws(quantity.tensor)
    design = made.design
    cells = design.examples[: design.n_free]
    if made.parameter.link != "mlogit":
        eta = made.link.on_arrays(draws(made.tensor, cells))
    else:
        sets, row = Shares.of(design), cells // design.cells.shape[-1]
        rest = sets.rest[sets.of_row[row]]
        against = draws(made.tensor, row * rest.shape[1] + rest.argmax(axis=1))
        log_share, log_rest = np.log(np.maximum([draws(made.tensor, cells), against], 1e-300))
        eta = log_share - rest.any(axis=1) * log_rest
    return np.linalg.solve(design.matrix, eta.T).T
