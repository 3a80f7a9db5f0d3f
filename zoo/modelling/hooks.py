"""What a model may add to the common checks and plots: cells to replicate, a check, a panel."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo import seam
from zoo.modelling.draws import Chance, Draws
from zoo.printing import as_text, spell, wrapped

PASS, WARN, FAIL, NOT_APPLICABLE = "pass", "warn", "fail", "not applicable"
ROWS_PRINTED = 5  # of the table of a check that warns or fails
MOST_LAYERS = 6  # in a panel: there are so many colours
MOST_POINTS = 24  # more than these along a numeric axis are joined in a line
TIMES = ("time", "year", "day", "session", "occasion", "month")  # the labels that go along a plot, if there is one


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    name: str
    status: str  # "pass", "warn", "fail" or "not applicable"
    message: str  # what it means, and what to try
    figures: Mapping[str, Any] = field(default_factory=dict)
    table: pd.DataFrame | None = None  # the details, the worst first

    def __post_init__(self) -> None:
        if self.status not in (PASS, WARN, FAIL, NOT_APPLICABLE):
            raise ValueError(f"A check's status is pass, warn, fail or not applicable, not {self.status!r}.")

    def __repr__(self) -> str:
        lines = [wrapped(heading_of(self), hang=" " * 6), wrapped(self.message, " " * 6, "")]
        if self.table is not None and len(self.table) and self.status in (WARN, FAIL):
            lines += [" " * 8 + line for line in as_text(self.table.head(ROWS_PRINTED)).splitlines()]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return seam.pages().notebook("check", check=self)


def figures_of(check: Check) -> str:
    return ", ".join(f"{name} = {spell(value)}" for name, value in check.figures.items())


def heading_of(check: Check) -> str:
    status = "n/a" if check.status == NOT_APPLICABLE else check.status.upper()
    return f"{status:<6}{check.name}{': ' if check.figures else ''}{figures_of(check)}"


@dataclass(frozen=True)
class Caution:
    """Rows of the summary whose numbers can't be taken as they stand."""

    quantity: str
    rows: np.ndarray | bool  # which of its rows
    explanation: str  # for the fit's notes and checks: the cause, and the remedy
    note: str = "depends on the prior"  # for each row
    no_interval: bool = False  # leaves out the limits and the SD


@dataclass(frozen=True)
class Tally:
    """Cells of the data, and how to make them anew. See ``Builder.replicate``."""

    title: str
    labels: pd.DataFrame
    observed: np.ndarray
    function: Callable[[Draws, Chance], np.ndarray]
    counts: bool = True
    advice: str = "Look for a pattern in the residuals, and let the rates vary with whatever explains it."


@dataclass(frozen=True)
class Layer:
    """Points with error bars, or a ``line`` with a band."""

    x: ArrayLike  # numbers, or labels
    y: ArrayLike  # a value for each x; or draws x values, which are shown as the estimate and its 95% interval
    label: str = ""
    line: bool = False
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    x_lower: ArrayLike | None = None
    x_upper: ArrayLike | None = None


@dataclass(frozen=True)
class Panel:
    title: str
    x: str  # the axes' labels
    y: str
    layers: Sequence[Layer]
    log: bool = False  # the y axis
    limits: tuple[float | None, float | None] = (None, None)  # of the y axis
