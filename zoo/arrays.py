"""Two searches of arrays that every layer needs."""

from collections.abc import Sequence

import numpy as np


def first(mask: np.ndarray) -> tuple[int, ...]:
    """The first position where ``mask`` holds, or an empty tuple."""
    return tuple(map(int, np.unravel_index(mask.argmax(), mask.shape))) if mask.any() else ()


def distinct(columns: Sequence[np.ndarray], rows: int) -> tuple[np.ndarray, np.ndarray]:
    """One example of each distinct row of these columns, in sorted order, and each row's place among them."""
    code = np.zeros(rows, np.int64)
    for column in columns:
        position, span = _in_order(np.asarray(column))
        if rows and (int(code.max()) + 1) * span >= 2**62:
            code = np.unique(code, return_inverse=True)[1]
        code = code * span + position
    return np.unique(code, return_index=True, return_inverse=True)[1:]


def _in_order(column: np.ndarray) -> tuple[np.ndarray, int]:
    """Whole numbers from 0 that sort as the column does, and a bound on them. Small integers need no sorting."""
    if column.size and np.can_cast(column.dtype, np.int64):
        low, high = int(column.min()), int(column.max())
        if high - low < 2**31:
            return column.astype(np.int64) - low, high - low + 1
    levels, position = np.unique(column, return_inverse=True)
    return position, len(levels)
