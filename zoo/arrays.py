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
        levels, position = np.unique(column, return_inverse=True)
        if rows and (int(code.max()) + 1) * len(levels) >= 2**62:
            code = np.unique(code, return_inverse=True)[1]
        code = code * len(levels) + position
    return np.unique(code, return_index=True, return_inverse=True)[1:]
