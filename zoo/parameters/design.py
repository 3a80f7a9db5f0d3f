"""A formula, a number or fixed cells, laid over a parameter's grid: its distinct values and their design matrix."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zoo.arrays import distinct, first
from zoo.errors import DataError, listed, unknown
from zoo.parameters.cells import Cells, Variable
from zoo.parameters.formula import Formula, parse

_FACTOR_OF_TREND = {"Time": "time", "Age": "age", "Cohort": "cohort"}


@dataclass(frozen=True)
class Fix:
    """Cells held at a value, written ``p[time=1984|1986, group=male]``."""

    text: str
    parameter: str
    where: Mapping[str, Sequence[str]]
    value: float

    @staticmethod
    def parse(text: str, value: Any) -> "Fix":
        match = re.fullmatch(r"\s*(\w+)\s*\[(.+)\]\s*", str(text))
        pairs = [part.partition("=") for part in match[2].split(",")] if match else []
        if not match or not all(equals for _, equals, _ in pairs) or not isinstance(value, int | float | np.number):
            raise DataError(f"Can't fix {text!r} at {value!r}. Write, for example, fixed={{'p[time=1984]': 0}}.")
        where = {name.strip(): [level.strip() for level in levels.split("|")] for name, _, levels in pairs}
        return Fix(text, match[1], where, float(value))


@dataclass(frozen=True)
class Effect:
    """A random effect: each free value gets ``multiplier`` times the effect of its ``level``."""

    text: str
    level: np.ndarray
    multiplier: np.ndarray
    names: list[str]


class Design:
    """``index`` gives each cell its value: the free ones come first, then the ``fixed``; -1 where it has none."""

    def __init__(self, name: str, setting: Any, fixes: Sequence[Fix], cells: Cells) -> None:
        self.name, self.cells = name, cells
        self.notes: list[str] = []
        self.formula = parse(setting) if isinstance(setting, str) else Formula(False, (), ())
        self._where = f"in the formula for {name}"
        self._variables = {n: cells.variable(n, self._where) for n in self.formula.names}
        needed = np.broadcast_to(cells.needed, cells.shape)

        value = np.full(cells.shape, np.nan) if isinstance(setting, str) else self._given(setting)
        self.by_list = np.ndim(setting) > 0
        varying = [n for n in ("time", "cohort", "state", "to") if self.by_list and self._tells_apart(n, value)]
        self._fixed_by, self._fix = [varying], np.zeros(cells.shape, int)
        for fix in fixes:
            chosen = self._chosen(fix) & needed & ~np.asarray(cells.reference)
            if not chosen.any():
                raise DataError(f"{fix.text} names no value that {name} has in these data.")
            value[chosen], self._fix[chosen] = fix.value, len(self._fixed_by)
            self._fixed_by.append(list(fix.where))
        self.given = value
        own = needed & ~np.asarray(cells.reference)
        free, held = np.flatnonzero(own & np.isnan(value)), np.flatnonzero(own & ~np.isnan(value))

        factors = self._evaluate(free)
        self._keys = self._choose_keys(factors, free)
        examples, which = distinct([key.values.ravel()[free] for key in self._keys.values()], len(free))
        by = [self._fix.ravel()[held]] + [
            np.where(self._is_fixed_by(n, held), self.cells.variable(n, "").values.ravel()[held], np.nan)
            for n in self._fix_names
        ]
        held_examples, held_which = distinct([*by, value.ravel()[held]], len(held))
        self.n_free, self.examples = len(examples), np.concatenate([free[examples], held[held_examples]])
        self.fixed = value.ravel()[held[held_examples]]
        index = np.full(value.size, -1)
        index[free], index[held] = which, self.n_free + held_which
        self.index = index.reshape(cells.shape)

        rows = free[examples]
        at_rows = {text: factor.map(lambda v: v.ravel()[rows]) for text, factor in factors.items()}
        self.matrix, self.terms = self._independent_columns(at_rows)
        self.effects = self._effects(at_rows, rows) if self.n_free else []
        all_factors = all(factor.levels is not None for factor in factors.values())
        self.saturated = all_factors and not self.effects and len(self.terms) == self.n_free

    def labels(self, cells: np.ndarray, also: Sequence[str] = ()) -> pd.DataFrame:
        """What tells these cells' values apart."""
        fixed = ~np.isnan(self.given.ravel()[cells])
        columns = {
            name: key.map(lambda v: v.ravel()[cells]).shown().mask(fixed, None) for name, key in self._keys.items()
        }
        for name in dict.fromkeys([*self._fix_names, *also]):
            shown = self.cells.variable(name, "").map(lambda v: v.ravel()[cells]).shown()
            applies = (fixed & self._is_fixed_by(name, cells)) | (name in also)
            columns[name] = shown.where(applies, columns.get(name))
        table = pd.DataFrame(columns, index=range(len(cells)), dtype=object)
        return table.dropna(axis=1, how="all")

    @property
    def _fix_names(self) -> list[str]:
        return list(dict.fromkeys(name for names in self._fixed_by for name in names))

    def _is_fixed_by(self, name: str, cells: np.ndarray) -> np.ndarray:
        return np.array([name in names for names in self._fixed_by])[self._fix.ravel()[cells]]

    def _tells_apart(self, name: str, value: np.ndarray) -> bool:
        """Whether the values given change along an axis that this variable labels."""
        if name not in self.cells.variables or name in self.cells.withheld:
            return False
        codes = self.cells.variable(name, "").values
        return any(np.diff(value, axis=axis).any() and np.diff(codes, axis=axis).any() for axis in range(value.ndim))

    def _given(self, setting: Any) -> np.ndarray:
        try:
            values = np.array(setting, float)
            if not np.isnan(values).any():
                return np.array(np.broadcast_to(values, self.cells.shape))
        except (TypeError, ValueError):
            pass
        several = f", or a list of {self.cells.shape[-1]} numbers" if self.cells.shape else ""
        raise DataError(f"{self.name}={setting!r} can't be used. Give a formula or a number{several}.")

    def _chosen(self, fix: Fix) -> np.ndarray:
        chosen = np.ones(self.cells.shape, bool)
        for name, wanted in fix.where.items():
            variable = self.cells.variable(name, f"in {fix.text}")
            present = np.unique(variable.values[np.isfinite(variable.values) & self.cells.needed])
            spelled = [
                f"{v:.15g}" if isinstance(v, float) else str(v) for v in Variable(present, variable.levels).shown()
            ]
            for level in wanted:
                if level not in spelled:
                    raise unknown(name, level, spelled, f"in {fix.text}")
            chosen &= np.isin(variable.values, [present[spelled.index(level)] for level in wanted])
        return chosen

    def _evaluate(self, free: np.ndarray) -> dict[str, Variable]:
        """Each factor of the formula over the whole grid; only the free cells need have values."""
        at_free = {name: variable.map(lambda v: v.ravel()[free]) for name, variable in self._variables.items()}
        for name, variable in at_free.items():
            self._require(np.isnan(variable.values), free, f"{name} is missing", "Fill it in, or leave it out")
        factors = {}
        for factor in self.formula.factors:
            result = factor.evaluate(at_free)
            self._require(~np.isfinite(result.values), free, f"{factor.text} has no finite value", "Check the data")
            if factor.text in at_free and factor.text not in ("time", "cohort", "state", "to"):
                _check_not_numbers(factor.text, result.levels or ())
            if moments := re.match(r"(scale|center)\(", factor.text) and at_free[factor.names[0]].moments:
                self.notes.append(f"{factor.names[0]} has mean {moments[0]:.6g} and SD {moments[1]:.6g} in the data.")
            whole = np.full(self.given.size, np.nan)
            whole[free] = result.values
            factors[factor.text] = Variable(whole, result.levels)
        return factors

    def _require(self, wrong: np.ndarray, free: np.ndarray, problem: str, remedy: str) -> None:
        if bad := first(wrong):
            cell = tuple(map(int, np.unravel_index(free[bad], self.cells.shape)))
            place = self.cells.name_cell(cell) if self.cells.name_cell else "the data"
            raise DataError(f"{place}: {problem}, and it is {self._where}. {remedy}.")

    def _choose_keys(self, factors: Mapping[str, Variable], free: np.ndarray) -> dict[str, Variable]:
        """The variables that make values distinct, which become their labels."""
        keys = {name: self._variables[name] for term in self.formula.random for name in term.groups}
        for factor in self.formula.factors:
            if factors[factor.text].levels is not None and factor.text not in self._variables:
                plain = factor.text == f"C({factor.names[0]})"
                keys[factor.names[0] if plain else factor.text] = factors[factor.text]
            else:
                for name in factor.names:
                    label = _FACTOR_OF_TREND.get(name, name)
                    label = label if label in self.cells.variables and label not in self.cells.withheld else name
                    keys[label] = self.cells.variable(label, self._where)
        # A covariate that all but names the occasion, such as a day's wave height, is labelled with the occasion too.
        numeric = [key.values.ravel()[free] for key in keys.values() if key.levels is None]
        if numeric and "time" in self.cells.variables and "time" not in (*keys, *self.cells.withheld):
            time = self.cells.variable("time", self._where)
            without, split = (len(distinct(k, len(free))[0]) for k in (numeric, [*numeric, time.values.ravel()[free]]))
            if without > max(2, split / 2):
                keys = {"time": time, **keys}
        return keys

    def _independent_columns(self, factors: Mapping[str, Variable]) -> tuple[np.ndarray, list[str]]:
        if not self.n_free:
            return np.empty((0, 0)), []
        matrix, terms = self.formula.matrix(factors, self.n_free)
        kept: list[int] = []
        basis: np.ndarray = np.empty((len(matrix), min(matrix.shape)))
        repeated = []
        for j, column in enumerate(matrix.T):
            found, rest = basis[:, : len(kept)], column
            for _ in range(2):
                rest = rest - found @ (found.T @ rest)
            if np.linalg.norm(rest) > 1e-9 * np.linalg.norm(column):
                basis[:, len(kept)] = rest / np.linalg.norm(rest)
                kept.append(j)
            elif column.any():
                repeated.append(terms[j])
        pure_interaction = len(self.formula.terms) == 1 and len(self.formula.terms[0]) > 1
        if repeated and not (pure_interaction and len(kept) == self.n_free):
            self.notes.append(
                f"The formula for {self.name} has terms that the others determine in these data, and they are left "
                f"out: {listed(repeated, 6)}. The remaining coefficients include their effects."
            )
        return matrix[:, kept], [terms[j] for j in kept]

    def _effects(self, factors: Mapping[str, Variable], rows: np.ndarray) -> list[Effect]:
        effects = []
        for term in self.formula.random:
            slope = [factors[factor.text] for factor in term.slope]
            kinds = [variable for variable in slope if variable.levels is not None]
            if kinds and term.bar == "|":
                raise DataError(f"({term.text}) {self._where} needs a number before the bar. For an SD each, write ||.")
            multiplier = np.prod([np.ones(len(rows)), *(v.values for v in slope if v.levels is None)], axis=0)
            groups = [self._variables[name].map(lambda v: v.ravel()[rows]) for name in term.groups]
            firsts, kind = distinct([variable.values for variable in kinds], len(rows))
            for k, label in enumerate(_joined(kinds, firsts) or [""]):
                own = np.flatnonzero(kind == k)
                examples, level = distinct([group.values[own] for group in groups], len(own))
                if len(examples) < 2:
                    raise DataError(f"({term.text}) {self._where} needs two or more levels after the bar.")
                levels = np.zeros(len(rows), int)
                levels[own] = level
                text = f"{label} | {':'.join(term.groups)}" if kinds else term.text
                effects.append(Effect(text, levels, multiplier * (kind == k), _joined(groups, own[examples])))
        return effects


def _joined(variables: Sequence[Variable], rows: np.ndarray) -> list[str]:
    return [":".join(map(str, parts)) for parts in zip(*(v[rows].shown() for v in variables), strict=True)]


def _check_not_numbers(name: str, levels: Sequence[Any]) -> None:
    """One stray word turns a column of measurements into a factor with a level for each."""
    words = [level for level in levels if isinstance(level, str) and not re.fullmatch(r"[-+]?[\d.,]+", level)]
    if words and len(levels) - len(words) > max(2, len(words)):
        raise DataError(
            f"The covariate {name} holds numbers, but also {words[0]!r}. Correct that, or leave the cell empty; "
            f"if these are labels, write C({name})."
        )
