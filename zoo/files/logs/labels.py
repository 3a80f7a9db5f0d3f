"""A long column of few distinct labels, held as a code for each row."""

import numpy as np
import pandas as pd

type Labels = tuple[np.ndarray, list[str]]  # a code for each row, and what the codes stand for


def paired(one: Labels, other: Labels) -> tuple[np.ndarray, list[tuple[str, str]]]:
    """A code for each row, and the distinct pairs of labels."""
    size = len(other[1])
    rows, pairs = pd.factorize(one[0].astype(np.int64) * size + other[0], size_hint=1024)
    return rows.astype(np.int32), [(one[1][pair // size], other[1][pair % size]) for pair in pairs]


def first_given(one: Labels, other: Labels | None) -> Labels:
    if other is None or all(one[1]):
        return one
    rows, pairs = paired(one, other)
    return rows, [first or second for first, second in pairs]
