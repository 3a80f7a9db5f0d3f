"""The small tables that describe a study, given beside its log as files, DataFrames or lists."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeGuard

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import DataError
from zoo.files.tables import times
from zoo.files.tables.table import Table, from_frame


def as_table(given: object, names: Sequence[str], option: str, date_order: str | None) -> Table:
    """From a table, or from rows whose cells are the last of ``names``."""
    if isinstance(given, Table):
        return given
    if not isinstance(given, pd.DataFrame | Mapping):
        rows = [list(row) if isinstance(row, list | tuple) else [row] for row in given] if is_list(given) else []
        if len({len(row) for row in rows}) != 1 or not 0 < len(rows[0]) <= len(names):
            raise DataError(f"`{option}` needs a table, or a list of ({', '.join(names)}).")
        given = pd.DataFrame(rows, columns=list(names[-len(rows[0]) :]), dtype=object)
    try:
        table = from_frame(pd.DataFrame(given), f"`{option}`")
    except ValueError as error:
        raise DataError(f"`{option}` needs a table, or a list of ({', '.join(names)}): {error}.") from error
    table.date_order = date_order
    return table


def is_list(given: object) -> TypeGuard[Iterable[object]]:
    return isinstance(given, Iterable) and not isinstance(given, str)


def spans(table: Table, dated: bool, start: str, end: str) -> tuple[np.ndarray, np.ndarray]:
    """Both columns are parsed as one, so that a date in either can settle the order of day and month."""
    table.check_rows()
    both = from_frame(
        pd.DataFrame({start: [*table.columns[start].series(), *table.columns[end].series()]}), table.source
    )
    both.date_order, both.lines = table.date_order, None if table.lines is None else np.tile(table.lines, 2)
    found, n = times.parse(both, start), len(table)
    if found.dated != dated:
        table.refuse(f"the log {'has dates' if dated else 'numbers its occasions'}, and so must this.")
    if bad := first(found.end[n:] <= found.time[:n]):
        table.refuse(f"it ends ({table.columns[end][bad[0]]}) before it starts ({table.columns[start][bad[0]]}).", *bad)
    return found.time[:n], found.end[n:]
