"""The table of the R package extBatchMarking: a square of counts, with no header."""

import re
from collections.abc import Sequence
from itertools import dropwhile

import numpy as np

from zoo.arrays import first
from zoo.files.forms.form import Form
from zoo.files.tables import delimited
from zoo.files.tables.column import Column
from zoo.files.tables.table import Table
from zoo.files.tables.text import Text
from zoo.schemas.batches import Batches
from zoo.schemas.schema import Occasions, occasion_table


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
                if above := found[0][0] - 1:
                    table.notes.append(f"The {above} lines above the counts were passed over.")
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


def matrix(table: Table, occasions: Occasions | None = None, intervals: Sequence[float] = ()) -> Batches:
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


MATRIX = Form("extBatchMarking's table", matrix, (), options=("occasions", "intervals"))
