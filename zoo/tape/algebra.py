"""Reductions and linear algebra, on arrays of addresses. Matrices are the last two axes; any others are a batch."""

from collections.abc import Callable
from functools import partial

import numpy as np

from zoo.kernels import elementary as e
from zoo.tape.elementwise import minimum
from zoo.tape.recorder import ZERO, Recorder, Traced, Unsupported, Value

REDUCTIONS = ("Sum", "Prod", "Max", "Min", "All", "Any")
LARGEST_MATRIX = 300  # a side; past it, factorising by the library's routines is worth their compiling


def reduced(r: Recorder, name: str, a: np.ndarray, axes: tuple[int, ...] | None) -> Traced:
    axes = tuple(range(a.ndim)) if axes is None else axes
    kept = [n for axis, n in enumerate(a.shape) if axis not in axes]
    length = int(np.prod([a.shape[axis] for axis in axes]))
    a = np.moveaxis(a, axes, range(-len(axes), 0)).reshape(*kept, length)
    if name == "Sum":
        return r.dot(Traced(a))
    if length == 0:
        raise Unsupported(f"{name} of nothing")
    if name == "Min":
        return _by_halves(partial(minimum, r), a)
    return _by_halves(partial(r.apply, e.MAX if name in ("Max", "Any") else e.MUL), a)


def _by_halves(combine: Callable[[Value, Value], Traced], a: np.ndarray) -> Traced:
    """Along the last axis, in few instructions."""
    while a.shape[-1] > 1:
        half = a.shape[-1] // 2
        paired = combine(Traced(a[..., :half]), Traced(a[..., -half:]))
        a = np.concatenate([paired.addresses, a[..., half:-half]], axis=-1)
    return Traced(a[..., 0])


def running(r: Recorder, operation: int, a: np.ndarray, axis: int) -> Traced:
    """Cumulative sums or products."""
    result = np.moveaxis(a, axis, 0).copy()
    for i in range(1, len(result)):
        result[i] = r.apply(operation, Traced(result[i - 1]), Traced(result[i])).addresses
    return Traced(np.moveaxis(result, 0, axis))


def product(r: Recorder, left: Value, right: Value) -> Traced:
    rows = Traced(r.addresses(left)[..., None, :])
    columns = Traced(r.addresses(right).swapaxes(-1, -2)[..., None, :, :])
    return r.dot(rows, columns) if isinstance(left, Traced) else r.dot(columns, rows)


def cholesky(r: Recorder, a: np.ndarray, lower: bool) -> Traced:
    """Column by column. From where the matrix stops being positive definite, the factor is NaN."""
    if a.shape[-1] > LARGEST_MATRIX:
        raise Unsupported(f"the Cholesky factor of a matrix with {a.shape[-1]} rows")
    if not lower:
        return Traced(cholesky(r, a.swapaxes(-1, -2), True).addresses.swapaxes(-1, -2))
    factor = np.full(a.shape, ZERO)
    for j in range(a.shape[-1]):
        explained = r.dot(Traced(factor[..., j:, :j]), Traced(factor[..., j : j + 1, :j]))
        rest = r.apply(e.SUB, Traced(a[..., j:, j]), explained)
        pivot = r.apply(e.POW, Traced(rest.addresses[..., :1]), 0.5)
        factor[..., j:, j] = r.apply(e.DIV, rest, pivot).addresses
    return Traced(factor)


def solve_triangular(r: Recorder, a: np.ndarray, b: np.ndarray, lower: bool, b_ndim: int) -> Traced:
    """By substitution. ``b_ndim`` says whether the right-hand sides are vectors or matrices."""
    if b_ndim == 1:
        return Traced(solve_triangular(r, a, b[..., None], lower, 2).addresses[..., 0])
    n, batch = a.shape[-1], np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    solved = np.full((*batch, b.shape[-1], n), ZERO)  # column x row; the rows to come are 0, and so drop out
    for i in range(n) if lower else reversed(range(n)):
        explained = r.dot(Traced(solved), Traced(a[..., i : i + 1, :]))
        rest = r.apply(e.SUB, Traced(b[..., i, :]), explained)
        solved[..., i] = r.apply(e.DIV, rest, Traced(a[..., i, i : i + 1])).addresses
    return Traced(solved.swapaxes(-1, -2))
