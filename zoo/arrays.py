"""The searches of arrays that every layer needs."""

from collections.abc import Sequence

import numpy as np


def first(mask: np.ndarray) -> tuple[int, ...]:
    """The first position where ``mask`` holds, or an empty tuple."""
    return tuple(map(int, np.unravel_index(mask.argmax(), mask.shape))) if mask.any() else ()


def distinct(columns: Sequence[np.ndarray], rows: int) -> tuple[np.ndarray, np.ndarray]:
    """One example of each distinct row of these columns, in sorted order, and each row's place among them."""
    code, bound = np.zeros(rows, np.int64), 1
    for column in columns if rows > 1 else ():
        position, span = _in_order(np.asarray(column))
        if bound * span >= 2**62:
            examples, code = distinct_integers(code)
            bound = len(examples)
        if span > 1:
            code, bound = code * span + position, bound * span
    return distinct_integers(code)


def distinct_integers(values: np.ndarray, firsts: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """The same for one vector, in a third of the time that ``np.unique`` takes on a short one.

    Without ``firsts`` an example may be any of its kind, which is quicker on a long one.
    """
    order = values.argsort(stable=firsts)
    ascending, is_new, place = values[order], np.empty(len(order), bool), np.empty_like(order)
    is_new[:1], is_new[1:] = True, ascending[1:] != ascending[:-1]
    place[order] = is_new.cumsum() - 1
    return order[is_new], place


def _in_order(column: np.ndarray) -> tuple[np.ndarray, int]:
    """Whole numbers from 0 that sort as the column does, and a bound on them. Small integers need no sorting."""
    if np.can_cast(column.dtype, np.int64):
        low, high = int(column.min()), int(column.max())
        if high - low < 2**31:
            return np.subtract(column, low, dtype=np.int64), high - low + 1
    levels, position = np.unique(column, return_inverse=True)
    return position, len(levels)
