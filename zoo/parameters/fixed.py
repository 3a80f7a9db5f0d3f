"""The cells of a parameter that are held at known values: all of them, or those that ``fixed=`` names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from zoo.arrays import distinct
from zoo.errors import DataError, unknown
from zoo.parameters.cells import Cells, Variable

AXES = ("time", "cohort", "state", "to")  # the variables along which a list of values may run


@dataclass(frozen=True)
class Fix:
    """Cells held at a value, written ``p[time=1984|1986, group=male]``."""

    text: str
    parameter: str
    where: Mapping[str, Sequence[str]]
    value: float

    @staticmethod
    def parse(text: str, value: object) -> "Fix":
        match = re.fullmatch(r"\s*(\w+)\s*\[(.+)\]\s*", str(text))
        pairs = [part.partition("=") for part in match[2].split(",")] if match else []
        if not match or not all(equals for _, equals, _ in pairs) or not isinstance(value, int | float | np.number):
            raise DataError(f"Can't fix {text!r} at {value!r}. Write, for example, fixed={{'p[time=1984]': 0}}.")
        where = {name.strip(): [level.strip() for level in levels.split("|")] for name, _, levels in pairs}
        return Fix(text, match[1], where, float(value))

    def chosen(self, cells: Cells) -> np.ndarray:
        """By cell."""
        chosen = np.ones(cells.shape, bool)
        for name, wanted in self.where.items():
            variable = cells.variable(name, f"in {self.text}")
            present = np.unique(variable.values[np.isfinite(variable.values) & cells.needed])
            shown = Variable(present, variable.levels).shown()
            spelled = [f"{level:.15g}" if isinstance(level, float) else str(level) for level in shown]
            for level in wanted:
                if level not in spelled:
                    raise unknown(name, level, spelled, f"in {self.text}")
            chosen &= np.isin(variable.values, [present[spelled.index(level)] for level in wanted])
        return chosen


class Held:
    """By cell: its ``value``, or NaN where it is free; and which ``source`` gave it, the setting (0) or a fix."""

    def __init__(self, name: str, setting: ArrayLike, fixes: Sequence[Fix], cells: Cells) -> None:
        self.cells = cells
        self.value = np.full(cells.shape, np.nan) if isinstance(setting, str) else _spread(name, setting, cells)
        self.source = np.zeros(cells.shape, int)
        along = [axis for axis in AXES if np.ndim(setting) > 0 and self._changes_along(axis)]
        self._named_by_source = [along]
        for fix in fixes:
            chosen = fix.chosen(cells) & cells.own
            if not chosen.any():
                raise DataError(f"{fix.text} names no value that {name} has in these data.")
            self.value[chosen] = fix.value
            self.source[chosen] = len(self._named_by_source)
            self._named_by_source.append(list(fix.where))

    @property
    def names(self) -> list[str]:
        """The variables that tell held values apart."""
        return list(dict.fromkeys(name for names in self._named_by_source for name in names))

    def is_named_by(self, name: str, at: np.ndarray) -> np.ndarray:
        """For these flat cells."""
        return np.array([name in names for names in self._named_by_source])[self.source.ravel()[at]]

    def distinct(self, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Among these flat cells: an example of each value that gets a row of its own, and each cell's value."""
        labels = [
            np.where(self.is_named_by(name, at), self.cells.variable(name, "").at(at).values, np.nan)
            for name in self.names
        ]
        return distinct([self.source.ravel()[at], *labels, self.value.ravel()[at]], len(at))

    def _changes_along(self, name: str) -> bool:
        if not self.cells.offers(name):
            return False
        codes, axes = self.cells.variable(name, "").values, range(self.value.ndim)
        return any(np.diff(self.value, axis=axis).any() and np.diff(codes, axis=axis).any() for axis in axes)


def _spread(name: str, setting: ArrayLike, cells: Cells) -> np.ndarray:
    try:
        values = np.array(setting, float)
        if not np.isnan(values).any():
            return np.array(np.broadcast_to(values, cells.shape))
    except (TypeError, ValueError):
        pass
    several = f", or a list of {cells.shape[-1]} numbers" if cells.shape else ""
    raise DataError(f"{name}={setting!r} can't be used. Give a formula or a number{several}.")
