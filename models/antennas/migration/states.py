"""The 20 living states, and the grids on which the parameters live."""

import re
from collections.abc import Mapping

import numpy as np

from zoo.extend import Builder, Cells, Tensor, Variable

LEVELS = {
    "strategy": ("resident", "migrant", "skipped"),
    "size": ("small", "large"),
    "sex": ("female", "male"),
    "river": ("tributary", "mainstem"),
    "trip": ("april", "may", "fall"),
    "trips": ("both", "april", "may", "neither"),
}
RESIDENT, MIGRANT, SKIPPED = range(3)
TRIBUTARY, SAMPLED, UNSAMPLED = range(3)  # where a fish is at home: the last two are reaches of the mainstem

# By state. The five ways of life are within size, and size is within sex.
SEX, SIZE, _LIFE = np.unravel_index(np.arange(20), (2, 2, 5))
STRATEGY = np.array([RESIDENT, MIGRANT, MIGRANT, SKIPPED, SKIPPED])[_LIFE]
HOME = np.array([TRIBUTARY, SAMPLED, UNSAMPLED, SAMPLED, UNSAMPLED])[_LIFE]
DEAD = 20
_WAYS = ("resident", "migrant", "migrant (unsampled)", "skipped", "skipped (unsampled)")
NAMES = [f"{size} {sex} {way}" for sex in LEVELS["sex"] for size in LEVELS["size"] for way in _WAYS] + ["dead"]


def by(cells: Cells, *axes: str) -> Cells:
    """More axes: one of LEVELS, or any other name for a number that is 0 or 1."""
    for axis in axes:
        variables = {axis: Variable.factor(LEVELS[axis], ordered=True) if axis in LEVELS else Variable(np.arange(2.0))}
        if axis == "strategy":
            variables |= {
                "home": Variable(np.array([0.0, 1, 1]), LEVELS["river"]),
                "skipped": Variable(np.eye(3)[SKIPPED]),
            }
        cells = cells.by(len(variables[axis].values), **variables)
    return cells


def parameter(b: Builder, name: str, cells: Cells, needed: np.ndarray | bool = True) -> Tensor:
    """0 in the cells that are not needed, so that a survey that wasn't made finds nothing."""
    cells = cells.only(needed)
    return b.parameter(name, cells) * np.broadcast_to(cells.needed, cells.shape)


def without_yearly_effects(formulas: Mapping[str, object]) -> dict[str, str]:
    return {name: re.sub(r" \+ \(.*\)$", "", str(text)) for name, text in formulas.items() if "|" in str(text)}
