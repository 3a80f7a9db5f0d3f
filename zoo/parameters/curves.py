"""Polynomials, splines and classes of a covariate, with the arguments that they have in R.

Each learns its shape from ``known``, the distinct values in the data, so new values get the curve that was fitted.
Polynomials and splines give values x columns.
"""

import numpy as np
from numpy.typing import ArrayLike

from zoo.parameters.cells import Variable

MOST_COLUMNS = 50


def poly(x: np.ndarray, known: np.ndarray, degree: ArrayLike = 1, raw: bool = False) -> np.ndarray:
    """Orthonormal over the known values, by the three-term recurrence."""
    top = _count("degree", degree)
    if top >= len(known):
        raise ValueError(f"the degree must be less than the {len(known)} distinct values")
    if raw:
        return x[:, None] ** np.arange(1, top + 1)
    n = len(known)
    both = (np.concatenate([known, x]) - known.mean()) / known.std()
    columns = [np.zeros(len(both)), np.full(len(both), n**-0.5)]
    for _ in range(top):
        column = both * columns[-1]
        for earlier in columns[-2:]:
            column = column - (column[:n] @ earlier[:n]) * earlier
        columns.append(column / np.linalg.norm(column[:n]))
    return np.column_stack(columns[2:])[n:]


def bs(
    x: np.ndarray,
    known: np.ndarray,
    df: ArrayLike | None = None,
    knots: ArrayLike | None = None,
    degree: ArrayLike = 3,
    boundary_knots: ArrayLike | None = None,
) -> np.ndarray:
    """B-splines. Beyond the boundary the last polynomial goes on."""
    order = _count("degree", degree)
    return _b_splines(x, _knots(known, df, knots, boundary_knots, least_df=order), order)[:, 1:]


def ns(
    x: np.ndarray,
    known: np.ndarray,
    df: ArrayLike | None = None,
    knots: ArrayLike | None = None,
    boundary_knots: ArrayLike | None = None,
) -> np.ndarray:
    """Natural cubic splines: the cubic B-splines' combinations that don't bend at the boundary, or beyond it."""
    places = _knots(known, df, knots, boundary_knots, least_df=1)
    ends = places[[0, -1]]
    nearest = x.clip(*ends)
    straightened = _b_splines(nearest, places, 3) + (x - nearest)[:, None] * _b_splines(nearest, places, 3, 1)
    bending = _b_splines(ends, places, 3, 2)[:, 1:]
    unbent = np.linalg.qr(bending.T, mode="complete").Q[:, 2:]
    return straightened[:, 1:] @ unbent


def cut(
    x: np.ndarray,
    known: np.ndarray,
    breaks: ArrayLike,
    labels: ArrayLike | None = None,
    include_lowest: bool = False,
    right: bool = True,
) -> Variable:
    """``breaks`` are the classes' limits, or the number of classes of equal width. Outside them a value is missing."""
    if np.size(breaks) == 1:
        limits = np.linspace(known[0], known[-1], _count("breaks", breaks) + 1)
        limits[[0, -1]] += np.array([-1, 1]) * np.ptp(known) / 1000
    else:
        limits = np.unique(np.asarray(breaks, float))
    opening, closing = "(]" if right else "[)"
    names = [f"{opening}{low:.6g},{high:.6g}{closing}" for low, high in zip(limits[:-1], limits[1:], strict=True)]  # noqa: RUF007
    codes = np.searchsorted(limits, x, side="left" if right else "right") - 1.0
    if include_lowest and right:
        codes[x == limits[0]], names[0] = 0, f"[{names[0][1:]}"
    elif include_lowest:
        codes[x == limits[-1]], names[-1] = len(names) - 1, f"{names[-1][:-1]}]"
    levels = names if labels is None else np.ravel(labels).tolist()
    if len(levels) != len(names) or len(set(levels)) < len(levels):
        raise ValueError(f"each of the {len(names)} classes needs a label of its own")
    return Variable(np.where((codes >= 0) & (codes < len(names)), codes, np.nan), tuple(levels))


def _count(name: str, value: ArrayLike, least: int = 1) -> int:
    number = np.asarray(value, float)
    if number.size != 1 or number.item() not in range(least, MOST_COLUMNS + 1):
        raise ValueError(f"{name} must be a whole number from {least} to {MOST_COLUMNS}")
    return int(number.item())


def _knots(
    known: np.ndarray, df: ArrayLike | None, knots: ArrayLike | None, boundary: ArrayLike | None, least_df: int
) -> np.ndarray:
    """The boundary, and between it the knots given, or as many as ``df`` asks for at even quantiles."""
    ends = known[[0, -1]] if boundary is None else np.sort(np.asarray(boundary, float).ravel())
    if len(ends) != 2 or not -np.inf < ends[0] < ends[1] < np.inf:
        raise ValueError("a spline needs a covariate that varies, between two boundary knots")
    if knots is None:
        number = 0 if df is None else _count("df", df, least_df) - least_df
        within = known[(ends[0] <= known) & (known <= ends[1])]
        inner = np.quantile(within if len(within) else ends, np.linspace(0, 1, number + 2)[1:-1])
    else:
        inner = np.unique(np.asarray(knots, float))
    if len(inner) > MOST_COLUMNS or not ((ends[0] < inner) & (inner < ends[1])).all():
        raise ValueError(f"the knots, at most {MOST_COLUMNS}, must lie between {ends[0]:g} and {ends[1]:g}")
    return np.concatenate([ends[:1], inner, ends[1:]])


def _b_splines(x: np.ndarray, knots: np.ndarray, degree: int, derivative: int = 0) -> np.ndarray:
    from scipy.interpolate import BSpline

    padded = np.pad(knots, degree, mode="edge")
    return BSpline(padded, np.eye(len(padded) - degree - 1), degree)(x, derivative)
