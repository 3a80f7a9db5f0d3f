"""Survival per unit of time, with defaults that don't depend on the unit."""

import numpy as np

from zoo.lazy import Tensor
from zoo.modelling.builder import Builder
from zoo.parameters.cells import Cells


def survival(b: Builder, cells: Cells, intervals: np.ndarray, name: str = "phi") -> Tensor:
    """The chance of surviving each interval, on cells by class, interval and perhaps more."""
    rate = b.parameter(name, cells.per_time(intervals))
    if cells.shape[1:2] == intervals.shape and (intervals == 1).all():
        return rate
    return rate ** intervals.reshape(-1, *[1] * (len(cells.shape) - 2))
