"""Histories sorted into classes: the animals that every formula treats alike share their parameters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zoo.arrays import distinct, first
from zoo.lazy import Tensor
from zoo.modelling.builder import Builder
from zoo.parameters.cells import MARKING, Cells, Variable, over_time, since_marking
from zoo.schemas.histories import Histories


class Animals:
    """Cells by class and occasion for the ``parameters``. Classes differ in ``apart`` too, a value for each row."""

    def __init__(
        self, b: Builder, data: Histories, parameters: Sequence[str], apart: Sequence[np.ndarray] = ()
    ) -> None:
        self.builder, self.data, self.parameters = b, data, parameters
        self.first = data.first
        self.stop = np.where(data.lost, data.last + 1, data.n_occasions)
        self.elapsed = np.concatenate([[0], np.cumsum(data.intervals)])
        names = b.names_used(*parameters)
        self.covariates = {name: found for name in names if (found := self._covariate(name))}
        self.by_cohort = any(name in MARKING for name in names)
        columns = [column for variable in self.covariates.values() for column in variable.values.T]
        self.examples, self.of_row = distinct([*columns, *apart, *[self.first][: self.by_cohort]], len(self.first))
        self.n = len(self.examples)
        self.sizes = np.bincount(self.of_row, data.counts).astype(np.int64)

    def occasions(self, needed: np.ndarray | bool = True, positions: Any = slice(None)) -> Cells:
        """``needed`` is by row of the data and by occasion among ``positions``."""
        data, labels = self.data, self.data.occasions.index
        time = over_time(data.occasions, self.elapsed, positions)
        wanted = np.zeros((self.n, *time.shape), bool)
        by_row = np.broadcast_to(needed, (len(self.of_row), *time.shape))
        for t, column in enumerate(by_row.T):
            wanted[self.of_row[column], t] = True

        def name_cell(cell: tuple[int, ...]) -> str:
            row = int(np.argmax((self.of_row == cell[0]) & by_row[:, cell[1]]))
            animal = f"{data.place(row)}, " if self.covariates else ""
            return f"{animal}occasion {labels[positions][cell[1]]}"

        cells = replace(time, shape=wanted.shape, needed=wanted, others=list(data.covariates), name_cell=name_cell)
        cells = since_marking(cells, labels, self.elapsed, self.first[self.examples], positions)
        of_classes = {name: variable[self.examples] for name, variable in self.covariates.items()}
        return cells.with_covariates(
            {n: v[:, positions] if v.values.shape[1] > 1 else v for n, v in of_classes.items()}
        )

    def intervals(self, needed: np.ndarray | bool = True) -> Cells:
        """Labelled by the occasion at their start. An interval of no length has no parameters."""
        return self.occasions(needed & (self.data.intervals > 0), slice(None, -1))

    @property
    def at_large(self) -> np.ndarray:
        """By row and interval: marked, and not removed."""
        start = np.arange(self.data.n_occasions - 1)
        return (self.first[:, None] <= start) & (start + 1 < self.stop[:, None])

    @property
    def releases(self) -> int:
        """The releases that could be followed by a recapture: MARK's effective sample size."""
        return int(self.data.m_array()["released"].sum())

    def plain_events(self) -> np.ndarray:
        """By row and occasion: 0 missed, 1 caught, -1 not sampled. It notes what else the data hold."""
        data = self.data
        if bad := first(~data.caught.any(axis=1)):
            data.refuse("this animal was heard but never caught, and this model uses captures alone.", *bad)
        for unused, given in (("states", data.state), ("tags", data.tags), ("antenna detections", data.heard)):
            if given is not None:
                self.builder.notes.append(f"The {unused} in the data are not used: a capture is a capture.")
        return np.where(data.sampled, data.caught, -1).astype(np.int8)

    def recaptures(self) -> Cells:
        """The occasions from the second on, where a marked animal could be caught."""
        return self.occasions(self.at_large & self.data.sampled[:, 1:], slice(1, None))

    def groups(self) -> tuple[pd.DataFrame, np.ndarray]:
        """The combinations of the factors that the formulas use, and each class's place among them."""
        factors = {
            name: variable[self.examples, 0]
            for name, variable in self.covariates.items()
            if variable.levels is not None and variable.values.shape[1] == 1 and name != "id"
        }
        examples, group = distinct([factor.values for factor in factors.values()], self.n)
        return pd.DataFrame({name: f[examples].shown() for name, f in factors.items()}, range(len(examples))), group

    def own_effects(self) -> list[Tensor]:
        """The random effects with a level for each animal."""
        made = [name for name in self.parameters if name in self.builder.variables]
        found = []
        for name in made if (self.sizes == 1).all() else []:
            axes = self.builder.variables[name].design.index.ndim
            found += self.builder.own_effects(name, np.arange(self.n).reshape(-1, *[1] * (axes - 1)))
        return found

    def _covariate(self, name: str) -> Variable | None:
        """By row, and by occasion too where there are columns such as mass1998, mass1999."""
        data, table = self.data, self.data.covariates
        if name in table:
            return Variable.of(table[name], data.counts)[:, None]
        if name == "id":
            if bad := first(data.counts > 1):
                data.refuse(f"`id` needs a row for each animal, but this row has {data.counts[bad]}.", *bad)
            return Variable.factor(pd.Series(data.ids or range(1, len(table) + 1)), ordered=True)[:, None]
        for suffixes in (data.occasions.index, range(1, data.n_occasions + 1)):
            columns = [
                next((c for c in table if c in (f"{name}{s}", f"{name}_{s}", f"{name}.{s}")), None) for s in suffixes
            ]
            if any(columns):
                given = [t for t, column in enumerate(columns) if column]
                stacked = pd.concat([table[columns[t]] for t in given], ignore_index=True)
                variable = Variable.of(stacked, np.tile(data.counts, len(given)))
                values = np.full(data.caught.shape, np.nan)
                values[:, given] = variable.values.reshape(len(given), -1).T
                return replace(variable, values=values)
        return None
