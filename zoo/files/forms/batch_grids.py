"""Batch marks as grids: a row for each batch and a column for each occasion, or the other way round."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.files.forms.batch_counts import (
    GIVE_RELEASES,
    MARKS,
    RELEASED,
    UNMARKED,
    Counts,
    Label,
    Releases,
    label_of,
    names_in,
    occasion_before,
    same_mark,
)
from zoo.files.forms.batch_lists import Calendar, listed_releases, time_columns
from zoo.files.tables import times
from zoo.files.tables.table import NUMBER, Table, from_frame, key
from zoo.schemas.limits import too_large

COLOURS = {"red", "orange", "yellow", "green", "blue", "purple", "violet", "pink", "brown", "black", "white"}
_TOTALS = ("total", "sum", "catch", "total_catch")


def dated_columns(table: Table) -> list[str]:
    """A file that we wrote says what its intervals are, so its dates are only labels."""
    return [] if "occasions" in table.declared else [name for name in table.columns if times.DATE.fullmatch(name)]


def by_batch(table: Table, calendar: Calendar) -> tuple[Counts, Releases | None]:
    mark, released = table.column(*MARKS), table.find(*RELEASED)
    if problem := too_large(len(table), len(table.columns) - 1):
        table.refuse(problem)
    beside = (mark, released, *time_columns(table, release=True)) if released else (mark,)
    columns, labels = _occasions(table, [name for name in table.columns if name not in beside], calendar)
    names = names_in(table, mark)
    cells = np.column_stack([table.numbers(name, required=False, whole=True) for name in columns])
    counts = Counts(names, labels, cells, np.arange(len(table)))
    if bad := first(np.array([key(name) in _TOTALS for name in names])):
        table.refuse(
            f"the row {names[bad[0]]!r} is not a batch. Keep the batches and at most one row `unmarked`.", *bad
        )
    is_row = np.array([key(name) in RELEASED for name in names])
    if is_row.sum() + bool(released) > 1:
        table.refuse("the numbers released are given twice. Keep one row or column.", int(np.flatnonzero(is_row)[-1]))
    if released:
        return counts, listed_releases(table, calendar, by_date=isinstance(labels[0], str), own_table=False)
    if not is_row.any():
        return counts, None
    rest = Counts([names[i] for i in np.flatnonzero(~is_row)], labels, cells[~is_row], counts.rows[~is_row])
    return rest, _row_of_releases(table, rest, cells[is_row][0], int(is_row.argmax()))


def _occasions(table: Table, columns: list[str], calendar: Calendar) -> tuple[list[str], list[Label]]:
    """The columns in order of time, and their labels."""
    has_digits = [bool(re.search(r"\d", name)) for name in columns]
    odd = [name for name, digits in zip(columns, has_digits, strict=True) if not digits] if any(has_digits) else []
    if sum(isinstance(label_of(name), int) for name in columns) > len(columns) / 2:
        odd += [name for name in columns if not re.fullmatch(NUMBER, name)]
        columns = columns if odd else sorted(columns, key=float)
    dated = dated_columns(table)
    odd += [name for name in columns if key(name) in ("total", "freq") or (dated and name not in dated)]
    if odd or not columns:
        table.refuse(
            f"beside `batch` and `released` there must be a column for each occasion and no others, but there is "
            f"{listed(odd[:1])}. Remove it; or use the columns batch, occasion, count."
        )
    if not dated:
        return columns, list(map(label_of, columns))
    header = from_frame(pd.DataFrame({"date": columns}), f"{table.source or 'The table'}'s dated columns")
    header.date_order = table.date_order
    labels = calendar.labels(header, None, "date")
    if bad := first(pd.Series(labels).duplicated().to_numpy()):
        table.refuse(f"column {columns[bad[0]]!r} is of the same occasion as another. Add the two together.")
    order = np.argsort(labels)
    return [columns[i] for i in order], [labels[i] for i in order]


def _row_of_releases(table: Table, counts: Counts, numbers: np.ndarray, row: int) -> Releases:
    """The row has the number released on each occasion. Its batches are named for them, or come in their order."""
    when = [label for label, number in zip(counts.labels, numbers, strict=True) if number > 0]
    names = [name for name, bare in zip(counts.names, counts.is_unmarked, strict=True) if not bare]
    if set(names) <= set(when):
        names = when
    elif len(names) == len(when) - 1 and when[-1] == counts.labels[-1]:  # the last can't be recaptured
        names = [*names, when[-1]]
    if len(names) != len(when) or not when:
        table.refuse(
            f"this row has {len(when)} releases for {len(names)} batches. Write each release under its occasion, with "
            "a row for each batch in that order; or give the releases in a column `released`.",
            row,
        )
    return Releases(table, np.full(len(when), row), names, numbers[numbers > 0], when)


def batch_columns(table: Table, releases: Table | None) -> list[str]:
    """The columns that are named for a mark, as on a sheet with a row for each outing."""
    known = set(COLOURS) if table.find(*MARKS) is None else set()
    for each in (table, releases):
        if each is not None and (mark := each.find(*MARKS)):
            known |= set(map(same_mark, each.columns[mark].distinct[1]))
    columns = [name for name in table.columns if same_mark(name) in known and key(name) not in UNMARKED]
    return columns and [*columns, *(name for name in table.columns if key(name) in UNMARKED)]


def by_occasion(table: Table, columns: list[str], calendar: Calendar) -> tuple[Counts, Releases | None]:
    """The releases are a row `released`, or a column of that name beside the mark that each outing gave."""
    numbered, dated = time_columns(table)
    mark, released = table.find(*MARKS), table.find(*RELEASED)
    if unused := [name for name in table.columns if name not in (*columns, numbered, dated, mark, released)]:
        table.notes.append(f"The columns {listed(unused)} are not used: they are not named for a batch.")
    is_row = np.array([key(text) in RELEASED for text in table.columns[numbered or dated or ""].series()])
    rows = np.flatnonzero(~is_row)
    if problem := too_large(len(columns), len(rows)):
        table.refuse(problem)
    outings = table.part(rows, [name for name in (numbered, dated) if name])
    outings.check_rows()
    labels = calendar.labels(outings, numbered, dated)
    if bad := first(pd.Series(labels).duplicated().to_numpy()):
        outings.refuse(f"occasion {labels[bad[0]]} has a row already. Add the two together.", *bad)
    cells = np.array([table.numbers(name, required=False, whole=True) for name in columns])
    order = np.argsort(labels)
    names = list(map(label_of, columns))
    counts = Counts(names, [labels[i] for i in order], cells[:, rows[order]], np.zeros(len(names), int))
    if is_row.sum() + bool(released) > 1:
        table.refuse("the numbers released are given twice. Keep one row or column.", int(np.flatnonzero(is_row)[-1]))
    if released:
        return counts, listed_releases(table, calendar, by_date=numbered is None, own_table=False)
    if not is_row.any():
        return counts, None
    row, batches = int(is_row.argmax()), np.flatnonzero(~counts.is_unmarked)
    return counts, Releases(table, np.full(len(batches), row), [names[i] for i in batches], cells[batches, row])


def check_plain_list(table: Table) -> None:
    """Only in batch,occasion,count is a batch's first count its release."""
    batch, occasion = table.find("batch"), table.find("occasion")
    if not (batch and occasion and table.find("freq")):
        table.refuse(
            f"there are recaptures here, but no releases. {GIVE_RELEASES} If some rows are releases, say which in a "
            "column `event`, with `release` or `recapture`."
        )
    names, at = names_in(table, batch), table.numbers(occasion)
    if bad := first(pd.DataFrame({"name": map(str, names), "at": at}).duplicated().to_numpy()):
        table.refuse(f"batch {names[bad[0]]} has a count on occasion {at[bad]:g} already. Keep one row.", *bad)


def with_first_as_release(table: Table, counts: Counts, labelled: bool) -> Counts:
    """Where no releases are given apart, each batch's counts begin with its own."""
    names, labels, rows = counts.names, counts.labels, counts.rows
    start, batches = np.zeros(len(names), int), np.flatnonzero(~counts.is_unmarked)
    for i in batches:
        if key(names[i]) in _TOTALS:
            table.refuse(f"the row {names[i]!r} is not a batch. Keep the batches and the `unmarked`.", rows[i])
        given = np.flatnonzero(~np.isnan(counts.cells[i]))
        if not len(given):
            table.refuse(f"batch {names[i]} has no counts. Begin its row with the number released.", rows[i])
        # Some write zeros before a release, so it is the first count above zero, unless the batch is named for it.
        positive = np.flatnonzero(counts.cells[i] > 0)
        start[i] = positive[0] if len(positive) else given[0]
        if names[i] in labels and given[0] <= (own := labels.index(names[i])) <= start[i]:
            start[i] = own
        elif start[i] > given[0]:
            table.notes.append(f"Batch {names[i]} is taken as released on occasion {labels[start[i]]}.")
    counts = replace(counts, start=start)
    if counts.gaps_are_zero:
        _check_each_has_its_release(table, counts, start)
    if len(batches) and not labelled:
        _check_not_recaptures_only(table, counts, start, batches)
    return counts


def _check_each_has_its_release(table: Table, counts: Counts, start: np.ndarray) -> None:
    """In a list, a batch without the row of its release would have its first recaptures taken for that."""
    low, high = float(counts.labels[0]) - 1, float(counts.labels[-1])
    for name, at, row in zip(counts.names, start, counts.rows, strict=True):
        if isinstance(name, int) and low <= name <= high and counts.labels[at] != name:
            table.refuse(
                f"batch {name} has no row for its release on occasion {name}. Add one, or give `releases` "
                f"(--releases); if it was released on occasion {counts.labels[at]}, give it that number, or a name "
                "that is not a number.",
                row,
            )


def _check_not_recaptures_only(table: Table, counts: Counts, start: np.ndarray, batches: np.ndarray) -> None:
    """Refuses the signs that the releases were left out, and says what was assumed where there are none to go by."""
    names, labels, cells = [counts.names[i] for i in batches], counts.labels, counts.cells[batches]
    start, before = start[batches], [occasion_before(labels), *labels]
    if all(name == labels[at] for name, at in zip(names, start, strict=True)):
        return
    largest = np.nan_to_num(cells).max(axis=1)
    if before[0] is not None and before[0] in names:
        sign = f"batch {before[0]} has no count on occasion {before[0]}"
    elif all(name == before[at] for name, at in zip(names, start, strict=True)):
        sign = f"batch {names[0]} has no count on occasion {names[0]}"
    elif re.fullmatch(r"\D*2", str(labels[0])) or not np.nan_to_num(counts.cells[:, 0]).any():
        sign = f"the counts begin on occasion {labels[start.min()]}, and not on the first"
    elif bad := first(largest > cells[np.arange(len(start)), start]):
        sign = f"batch {names[bad[0]]} has {largest[bad]:g} on a later occasion, more than its first count"
    else:
        table.notes.append("The first count of each batch is taken as the number released.")
        return
    table.refuse(
        f"{sign}, so these look like recaptures without their releases. {GIVE_RELEASES} If each batch's first count "
        "is its release, check the counts, and move it to such a column."
    )
