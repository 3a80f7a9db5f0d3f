"""The table of a stratified Petersen study: with labels, without any as SPAS has it, or as a list of counts."""

import re
from collections.abc import Sequence
from itertools import dropwhile

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.files.forms.form import Form
from zoo.files.tables import delimited
from zoo.files.tables.column import Column
from zoo.files.tables.table import MISSING, Table, key
from zoo.files.tables.text import Text
from zoo.schemas.occasions import Label, Occasions
from zoo.schemas.strata import MOST_STRATA, UNMARKED, Strata

RELEASE = ("release_stratum", "release_strata", "marking_stratum", "tagging_stratum")
RECOVERY = ("recovery_stratum", "recovery_strata", "recapture_stratum")
NEVER = ("never", "never_recovered", "not_recovered", "unrecovered", "never_seen", "not_recaptured", "never_recaptured")
RELEASED = ("released", "marked", "tagged")
_UNMARKED_ROWS = (UNMARKED, "untagged", "unmarked_catch", "untagged_catch")
_CAUGHT_ROWS = ("caught", "catch", "examined", "inspected", "total_catch")
_COUNT = r"[0-9]{1,3}(?:[,.\s][0-9]{3})+|[0-9]{1,12}(?:\.0+)?|[0-9](?:\.[0-9]+)?[eE]\+0?[0-9]"
_ERROR_CELL = r"(?m)^#[A-Z]+[/!?]"  # a spreadsheet's, which looks like a comment


def is_strata(header: Sequence[str]) -> bool:
    found = {key(name) for name in header}
    if found & {"ch", "batch", "colour", "color"} or len(header) < 2:
        return False
    if found.intersection(RELEASE) and found.intersection((*RECOVERY, *NEVER, *RELEASED)):
        return True
    return key(header[-1]) in NEVER or (key(header[0]) in ("stratum", "strata") and bool(found.intersection(RELEASED)))


def strata(table: Table, occasions: Occasions | None = None) -> Strata:
    """``occasions`` has the covariates of the release strata."""
    table.check_rows()
    if recovery := table.find(*RECOVERY):
        return _listed(table, recovery, occasions)
    never, released = table.find(*NEVER), table.find(*RELEASED)
    release = table.find(*RELEASE) or next(iter(table.columns))
    columns = [name for name in table.columns if name not in (release, never, released)]
    if total := next((name for name in columns if key(name) in ("total", "totals", "sum", "recaptured")), None):
        table.refuse(f"the column {total!r} is a summary, not a recovery stratum. Remove it.")
    last = key(table.columns[release][len(table) - 1])
    if last not in (*_UNMARKED_ROWS, *_CAUGHT_ROWS) or len(table) < 2 or not columns:
        table.refuse(
            f"a table of strata has a row for each release stratum, named in the column {release!r}, and a column for "
            "each recovery stratum. Its last row is named `unmarked`, or `caught` if it counts the marked too.",
            len(table) - 1,
        )

    rows = np.arange(len(table) - 1)
    counts = np.column_stack([table.numbers(name, whole=True, required=False) for name in columns])
    if bad := first(np.isnan(counts[-1])):
        table.refuse(f"the catch in {columns[bad[0]]!r} is empty. Give it, or write 0.", len(rows))
    if np.isnan(counts).any():
        table.notes.append("Empty cells are read as no recaptures.")
    recaptured, catch = np.nan_to_num(counts[:-1]), counts[-1]
    marked = table.part(rows, [name for name in (release, never, released) if name])
    if bad := first(marked.missing(release)):
        table.refuse("this release stratum has no label. Give it one.", *bad)
    labels = _labels(marked.columns[release].series().tolist())
    return Strata(
        released=_released(marked, recaptured.sum(axis=1), never, released),
        recaptured=recaptured,
        unmarked=catch - recaptured.sum(axis=0) if last in _CAUGHT_ROWS else catch,
        release_strata=labels,
        recovery_strata=_labels(columns),
        covariates=_covariates(table, occasions, labels),
        **table.origin(rows),
    )


def _released(table: Table, again: np.ndarray, never: str | None, released: str | None) -> np.ndarray:
    if never is None:
        return table.numbers(released or table.column(*NEVER), whole=True)
    total = again + table.numbers(never, whole=True)
    if released and (bad := first(total != table.numbers(released, whole=True))):
        table.refuse(f"the recaptures and {never!r} add up to {total[bad]:g}, but {released!r} doesn't.", *bad)
    return total


def _listed(table: Table, recovery: str, occasions: Occasions | None) -> Strata:
    """A row for each animal or count. An empty stratum means that it was not caught in that sample."""
    release, freq = table.column(*RELEASE), table.find("freq", "n", "number")
    counts = table.numbers(freq, whole=True) if freq else np.ones(len(table))
    if bad := first(counts < 0):
        table.refuse(f"the count is {counts[bad]:g}. It must be 0 or more.", *bad)
    (row, rows), (column, columns) = _codes(table, release), _codes(table, recovery)
    if bad := first((row < 0) & (column < 0) & (counts > 0)):
        table.refuse("both strata are empty, so these animals were never caught. Give one, or remove the row.", *bad)
    if max(len(rows), len(columns)) > MOST_STRATA:
        table.refuse(f"there are over {MOST_STRATA} strata. Group the days into weeks.")
    if others := [name for name in table.columns if name not in (release, recovery, freq)]:
        table.notes.append(f"The columns {listed(others)} are not used.")
    if not freq:
        table.notes.append("There is no column `freq`, so each row is one animal.")

    grid = np.zeros((len(rows) + 1, len(columns) + 1))  # -1, for none, is the last row or column
    np.add.at(grid, (row, column), counts)
    if not grid[-1].any() or not grid[:, -1].any():
        table.refuse(
            f"the list needs rows with {release!r} empty, for the unmarked catch, and rows with {recovery!r} empty, "
            "for the marked animals that were never recovered."
        )
    origin = table.origin()
    origin["lines"] = None
    return Strata(
        released=grid[:-1].sum(axis=1),
        recaptured=grid[:-1, :-1],
        unmarked=grid[-1, :-1],
        release_strata=rows,
        recovery_strata=columns,
        covariates=_covariates(table, occasions, rows),
        **origin,
    )


def _codes(table: Table, name: str) -> tuple[np.ndarray, tuple[Label, ...]]:
    """By row, its stratum or -1; and the strata, in their order if they are numbers."""
    words = table.labels(name)
    words = words.mask(words.map(key, na_action="ignore").isin([*NEVER, *_UNMARKED_ROWS, "none", ""]))
    if bad := first((words == "0").to_numpy()):
        table.refuse(f"{name} is 0, which may mean none. Leave the cell empty for none, or number from 1.", *bad)
    codes, found = pd.factorize(words)
    if 0 < len(odd := [word for word in found if not re.fullmatch(_COUNT, word)]) < len(found):
        table.notes.append(f"Column {name!r} has numbers, but {listed(map(repr, odd))} is taken as a stratum too.")
    labels = _labels(found.tolist())
    order = np.argsort(np.array(labels)) if all(isinstance(x, int) for x in labels) else np.arange(len(labels))
    return np.append(np.argsort(order), -1)[codes], tuple(labels[i] for i in order)


def _labels(words: Sequence[str]) -> tuple[Label, ...]:
    numbered = all(re.fullmatch(r"(0|[1-9][0-9]{0,8})(\.0+)?([eE]\+0?[0-9])?", word) for word in words)
    return tuple(int(float(word)) for word in words) if numbered else tuple(words)


def _covariates(table: Table, occasions: Occasions | None, labels: Sequence[Label]) -> pd.DataFrame:
    if occasions is None:
        return pd.DataFrame()
    if not isinstance(occasions, pd.DataFrame | dict):
        table.refuse("for strata, `occasions` is a table of covariates, with a row for each release stratum.")
    given = pd.DataFrame(occasions)
    name = next((name for name in given if key(name) in (*RELEASE, "release", "stratum", "occasion")), None)
    if name is not None and list(map(str, given[name])) != list(map(str, labels)):
        table.refuse(f"`occasions` is for {listed(given[name])}, but the release strata are {listed(labels)}.")
    return given if name is None else given.drop(columns=name)


def without_header(text: Text) -> Table | None:
    """SPAS's table, if that is what the text holds."""
    for delimiter in text.delimiter or ",;\t ":
        found = delimited.first_rows(text, delimiter, most=MOST_STRATA + 20)
        found = list(dropwhile(lambda line: not re.fullmatch(_COUNT, line[2][0]), found))  # a title
        rows = [row for *_, row in found]
        width = max((i + 1 for row in rows for i, cell in enumerate(row) if cell), default=0)
        if not 1 < len(rows) <= MOST_STRATA + 1 or width < 2:
            continue
        cells = zip(*((row + [""] * width)[:width] for row in rows), strict=True)
        columns = {f"V{i + 1}": Column.of(column) for i, column in enumerate(cells)}
        table = Table(columns, text.name, np.array([line for line, *_ in found]), list(text.notes), delimiter=delimiter)
        if is_matrix(table):
            above = [row for line, _, row in delimited.first_rows(text, delimiter) if line < found[0][0]]
            if any(row[width - 1 : width] not in ([], [""]) for row in above) or re.search(_ERROR_CELL, text.head):
                return None  # a header, or a row whose first count is faulty
            if above:
                table.notes.append(f"The {len(above)} lines above the counts were passed over.")
            return table
    return None


def is_matrix(table: Table) -> bool:
    """Counts alone, with an empty corner, and a last row and column that no capture codes could be."""
    if not 1 < len(table) <= MOST_STRATA + 1 or not all(re.fullmatch(r"[VX]?\d+", name) for name in table.columns):
        return False
    cells = table.cells.to_numpy(str)
    if cells.shape[1] < 2 or cells[-1, -1].lower() not in ("0", "0.0", *MISSING):
        return False
    if not all(re.fullmatch(_COUNT, cell) and not re.match(r"0\d", cell) for cell in cells.ravel()[:-1]):
        return False
    return all(any(map(_is_large, edge)) for edge in (cells[-1, :-1], cells[:-1, -1]))


def _is_large(count: str) -> bool:
    return "e" in count.lower() or int(re.sub(r"\.0{1,2}$|\D", "", count)) > 11


def matrix(table: Table, occasions: Occasions | None = None) -> Strata:
    counts = np.column_stack([table.numbers(name, whole=True, required=False) for name in table.columns])
    table.notes.append(
        "Read as SPAS's table: the last column is the marked animals never recovered, the last row the unmarked catch."
    )
    return Strata(
        released=counts[:-1].sum(axis=1),
        recaptured=counts[:-1, :-1],
        unmarked=counts[-1, :-1],
        covariates=_covariates(table, occasions, range(1, len(counts))),
        **table.origin(slice(None, -1)),
    )


MATRIX = Form("SPAS's table", matrix, (), options=("occasions",))
# It is known by ``is_strata``, since it shares columns with other forms.
FORMS = (Form("Strata: release_stratum,1,2,...,never with a last row `unmarked`", strata, (), options=("occasions",)),)
