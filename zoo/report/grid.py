"""A table of residuals, whose labels are followed by five columns of figures, laid out in rows and columns."""

import numpy as np
import pandas as pd

from zoo.arrays import distinct
from zoo.printing import spell


def grid(table: pd.DataFrame) -> tuple[list[str], list[str], np.ndarray]:
    """The names of rows and columns, and each cell's row of the table or -1. The later labels make the columns."""
    labels, names, codes = table.iloc[:, :-5].infer_objects(), [], []
    half = (labels.shape[1] + 1) // 2
    for part in (labels.iloc[:, :half], labels.iloc[:, half:]):
        ranks = [pd.factorize(column, sort=column.dtype.kind in "if")[0] for _, column in part.items()]
        examples, code = distinct(ranks, len(part))
        codes.append(code)
        names.append([" · ".join(map(spell, row)) for row in part.iloc[examples].to_numpy(object)])
    cells = np.full([len(each) for each in names], -1)
    cells[codes[0], codes[1]] = np.arange(len(table))
    return names[0], names[1], cells


def grid_axes(table: pd.DataFrame) -> tuple[str, str]:
    names = list(map(str, table.columns[:-5]))
    half = (len(names) + 1) // 2
    return " · ".join(names[:half]), " · ".join(names[half:])
