"""A study's occasions in time: the calendar's periods, or windows that the user lists."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import DataError
from zoo.files.tables import times
from zoo.files.tables.side_tables import as_table, spans
from zoo.files.tables.table import Table
from zoo.files.tables.times import DAY, NEVER, NO_TIME
from zoo.schemas.limits import too_large
from zoo.schemas.schema import occasion_table


@dataclass
class Windows:
    start: np.ndarray
    end: np.ndarray  # just after
    table: pd.DataFrame  # the occasions' covariates, indexed by their labels
    regular: bool = True

    def find(self, time: np.ndarray) -> np.ndarray:
        """The window of each time, or -1."""
        at = np.searchsorted(self.start, time, "right").astype(np.int16) - 1
        at[time >= self.end[at]] = -1
        return at


def limits_in_time(between: object, dated: bool, date_order: str | None) -> tuple[int, int]:
    if between is None:
        return NO_TIME, NEVER
    if not isinstance(between, list | tuple) or len(between) != 2:
        raise DataError("`between` needs the first and the last day, such as ('2021-07-01', '2022-06-30').")
    start, end = spans(as_table([between], ("start", "end"), "between", date_order), dated, "start", "end")
    return int(start[0]), int(end[0])


def listed_windows(occasions: object, dated: bool, date_order: str | None) -> Windows:
    """From a table with start and end, a list of such pairs or of single days, or a mapping of labels to pairs."""
    if isinstance(occasions, Mapping) and not {"start", "date", "occasion", "year"} & set(occasions):
        pairs = (pair if isinstance(pair, list | tuple) else (pair, pair) for pair in occasions.values())
        occasions = [(label, *pair) for label, pair in zip(occasions, pairs, strict=True)]
    table = as_table(occasions, ("occasion", "start", "end"), "occasions", date_order)
    start, end = table.find("start", "start_date", "from", "begin"), table.find("end", "end_date", "to", "stop")
    single = None
    if not (start and end):
        single = start = end = (end if len(table.columns) == 1 else None) or table.find(
            *(("date",) if dated else ("occasion", "session", "year", "day", "time"))
        )
    if not (start and end):
        table.refuse("the occasions of a log need the columns start and end, or date; or give `period`.")
    if problem := too_large(0, len(table)):
        table.refuse(problem)
    begins, ends = spans(table, dated, start, end)
    order = np.argsort(begins)
    if bad := first(begins[order][1:] < ends[order][:-1] - 1):
        other = table.place(order[bad[0]])
        table.refuse(f"this window overlaps that of {other}. A window includes its last day.", order[bad[0] + 1])
    covariates = table.covariates([start, end]).iloc[order].reset_index(drop=True)
    labels = [times.spell(time) if dated else int(time // DAY) for time in begins[order]] if single else None
    frame = covariates.set_axis(labels) if labels else occasion_table(covariates)
    return Windows(begins[order], ends[order], frame, regular=bool(single) and not dated)


def periods(period: object, start: int, end: int, dated: bool, occasions: object) -> Windows:
    """The calendar's years, months, weeks or days from ``start`` to ``end``, one or several at a time."""
    found = re.fullmatch(r"\s*([1-9][0-9]{0,4})?\s*(year|month|week|day|hour)s?\s*", str(period).lower())
    if not found:
        raise DataError(f"period={period!r} is unknown. Use 'year', 'month', 'week', 'day', or such as '3 months'.")
    step, unit = int(found[1] or 1), found[2]
    if not dated and step > 1:
        raise DataError("The log numbers its occasions, so `period` can't group them. Give `occasions` as windows.")
    code = {"year": "Y", "month": "M", "hour": "h"}.get(unit, "D") if dated else "D"
    low, high = (int(np.datetime64(time, "ms").astype(f"M8[{code}]").astype(np.int64)) for time in (start, end - 1))
    if unit == "week" and dated:
        low, step = low - (low - (date(1970, 1, 5) - date(1970, 1, 1)).days) % 7, 7 * step  # from a Monday
    count = (high - low) // step + 1
    if problem := too_large(0, count):
        span = " to ".join(times.spell(time, dated) for time in (start, end - 1))
        raise DataError(f"From {span} {problem} If a clock was wrong, give the study's dates as `between`.")
    edges = (low + step * np.arange(count + 1)).astype(f"M8[{code}]")
    labels: list[str] | list[int] = list(map(str, edges[:-1]))
    if unit == "year" or not dated:
        labels = list(map(int, labels)) if dated else edges[:-1].astype(np.int64).tolist()
    bounds = edges.astype("M8[ms]").astype(np.int64)
    covariates = occasions.covariates(()) if isinstance(occasions, Table) else occasions
    return Windows(bounds[:-1], bounds[1:], occasion_table(covariates, labels))
