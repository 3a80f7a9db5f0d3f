"""Tables of batch counts."""

import re
from collections.abc import Sequence
from itertools import dropwhile
from typing import Any

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.files.forms.form import Form
from zoo.files.tables import delimited
from zoo.files.tables.column import Column
from zoo.files.tables.table import NUMBER, Table, key
from zoo.files.tables.tags import TAG_COLUMNS
from zoo.files.tables.text import Text
from zoo.schemas.batches import Batches
from zoo.schemas.limits import too_large
from zoo.schemas.schema import occasion_table

MARKS = ("batch", "colour", "color", "mark_colour", "mark_color", "dye", "mark")
RELEASED = ("released", "releases", "number_released", "n_released", "number_marked", "n_marked")
WHEN = ("occasion", "date", "recapture_date", "capture_date", "day")


def batches(table: Table, occasions: Any = None, intervals: Sequence[float] = ()) -> Batches:
    batch = table.column("batch")
    table.check_rows()
    if problem := too_large(len(table), len(table.columns) - 1):
        table.refuse(problem)
    if bad := first(table.missing(batch)):
        table.refuse("the batch has no name. Give it one, such as its occasion or its colour.", *bad)
    long = table.find("occasion") is not None
    names, labels, counts, rows = (_long if long else _wide)(table, batch)

    is_unmarked = np.array([key(name) == "unmarked" for name in names])
    for name, row in zip(names, rows, strict=True):
        if key(name) in ("total", "sum", "catch", "total_catch") or (key(name) == "unmarked" and is_unmarked.sum() > 1):
            table.refuse(f"the row {name!r} is not a batch. Keep the batches and at most one row `unmarked`.", row)
    start = np.zeros(len(names), int)
    for i in np.flatnonzero(~is_unmarked):
        given = np.flatnonzero(~np.isnan(counts[i]))
        if not len(given):
            table.refuse(f"batch {names[i]} has no counts. Begin its row with the number released.", rows[i])
        # Some write zeros before a release, so it is the first count above zero, unless the batch is named for it.
        positive = np.flatnonzero(counts[i] > 0)
        start[i] = positive[0] if len(positive) else given[0]
        if names[i] in labels and (own := labels.index(names[i])) >= given[0] and own <= start[i]:
            start[i] = own
        elif start[i] > given[0]:
            table.notes.append(f"Batch {names[i]} is taken as released on occasion {labels[start[i]]}.")
    if long:
        _check_releases_given(table, names, labels, start, rows)

    after = (np.arange(len(labels)) > start[:, None]) | is_unmarked[:, None]
    empty = np.isnan(counts) & after
    sampled = (after & ~empty).any(axis=0) | ~after.any(axis=0)
    if long and empty.any():
        sampled[:] = True
        table.notes.append(f"{empty.sum()} pairs of batch and occasion have no row, and count as 0.")
    elif bad := first(empty & sampled):
        table.refuse(
            f"batch {names[bad[0]]} has no count on occasion {labels[bad[1]]}, though others have. Write 0 if none "
            "were caught; leave a whole column empty if it was not sampled.",
            rows[bad[0]],
        )
    counts, marked = np.nan_to_num(counts), ~is_unmarked
    before = np.arange(len(labels)) < start[:, None]
    return Batches(
        names=tuple(name for name, is_batch in zip(names, marked, strict=True) if is_batch),
        releases=counts[marked, start[marked]],
        released_on=start[marked],
        recaptures=np.where(after | before, counts, 0)[marked],
        unmarked=counts[is_unmarked][0] if is_unmarked.any() else None,
        sampled=sampled,
        occasions=occasion_table(occasions, labels),
        intervals=np.asarray(intervals),
        **table.origin(rows[marked]),
    )


def _wide(table: Table, batch: str) -> tuple[list[Any], list[Any], np.ndarray, np.ndarray]:
    columns = [name for name in table.cells.columns if name != batch]
    has_digits = [bool(re.search(r"\d", name)) for name in columns]
    odd = [name for name, digits in zip(columns, has_digits, strict=True) if not digits] if any(has_digits) else []
    if sum(isinstance(_label(name), int) for name in columns) > len(columns) / 2:
        odd += [name for name in columns if not re.fullmatch(NUMBER, name)]
        columns = columns if odd else sorted(columns, key=float)
    odd += [name for name in columns if key(name) in ("total", "released", "releases", "freq")]
    if odd or not columns:
        table.refuse(
            f"beside `batch` there must be a column for each occasion and no others, but there is {listed(odd[:1])}. "
            "Write each batch's releases under its occasion; or use the columns batch, occasion, count."
        )
    counts = np.column_stack([table.numbers(name, required=False, whole=True) for name in columns])
    return list(map(_label, table.cells[batch])), list(map(_label, columns)), counts, np.arange(len(counts))


def _long(table: Table, batch: str) -> tuple[list[Any], list[Any], np.ndarray, np.ndarray]:
    occasion, count = table.column("occasion"), table.find("freq") or table.column("count")
    if extra := [name for name in table.cells.columns if name not in (batch, occasion, count)]:
        table.notes.append(f"The columns {listed(extra)} are not used.")
    at, values = table.numbers(occasion), table.numbers(count, whole=True)
    row, names = pd.factorize(table.cells[batch].map(lambda name: str(_label(name))))
    labels, column = np.unique(at, return_inverse=True)
    if bad := first(pd.Series(row * len(labels) + column).duplicated().to_numpy()):
        table.refuse(f"batch {names[row[bad]]} has a count on occasion {at[bad]:g} already. Keep one row.", *bad)
    if problem := too_large(10 * len(names), len(labels)):
        table.refuse(problem)
    counts = np.full((len(names), len(labels)), np.nan)
    counts[row, column] = values
    occasions = [int(label) if label.is_integer() else float(label) for label in labels]
    return list(map(_label, names)), occasions, counts, np.unique(row, return_index=True)[1]


def _check_releases_given(
    table: Table, names: list[Any], labels: list[Any], start: np.ndarray, rows: np.ndarray
) -> None:
    """Without its own row, a batch's first recaptures would be taken for its release."""
    for name, at, row in zip(names, start, rows, strict=True):
        if isinstance(name, int) and labels[0] - 1 <= name <= labels[-1] and labels[at] != name:
            table.refuse(
                f"batch {name} has no row for its release on occasion {name}. Add one; if it was released on occasion "
                f"{labels[at]}, give it that number, or a name that is not a number.",
                row,
            )


def is_typed(found: set[str]) -> bool:
    """Whether a header's keys are those of batch marks with a colour, a date or the releases."""
    if found & {"ch", "id", *TAG_COLUMNS} or not found.intersection(MARKS):
        return False
    return bool(found.intersection(RELEASED)) or (
        bool(found.intersection(WHEN)) and sum(bool(re.search(r"\d", name)) for name in found) < 2
    )


def without_header(text: Text) -> Table | None:
    """The one form that has no header: the matrix of the R package extBatchMarking."""
    for delimiter in text.delimiter or ",;\t ":
        found = delimited.first_rows(text, delimiter, most=300)
        found = list(dropwhile(lambda first: not first[2][0][:1].isdigit(), found))  # a title
        rows = [[cell for cell in row if cell] for *_, row in found]
        if len(rows) > 1 and {len(row) for row in rows} == {len(rows)}:
            columns = {f"V{i + 1}": Column.of(cells) for i, cells in enumerate(zip(*rows, strict=True))}
            table = Table(columns, text.name, np.array([line for line, *_ in found]), list(text.notes))
            if is_matrix(table):
                table.notes += [f"The {found[0][0] - 1} lines above the counts were passed over."] * (found[0][0] > 1)
                return table
    return None


def is_matrix(table: Table) -> bool:
    """Square, with counts that no capture code could be, and zeros before each batch's release."""
    size = len(table)
    if size < 3 or size != len(table.columns) or not all(re.fullmatch(r"[VX]?\d+", name) for name in table.columns):
        return False
    if not all(
        column.distinct[1].str.fullmatch(r"\d{1,12}(?:\.\d+)?(?:[eE]\+0?\d)?").all()
        for column in table.columns.values()
    ):
        return False
    counts = np.column_stack([table.numbers(name, required=False) for name in table.columns])
    return bool(counts[1:, 0].max() > 11 and not np.tril(counts[1:, 1:], -1).any())


def matrix(table: Table, occasions: Any = None, intervals: Sequence[float] = ()) -> Batches:
    """The first row is the total catch on each occasion; each other row a batch's releases, then its recaptures."""
    counts = np.column_stack([table.numbers(name, whole=True) for name in table.columns]).astype(np.int64)
    recaptures = np.column_stack([np.zeros(len(counts) - 1, np.int64), counts[1:, 1:]])
    unmarked = counts[0] - recaptures.sum(axis=0)
    if bad := first(unmarked < np.append(counts[1:, 0], 0)):
        table.refuse(
            f"in extBatchMarking's layout the first row is the total catch, but on occasion {bad[0] + 1} it is "
            f"{counts[0, bad[0]]}, fewer than those recaptured and those newly marked. Correct the counts.",
            0,
        )
    table.notes.append(
        "Read as extBatchMarking's table: the first row is the total catch, the first column the releases."
    )
    return Batches(
        releases=counts[1:, 0],
        recaptures=recaptures,
        unmarked=unmarked,
        occasions=occasion_table(occasions),
        intervals=np.asarray(intervals),
        **table.origin(slice(1, None)),
    )


def _label(text: str) -> str | int:
    whole = re.fullmatch(NUMBER, text) and abs(float(text)) < 1e15 and float(text).is_integer()
    return int(float(text)) if whole else text


_STUDY = ("occasions", "intervals")
MATRIX = Form("extBatchMarking's table", matrix, (), options=_STUDY)
FORMS = (Form("Batches: batch,1,2,... or batch,occasion,count", batches, ("batch",), least=1, options=_STUDY),)
