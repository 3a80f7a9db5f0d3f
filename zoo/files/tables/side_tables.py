"""The small tables that describe a study, given beside its log as files, DataFrames or lists."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from typing import TypeGuard
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import DataError
from zoo.files.tables import times
from zoo.files.tables.table import Table, from_frame
from zoo.files.tables.times import AS_WRITTEN, DAY, HOUR, Clocks

FAR = 2**61  # later than any time, yet safe to subtract from
_UNITS = {"s": 1000, "sec": 1000, "second": 1000, "min": 60_000, "minute": 60_000, "h": HOUR, "hr": HOUR, "hour": HOUR}
_UNITS |= {"d": DAY, "day": DAY, "week": 7 * DAY, "year": 365 * DAY}


def as_table(given: object, names: Sequence[str], option: str, date_order: str | None) -> Table:
    """From a table, or from rows whose cells are the last of ``names``."""
    if isinstance(given, Table):
        given.is_beside = True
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
    table.date_order, table.is_beside = date_order, True
    return table


def is_list(given: object) -> TypeGuard[Iterable[object]]:
    return isinstance(given, Iterable) and not isinstance(given, str)


def spans(
    table: Table, dated: bool, start: str, end: str, clocks: Clocks = AS_WRITTEN, required: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Both columns are parsed as one, so that a date in either can settle the order of day and month.

    Unless both are ``required``, a span with no end goes on for ever.
    """
    table.check_rows()
    both = from_frame(
        pd.DataFrame({start: [*table.columns[start].series(), *table.columns[end].series()]}), table.source
    )
    both.date_order, both.lines = table.date_order, None if table.lines is None else np.tile(table.lines, 2)
    found, n = times.parse(both, start, required=required, clocks=clocks), len(table)
    if found.dated != dated:
        table.refuse(f"the log {'has dates' if dated else 'numbers its occasions'}, and so must this.")
    if bad := first(found.time[:n] == times.NO_TIME):
        table.refuse(f"column {start!r} is empty. Fill it in, or remove the row.", *bad)
    ends = np.where(found.time[n:] == times.NO_TIME, FAR, found.end[n:])
    if bad := first(ends <= found.time[:n]):
        table.refuse(f"it ends ({table.columns[end][bad[0]]}) before it starts ({table.columns[start][bad[0]]}).", *bad)
    return found.time[:n], ends


def duration(given: object, unit: str) -> int | None:
    """Milliseconds, from such as '90 days' or a number of ``unit``. None if it is neither."""
    if isinstance(given, timedelta):
        given = f"{given.total_seconds()} s"
    found = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]*)?) *([a-z]*)", str(given).strip().lower())
    if not found:
        return None
    word = found[2] or unit
    length = float(found[1]) * _UNITS.get(word, _UNITS.get(word.removesuffix("s"), 0))
    return round(length) if 1 <= length < 1000 * _UNITS["year"] else None


def duration_option(given: object, unit: str, option: str, example: str) -> int | None:
    if given is None:
        return None
    if length := duration(given, unit):
        return length
    raise DataError(f"{option}={given!r} is not a length of time. Give a number of {unit}s, or such as {example!r}.")


def zone_named(name: object) -> ZoneInfo | None:
    try:
        return None if name is None else ZoneInfo(str(name))
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise DataError(f"time_zone={name!r} is unknown. Use a name such as 'America/Halifax' or 'UTC'.") from error
