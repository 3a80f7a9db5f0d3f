"""A formula's random terms, laid over a parameter's free values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from zoo.arrays import distinct
from zoo.errors import DataError
from zoo.parameters.cells import Variable
from zoo.parameters.formula import RandomTerm


@dataclass(frozen=True)
class Effect:
    """A random effect: each free value gets ``multiplier`` times the effect of its ``level``."""

    text: str
    level: np.ndarray
    multiplier: np.ndarray
    names: list[str]
    node: np.ndarray | None = None  # by free value, where the effect is integrated out: its standard normal value

    @property
    def size(self) -> float:
        """The multiplier's root mean square, where it applies."""
        applied = self.multiplier[self.multiplier != 0]
        return float(np.sqrt(np.mean(applied**2))) if len(applied) else 1.0


def effects_of(
    term: RandomTerm, factors: Mapping[str, Variable], groups: Sequence[Variable], where: str
) -> list[Effect]:
    """One effect, or one for each level of the factors before a double bar. The variables are by free value."""
    n = len(groups[0].values)
    slope = [factors[factor.text] for factor in term.slope]
    kinds = [variable for variable in slope if variable.levels is not None]
    if kinds and term.bar == "|":
        raise DataError(f"({term.text}) {where} needs a number before the bar. For an SD each, write ||.")
    multiplier = np.prod([np.ones(n), *(variable.values for variable in slope if variable.levels is None)], axis=0)
    firsts, kind = distinct([variable.values for variable in kinds], n)

    effects = []
    for k, label in enumerate(_joined(kinds, firsts) or [""]):
        own = np.flatnonzero(kind == k)
        examples, own_level = distinct([group.values[own] for group in groups], len(own))
        if len(examples) < 2:
            raise DataError(f"({term.text}) {where} needs two or more levels after the bar.")
        level = np.zeros(n, int)
        level[own] = own_level
        text = f"{label} | {':'.join(term.groups)}" if kinds else term.text
        effects.append(Effect(text, level, multiplier * (kind == k), _joined(groups, own[examples])))
    return effects


def _joined(variables: Sequence[Variable], rows: np.ndarray) -> list[str]:
    return [":".join(map(str, parts)) for parts in zip(*(v[rows].shown() for v in variables), strict=True)]
