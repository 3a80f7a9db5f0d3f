"""The animals' covariates as formulas see them: by row, and by occasion where there are columns such as mass1998."""

from collections.abc import Hashable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import DataError, listed
from zoo.parameters.cells import Variable
from zoo.schemas.histories import Histories
from zoo.schemas.limits import too_large


def constant(data: Histories, name: str) -> Variable | None:
    """Row x 1."""
    return Variable.of(data.covariates[name], data.counts)[:, None] if name in data.covariates else None


def by_occasion(data: Histories, name: str) -> Variable | None:
    """Row x occasion, from columns that end in the occasions' labels or numbers."""
    for suffixes in (data.occasions.index.tolist(), range(1, data.n_occasions + 1)):
        if any(columns := _columns(data, name, suffixes)):
            return _stacked(data, columns)
    return None


def by_session(data: Histories, name: str) -> Variable | None:
    """Row x occasion, where occasions are the passes of sessions and the columns are no more than the sessions."""
    session = np.cumsum(np.append(0, data.intervals > 0))
    sessions = session[-1] + 1
    if sessions in (1, data.n_occasions):
        return None
    numbered = _columns(data, name, range(1, data.n_occasions + 1))
    labels = data.occasions["session"].drop_duplicates().tolist() if "session" in data.occasions else []
    named = _columns(data, name, labels) if len(labels) == sessions else []
    if any(numbered[sessions:]) or not any([*named, *numbered]):
        return None
    if not any(named) and sessions == data.n_occasions - 1 and numbered[sessions - 1]:
        raise DataError(
            f"The columns {listed(filter(None, numbered))} may be for the {sessions} sessions or for the {sessions} "
            f"intervals between passes. Give a column for each of the {data.n_occasions} passes, repeating a session's."
        )
    variable = _stacked(data, named if any(named) else numbered[:sessions])
    return variable[:, session]


def carried(variable: Variable) -> Variable:
    """With each gap filled by the row's last known value."""
    known = ~np.isnan(variable.values)
    last_known = np.maximum.accumulate(np.where(known, np.arange(known.shape[1]), 0), axis=1)
    return replace(variable, values=np.take_along_axis(variable.values, last_known, axis=1))


def trap(data: Histories) -> Variable:
    """Row x occasion: 1 if it was caught on the occasion before."""
    before = np.zeros(data.caught.shape)
    before[:, 1:] = data.caught[:, :-1]
    return Variable(before, (0, 1))


def one_row_each(data: Histories) -> Histories:
    """With each pooled row repeated for its animals, so that formulas can tell them apart by ``id``."""
    if "id" in data.covariates or not (data.counts > 1).any():
        return data
    if problem := too_large(data.n_animals, data.n_occasions):
        data.refuse(f"`id` needs a row for each animal, and {problem}")
    row = np.repeat(np.arange(len(data.counts)), data.counts)
    values = {field.name: getattr(data, field.name) for field in fields(data) if field.name != "intervals"}
    by_row: dict[str, Any] = {name: value[row] for name, value in values.items() if isinstance(value, np.ndarray)}
    number = np.arange(len(row)) - np.searchsorted(row, row) + 1
    ids = [
        data.ids[r] if data.counts[r] == 1 else f"{data.ids[r]}.{n}"
        for r, n in zip(row, number, strict=True)
        if data.ids
    ]
    by_row["counts"] = np.ones(len(row), np.int64)
    return replace(data, **by_row, covariates=data.covariates.iloc[row], ids=tuple(ids))


def _columns(data: Histories, name: str, suffixes: Sequence[Hashable]) -> list[str | None]:
    table = data.covariates
    return [next((c for c in table if c in (f"{name}{s}", f"{name}_{s}", f"{name}.{s}")), None) for s in suffixes]


def _stacked(data: Histories, columns: Sequence[str | None]) -> Variable:
    """Row x column, with one set of levels or moments for all."""
    given = [t for t, column in enumerate(columns) if column]
    stacked = pd.concat([data.covariates[columns[t]] for t in given], ignore_index=True)
    variable = Variable.of(stacked, np.tile(data.counts, len(given)))
    values = np.full((len(data.counts), len(columns)), np.nan)
    values[:, given] = variable.values.reshape(len(given), -1).T
    return replace(variable, values=values)
