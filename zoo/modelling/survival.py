"""Survival per unit of time, with defaults that don't depend on the unit."""

import numpy as np

from zoo.lazy import Tensor
from zoo.modelling.builder import Builder
from zoo.parameters.cells import Cells


def survival(b: Builder, cells: Cells, intervals: np.ndarray, name: str = "phi") -> Tensor:
    """The chance of surviving each interval, on cells by class, interval and perhaps more.

    The default prior is uniform for the survival over an interval of the mean length. Uniform for a day's survival, it
    would all but rule out surviving a month; for a year's, dying within a week.
    """
    lengths = intervals.reshape(-1, *[1] * (len(cells.shape) - 2))
    mean = float(f"{intervals[intervals > 0].mean():.3g}") if intervals.any() else 1.0
    if mean == 1 or b.defaults == "0.1":
        return b.parameter(name, cells) ** lengths
    return b.parameter(name, cells, prior=f"Beta({mean:g}, 1)", typical=max(0.5 ** (1 / mean), 1e-6)) ** lengths
