"""Tables of batch marks: finds the layout, joins the releases to the recaptures, and makes ``Batches``."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import DataError, listed
from zoo.files.forms import batch_grids
from zoo.files.forms.batch_counts import MARKS as MARKS
from zoo.files.forms.batch_counts import (
    RELEASED,
    Counts,
    Releases,
    dates_of,
    days_in,
    intervals_of,
    with_releases,
)
from zoo.files.forms.batch_lists import (
    DATED,
    RELEASE_DATED,
    WHEN,
    Calendar,
    listed_counts,
    listed_releases,
    time_columns,
)
from zoo.files.forms.batch_matrix import MATRIX as MATRIX
from zoo.files.forms.batch_matrix import is_matrix as is_matrix
from zoo.files.forms.batch_matrix import without_header as without_header
from zoo.files.forms.form import Form
from zoo.files.tables.table import Table, from_frame, key
from zoo.files.tables.tags import TAG_COLUMNS
from zoo.schemas.batches import Batches
from zoo.schemas.schema import Occasions, occasion_table


def is_typed(found: set[str]) -> bool:
    """Whether a header's keys are those of batch marks with a colour, a date or the releases."""
    if {name.replace("_", "") for name in found} & {name.replace("_", "") for name in ("ch", "id", *TAG_COLUMNS)}:
        return False
    has_time = not found.isdisjoint(WHEN) and sum(bool(re.search(r"\d", name)) for name in found) < 2
    if found.isdisjoint(MARKS):
        return has_time and len(found & batch_grids.COLOURS) > 1
    return has_time or not found.isdisjoint(RELEASED)


def batches(
    table: Table, occasions: Occasions | None = None, intervals: Sequence[float] = (), releases: object = None
) -> Batches:
    table.check_rows()
    apart = None if releases is None else _table_of(releases, table)
    calendar, occasions = _calendar(table, apart, occasions)
    counts, own = _counts(table, calendar, apart)
    if apart is not None:
        if own is not None:
            table.refuse(
                "this table has the numbers released, and `releases` gives them too. Leave out one of the two."
            )
        by_date = isinstance(counts.labels[0], str)
        own = listed_releases(apart, calendar, by_date, own_table=True)
    if own is not None:
        counts = with_releases(table, _with_trips(counts, calendar), own)
    else:
        counts = batch_grids.with_first_as_release(table, counts, labelled="occasions" in table.declared)
    counts = replace(counts, days=calendar.days)
    return _assembled(
        table, counts, occasions, np.asarray(intervals) if np.size(intervals) else intervals_of(table, counts)
    )


def _counts(table: Table, calendar: Calendar, apart: Table | None) -> tuple[Counts, Releases | None]:
    """The counts, and the releases if the table has them anywhere but at the start of each batch's counts."""
    numbered, dated = time_columns(table)
    if not (numbered or dated):
        return batch_grids.by_batch(table, calendar)
    if columns := batch_grids.batch_columns(table, apart):
        return batch_grids.by_occasion(table, columns, calendar)
    in_column = table.find(*RELEASED) is not None
    counts, releases = listed_counts(table, calendar, has_releases=in_column or apart is not None)
    if in_column:
        return counts, listed_releases(table, calendar, by_date=numbered is None, own_table=False)
    if releases is None and apart is None:
        batch_grids.check_plain_list(table)
    return counts, releases


def _table_of(releases: object, beside: Table) -> Table:
    """From a table, a mapping of batches to numbers, or rows of (batch, released) or (batch, date, released)."""
    if isinstance(releases, Table):
        releases.is_beside = True
        return releases
    problem = "`releases` needs a table, such as {'red': 256, 'blue': 217} or a list of (batch, date, released)."
    if isinstance(releases, Mapping) and all(np.ndim(number) == 0 for number in releases.values()):
        releases = list(releases.items())
    if isinstance(releases, list | tuple):
        sizes = {len(row) if isinstance(row, list | tuple) else 0 for row in releases}
        if sizes not in ({2}, {3}):
            raise DataError(problem)
        releases = pd.DataFrame(
            releases, columns=["batch", "released"] if sizes == {2} else ["batch", "released_on", "released"]
        )
    try:
        table = from_frame(pd.DataFrame(releases), "`releases`")
    except (ValueError, TypeError) as error:
        raise DataError(problem) from error
    table.date_order, table.keep_case, table.is_beside = beside.date_order, beside.keep_case, True
    table.check_rows()
    return table


def _calendar(table: Table, apart: Table | None, occasions: Occasions | None) -> tuple[Calendar, Occasions | None]:
    """With the ``occasions`` that are left to give covariates, once their start and end have been taken."""
    calendar = Calendar(dates=batch_grids.dated_columns(table))
    for each in (table, apart) if apart is not None else (table,):
        for name in (name for name in each.columns if key(name) in (*DATED, *RELEASE_DATED)):
            calendar.dates += [text for text in each.columns[name].distinct[1] if re.search(r"\d", text)]
    if not isinstance(occasions, pd.DataFrame | Mapping) or not {"start", "end"} <= set(map(key, occasions)):
        return calendar, occasions
    trips = from_frame(pd.DataFrame(occasions), "`occasions`")
    trips.date_order = table.date_order
    first_day, last_day = trips.column("start"), trips.column("end")
    start, end = days_in(trips, first_day, calendar.dates), days_in(trips, last_day, calendar.dates)
    if bad := first((end < start) | (start <= np.append(start[0] - 1, end[:-1]))):
        trips.refuse("each occasion must start after the one before has ended, and then end. Put them in order.", *bad)
    calendar.trips = start, end
    calendar.days = dict(zip(dates_of(start), start.tolist(), strict=True))
    return calendar, trips.covariates([first_day, last_day, trips.find("occasion")])


def _with_trips(counts: Counts, calendar: Calendar) -> Counts:
    """A list has no row for a trip on which nothing was caught."""
    if calendar.trips is None or not counts.gaps_are_zero or not isinstance(counts.labels[0], str):
        return counts
    labels = dates_of(calendar.trips[0])
    cells = pd.DataFrame(counts.cells, columns=counts.labels).reindex(columns=labels).to_numpy()
    return replace(counts, labels=labels, cells=cells)


def _assembled(table: Table, counts: Counts, occasions: Occasions | None, intervals: np.ndarray) -> Batches:
    names, labels, start, is_unmarked = counts.names, counts.labels, counts.start, counts.is_unmarked
    assert start is not None
    if is_unmarked.sum() > 1:
        table.refuse("the unmarked catch has a row already. Keep one.", counts.rows[is_unmarked][1])
    t, marked = np.arange(len(labels)), ~is_unmarked
    after = (t > start[:, None]) | is_unmarked[:, None]
    empty = np.isnan(counts.cells) & after
    sampled = (after & ~empty).any(axis=0) | ~after.any(axis=0)
    if counts.gaps_are_zero:
        if empty.any():
            table.notes.append(f"{empty.sum()} pairs of batch and occasion have no row, and count as 0.")
        if len(idle := np.flatnonzero(after[marked].any(axis=0) & ~(after & ~empty)[marked].any(axis=0))):
            table.notes.append(
                f"Occasion {listed(labels[i] for i in idle)} has no recaptures, and counts as sampled. If none were "
                f"looked for, fit with fixed={{'p[time={labels[idle[0]]}]': 0}}."
            )
        sampled[:] = True
    elif bad := first(empty & sampled):
        table.refuse(
            f"batch {names[bad[0]]} has no count on occasion {labels[bad[1]]}, though others have. Write 0 if none "
            "were caught; leave a whole column empty if it was not sampled.",
            counts.rows[bad[0]],
        )
    cells = np.nan_to_num(counts.cells)
    return Batches(
        names=tuple(name for name, is_batch in zip(names, marked, strict=True) if is_batch),
        releases=cells[marked, start[marked]],
        released_on=start[marked],
        recaptures=np.where(t == start[:, None], 0, cells)[marked],
        unmarked=cells[is_unmarked][0] if is_unmarked.any() else None,
        sampled=sampled,
        occasions=occasion_table(occasions, labels),
        intervals=intervals,
        **table.origin(counts.rows[marked]),
    )


FORMS = (
    Form(
        "Batches: batch,1,2,... or batch,occasion,count or date,colour",
        batches,
        ("batch",),
        least=1,
        options=("occasions", "intervals", "releases"),
    ),
)
