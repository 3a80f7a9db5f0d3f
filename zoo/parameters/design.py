"""A formula, a number or fixed cells, laid over a parameter's grid: its distinct values and their design matrix."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo.arrays import distinct, first
from zoo.errors import DataError, listed
from zoo.parameters.cells import Cells, Variable
from zoo.parameters.columns import Column, check_size, design_matrix, independent
from zoo.parameters.effects import Effect, effects_of
from zoo.parameters.expressions import Scope
from zoo.parameters.fixed import AXES, Fix, Held
from zoo.parameters.formula import Factor, Formula, parse
from zoo.parameters.quantities import label_table

__all__ = ["Design", "Fix"]

_FACTOR_OF_TREND = {"Time": "time", "Age": "age", "Cohort": "cohort"}


class Design:
    """The cells that the formula can't tell apart share one value, so the work grows with the values, not the grid.

    index: by cell, the number of its value. The ``n_free`` free ones come first, then the ``fixed``; -1 is none.
    examples: by value, one flat cell that has it.
    matrix: free values x ``terms``, which ``columns`` describe.
    factors, offset: by free value.
    random: all the random effects; ``effects`` are those that are not integrated out.
    """

    def __init__(
        self, name: str, setting: ArrayLike, fixes: Sequence[Fix], cells: Cells, defaults: str = "0.2"
    ) -> None:
        self.as_released = defaults == "0.1"
        self.name, self.cells = name, replace(cells, unit=1.0) if self.as_released else cells
        self.notes: list[str] = []
        self.formula = parse(setting) if isinstance(setting, str) else Formula(False, (), ())
        self.by_list = np.ndim(setting) > 0
        self._where = f"in the formula for {name}"
        self._variables = {n: cells.variable(n, self._where) for n in self.formula.names}
        self._refuse_idle_powers()

        self.held = Held(name, setting, fixes, cells)
        self.given = self.held.value
        self.is_free = cells.own & np.isnan(self.given)
        free = np.flatnonzero(self.is_free)

        factors = self._evaluate(free)
        self._keys = self._choose_keys(factors, free)
        self._number_values(free, np.flatnonzero(cells.own & ~self.is_free))

        rows = self.examples[: self.n_free]
        self.factors = {text: factor[np.searchsorted(free, rows)] for text, factor in factors.items()}
        self.matrix, self.columns = self._independent_columns()
        self.terms = [column.name for column in self.columns]
        offsets = [self.factors[factor.text].values for factor in self.formula.offsets]
        self.offset: np.ndarray | None = np.sum(offsets, axis=0) if offsets else None
        self.random = self._effects(rows)
        self.effects = [effect for effect in self.random if effect.node is None]
        self.rising = self._rising_columns()
        all_factors = all(factor.levels is not None for factor in factors.values())
        self.saturated = all_factors and not (self.random or self.rising) and len(self.terms) == self.n_free

    @property
    def integrates(self) -> bool:
        """Whether ``id`` stands for the nodes over which the animals' own effects are integrated."""
        return len(self.effects) < len(self.random)

    def labels(self, cells: np.ndarray, also: Sequence[str] = ()) -> pd.DataFrame:
        """What tells these flat cells' values apart."""
        fixed = ~np.isnan(self.given.ravel()[cells])
        blank = np.full(len(cells), None)
        columns = {name: np.where(fixed, blank, key.at(cells).objects()) for name, key in self._keys.items()}
        for name in dict.fromkeys([*self.held.names, *also]):
            shown = self.cells.variable(name, "").at(cells).objects()
            applies = (fixed & self.held.is_named_by(name, cells)) | (name in also)
            columns[name] = np.where(applies, shown, columns.get(name, blank))
        return label_table({name: column for name, column in columns.items() if pd.notna(column).any()}, len(cells))

    def _refuse_idle_powers(self) -> None:
        if self.formula.idle_powers and not self.as_released:
            x = self.formula.idle_powers[0]
            raise DataError(
                f"A power of {x} {self._where} would be just {x}, since among terms ^, ** and * make interactions. "
                f"For a curve write {x} + I({x}^2), or poly({x}, 2)."
            )

    def _number_values(self, free: np.ndarray, held: np.ndarray) -> None:
        free_examples, free_value = distinct([key.at(free).values for key in self._keys.values()], len(free))
        held_examples, held_value = self.held.distinct(held)
        self.n_free = len(free_examples)
        self.examples = np.concatenate([free[free_examples], held[held_examples]])
        self.fixed = self.given.ravel()[held[held_examples]]
        index = np.full(self.given.size, -1)
        index[free] = free_value
        index[held] = self.n_free + held_value
        self.index = index.reshape(self.cells.shape)

    def _evaluate(self, free: np.ndarray) -> dict[str, Variable]:
        """Each factor of the formula in the free cells, which alone need have values."""
        at_free = {name: variable.at(free) for name, variable in self._variables.items()}
        for name, variable in at_free.items():
            remedy = self.cells.remedies.get(name, "Fill it in, or leave it out")
            self._require(np.isnan(variable.values), free, f"{name} is missing", remedy)
        factors, scope = {}, Scope(at_free, at_free, self.notes)
        for factor in self.formula.factors:
            result = factors[factor.text] = factor.evaluate(scope)
            problem = f"{factor.text} has no {'finite value' if result.levels is None else 'class for this value'}"
            self._require(~np.isfinite(result.values), free, problem, "Check the data")
            if not factor.function and factor.text not in AXES:
                _check_not_numbers(factor.text, result.levels or ())
            elif result.levels in ((False,), (True,)) and len(free):
                self.notes.append(f"{factor.text} {self._where} is always {result.levels[0]}, so it has no effect.")
        return factors

    def _on_grid(self, factor: Factor, in_free: Variable, free: np.ndarray) -> Variable:
        """By flat cell. The rest of a set of shares has the value of a free share with the same covariates."""
        values = np.full(self.cells.shape, np.nan)
        values.flat[free] = in_free.values
        if np.any(self.cells.reference):
            rest = np.broadcast_to(self.cells.reference, values.shape)
            alike = self.is_free
            for name in factor.names:
                own = self._variables[name].values
                alike = alike & (own == np.take_along_axis(own, rest.argmax(axis=-1)[..., None], axis=-1))
            shared = np.fmax.reduce(np.where(alike, values, np.nan), axis=-1, keepdims=True)
            values = np.where(rest, shared, values)
        return Variable(values.ravel(), in_free.levels)

    def _require(self, wrong: np.ndarray, free: np.ndarray, problem: str, remedy: str) -> None:
        if bad := first(wrong):
            cell = tuple(map(int, np.unravel_index(free[bad[0]], self.cells.shape)))
            place = self.cells.name_cell(cell) if self.cells.name_cell else "the data"
            raise DataError(f"{place}: {problem}, and it is {self._where}. {remedy}.")

    def _choose_keys(self, factors: Mapping[str, Variable], free: np.ndarray) -> dict[str, Variable]:
        """The variables that make values distinct, which become their labels."""
        keys = {name: self._variables[name] for term in self.formula.random for name in term.groups}
        for factor in self.formula.factors:
            if factors[factor.text].levels is not None and factor.function:
                label = factor.names[0] if factor.relabels else factor.text
                keys[label] = self._on_grid(factor, factors[factor.text], free)
            else:
                for name in factor.names:
                    label = _FACTOR_OF_TREND.get(name, name)
                    label = label if self.cells.offers(label) else name
                    keys[label] = self.cells.variable(label, self._where)
        # A covariate that all but names the occasion, such as a day's wave height, is labelled with the occasion too.
        numeric = [key.values.ravel()[free] for key in keys.values() if key.levels is None]
        if numeric and self.cells.offers("time") and "time" not in keys:
            time = self.cells.variable("time", self._where)
            without, split = (len(distinct(k, len(free))[0]) for k in (numeric, [*numeric, time.values.ravel()[free]]))
            if without > max(2, split / 2):
                keys = {"time": time, **keys}
        return keys

    def _independent_columns(self) -> tuple[np.ndarray, list[Column]]:
        if not self.n_free:
            return np.empty((0, 0)), []
        check_size(self.name, self.formula, self.factors, self.n_free)
        matrix, columns = design_matrix(self.formula, self.factors, self.n_free)
        kept = independent(matrix)
        if not kept:
            raise DataError(f"Every term {self._where} is 0 in these data. Give it an intercept.")
        dropped = matrix.any(axis=0)
        dropped[kept] = False
        repeated = [columns[j].name for j in np.flatnonzero(dropped)]
        pure_interaction = len(self.formula.terms) == 1 and len(self.formula.terms[0]) > 1
        if repeated and not (pure_interaction and len(kept) == self.n_free):
            self.notes.append(
                f"The formula for {self.name} has terms that the others determine in these data, and they are left "
                f"out: {listed(repeated, 6)}. The remaining coefficients include their effects."
            )
        return matrix[:, kept], [columns[j] for j in kept]

    def _effects(self, rows: np.ndarray) -> list[Effect]:
        effects: list[Effect] = []
        for term in self.formula.random if self.n_free else ():
            groups = [self._variables[name].at(rows) for name in term.groups]
            made = effects_of(term, self.factors, groups, self._where)
            if self.name in self.cells.nodes and (term.groups, term.bar) == (("id",), "|"):
                k = sum(effect.node is not None for effect in effects)
                made = [replace(made[0], node=self.cells.nodes[self.name][groups[0].values.astype(int), k])]
            effects += made
        return effects

    def _rising_columns(self) -> list[int]:
        wanted = [self.cells.rising.get(self.name)]
        return [j for j, column in enumerate(self.columns) if [factor.text for factor in column.term] == wanted]


def _check_not_numbers(name: str, levels: Sequence[Hashable]) -> None:
    """One stray word turns a column of measurements into a factor with a level for each."""
    words = [level for level in levels if isinstance(level, str) and not re.fullmatch(r"[-+]?[\d.,]+", level)]
    if words and len(levels) - len(words) > max(2, len(words)):
        raise DataError(
            f"The covariate {name} holds numbers, but also {words[0]!r}. Correct that, or leave the cell empty; "
            f"if these are labels, write C({name})."
        )
