"""Sums over many hidden classes of a product of factors, for several classes at once.

``x`` is a table of the factors' logs, with a column for each class. The plan is the table's width, and then for each
sum the same number of rows, filled out with negative numbers. ``out`` is the sums, and then the factors themselves.
"""

import numpy as np

from zoo.kernels.compiling import compiled
from zoo.kernels.elementary import exps
from zoo.kernels.simd import add_to, full, load, total

LANES = 8  # classes at once; the table's width is a multiple of it


@compiled(inline="always")
def _parts(x: np.ndarray, plan: np.ndarray, out: np.ndarray) -> tuple[int, int, np.ndarray]:
    """The number of sums, the rows that each has in the plan, and the factors."""
    sums = len(out) - len(x)
    return sums, (len(plan) - 1) // sums, out[sums:]


@compiled(inline="always")
def _product(factors: np.ndarray, width: int, rows: np.ndarray, column: int) -> np.ndarray:
    product = full(LANES, 1.0)
    for row in rows:
        if row < 0:
            break
        product = product * load(factors, row * width + column, LANES)
    return product


@compiled(_nrt=False)
def forward(x: np.ndarray, plan: np.ndarray, out: np.ndarray) -> None:
    width, (sums, length, factors) = plan[0], _parts(x, plan, out)
    for i in range(len(x)):
        factors[i] = x[i]
    exps(factors)
    for i in range(sums):
        rows, by_lane = plan[1 + i * length : 1 + (i + 1) * length], full(LANES, 0.0)
        for column in range(0, width, LANES):
            by_lane = by_lane + _product(factors, width, rows, column)
        out[i] = total(by_lane)


@compiled(_nrt=False)
def backward(x: np.ndarray, plan: np.ndarray, out: np.ndarray, d_out: np.ndarray, d_x: np.ndarray) -> None:
    """A product is its own derivative by the log of any of its factors."""
    width, (sums, length, factors) = plan[0], _parts(x, plan, out)
    for i in range(sums):
        rows = plan[1 + i * length : 1 + (i + 1) * length]
        for column in range(0, width if d_out[i] != 0 else 0, LANES):
            slope = d_out[i] * _product(factors, width, rows, column)
            for row in rows:
                if row < 0:
                    break
                add_to(d_x, row * width + column, slope)
