"""Batch marks as lists: a row for each recapture or for each count, and a row for each release."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.files.forms.batch_counts import (
    MARKS,
    RELEASED,
    UNMARKED,
    Counts,
    Label,
    Releases,
    dates_of,
    days_in,
    label_of,
    names_in,
    same_mark,
)
from zoo.files.tables.table import Table, key, plain
from zoo.schemas.limits import too_large

NUMBERED = ("occasion", "session", "trip", "sample", "recapture_occasion")
DATED = ("date", "recapture_date", "capture_date", "sample_date")
WHEN = (*NUMBERED, *DATED, "day")
RELEASE_NUMBERED = ("release_occasion", "release_day", "released_on")
RELEASE_DATED = ("release_date", "date_released", "date_marked", "marking_date")
_COUNTS = ("freq", "recaptures", "recaptured", "n_recaptured", "number_recaptured", "number", "n", "caught", "catch")
_IS_RELEASE = {
    **dict.fromkeys(("release", "released", "mark", "marked", "marking", "new"), True),
    **dict.fromkeys(("recapture", "recaptured", "recap", "unmarked", "capture", "caught"), False),
}
_NOT_RECAPTURED = {
    **dict.fromkeys(("no", "n", "false", "0"), True),
    **dict.fromkeys(("yes", "y", "true", "1"), False),
}


@dataclass
class Calendar:
    """Turns a column of numbers or dates into the occasions' labels, and keeps each one's first day."""

    dates: list[str] = field(default_factory=list)  # all those typed, which may settle the order of day and month
    trips: tuple[np.ndarray, np.ndarray] | None = None  # the first and last days of occasions that last several
    days: dict[Label, float] = field(default_factory=dict)

    def labels(self, table: Table, numbered: str | None, dated: str | None) -> list[Label]:
        days = self._days(table, dated) if dated else None
        if numbered:
            numbers = table.numbers(numbered)
            labels: list[Label] = [int(n) if n.is_integer() else n for n in numbers.tolist()]
            days = numbers if plain(numbered).endswith("day") and days is None else days
        else:
            assert days is not None
            labels = dates_of(days)
        for label, day in zip(labels, days.tolist(), strict=True) if days is not None else ():
            self.days[label] = min(day, self.days.get(label, day))
        return labels

    def _days(self, table: Table, column: str) -> np.ndarray:
        days = days_in(table, column, self.dates)
        if self.trips is None:
            return days
        start, end = self.trips
        trip = np.searchsorted(start, days, "right") - 1
        if bad := first((trip < 0) | (days > end[trip])):
            table.refuse(f"{table.columns[column][bad[0]]} is in none of the `occasions`. Widen one, or add one.", *bad)
        return start[trip]


def time_columns(table: Table, release: bool = False) -> tuple[str | None, str | None]:
    """The column that numbers the occasions, and that which dates them. `day` and `released_on` may be either."""
    numbered = table.find(*RELEASE_NUMBERED) if release else table.find(*NUMBERED, "day")
    dated = table.find(*RELEASE_DATED) if release else table.find(*DATED)
    if numbered and plain(numbered).endswith(("day", "_on")):
        if dated:
            return None, dated
        if len(table) and table.columns[numbered][0].count("-") + table.columns[numbered][0].count("/") > 1:
            return None, numbered
    return numbered, dated


def listed_releases(table: Table, calendar: Calendar, by_date: bool, own_table: bool) -> Releases:
    """From the rows that have a number released. ``by_date``: the recaptures' occasions are dates."""
    mark = table.column(*MARKS)
    number = table.column(*RELEASED, *(("marked", "freq", "number", "n") if own_table else ()))
    numbers = table.numbers(number, whole=True, required=own_table)
    if bad := first(numbers < 0):
        table.refuse(f"{numbers[bad]:g} can't be released. Write a whole number, 0 or more.", *bad)
    given = ~np.isnan(numbers) & np.array([key(text) not in UNMARKED for text in table.columns[mark].series()])
    numbered, dated = time_columns(table, release=True)
    is_repeated = not own_table and bool(time_columns(table) != (None, None))  # on each of a batch's rows
    if not (numbered or dated) and (own_table or not (numbers[given] > 0).all() or not _repeats(table, mark, given)):
        numbered, dated = time_columns(table)
        given, is_repeated = given & ((numbers > 0) | own_table | (not (numbered or dated))), False
    rows = np.flatnonzero(given)
    if not len(rows):
        table.refuse(f"column {number!r} gives no batch a release. Fill it in.")
    part = table.part(rows, [name for name in (mark, numbered, dated) if name])
    when = calendar.labels(part, None if by_date and dated else numbered, dated) if numbered or dated else None
    found = Releases(table, rows, names_in(part, mark), numbers[rows], when)
    return _merged(found, add=not is_repeated)


def _repeats(table: Table, mark: str, given: np.ndarray) -> bool:
    return bool(table.columns[mark].series()[given].duplicated().any())


def _merged(releases: Releases, add: bool) -> Releases:
    """One row for each batch and occasion: its rows added up, or else one of those that say the same."""
    frame = pd.DataFrame({"mark": map(same_mark, releases.names), "when": map(str, releases.when or releases.names)})
    if releases.when is None or not add:
        frame["number"] = releases.numbers
    if releases.when is None and add:
        return releases
    group = frame.groupby(list(frame), sort=False).ngroup().to_numpy()
    kept = np.unique(group, return_index=True)[1]
    return Releases(
        releases.table,
        releases.rows[kept],
        [releases.names[i] for i in kept],
        np.bincount(group, releases.numbers) if add else releases.numbers[kept],
        releases.when and [releases.when[i] for i in kept],
    )


def listed_counts(table: Table, calendar: Calendar, has_releases: bool) -> tuple[Counts, Releases | None]:
    """The recaptures, and the releases if they are rows of the same list."""
    mark, (numbered, dated) = table.column(*MARKS), time_columns(table)
    names, labels = names_in(table, mark), calendar.labels(table, numbered, dated)
    kind, is_release = (None, np.zeros(len(table), bool)) if has_releases else _kinds(table)
    count = table.find(*_COUNTS)
    count = None if count == kind else count
    used = (mark, numbered, dated, kind, count, table.find(*RELEASED), *time_columns(table, release=True))
    if unused := [name for name in table.columns if name not in used]:
        table.notes.append(f"The columns {listed(unused)} are not used.")
    is_release &= np.array([key(name) not in UNMARKED for name in names])
    numbers = _numbers(table, count, pd.DataFrame({"name": names, "label": labels}), unused)

    rows = np.flatnonzero(~is_release)
    counts = _tabulated(table, [names[i] for i in rows], [labels[i] for i in rows], numbers[rows], rows, labels)
    if kind is None:
        return counts, None
    rows = np.flatnonzero(is_release)
    releases = Releases(table, rows, [names[i] for i in rows], numbers[rows], [labels[i] for i in rows])
    if count is None and counts.is_unmarked.any():
        table.notes.append("The unmarked catch is the rows without a mark, and those of the animals then marked.")
        marked = pd.Series(releases.when).value_counts().reindex(counts.labels, fill_value=0).to_numpy()
        cells = np.where(counts.is_unmarked[:, None], np.nan_to_num(counts.cells) + marked, counts.cells)
        counts = replace(counts, cells=cells)
    return counts, _merged(releases, add=True) if len(rows) else None


def _kinds(table: Table) -> tuple[str | None, np.ndarray]:
    """The column that tells releases from recaptures, and by row whether it is a release."""
    for wanted, meanings in (
        (("event", "how", "type", "status", "action"), _IS_RELEASE),
        (("recapture", "recap", "recaptured"), _NOT_RECAPTURED),
    ):
        column = table.find(*wanted)
        if column is None:
            continue
        words = table.columns[column].series().str.lower()
        known = words.isin(list(meanings)).to_numpy()
        if not known.any() or (not known.all() and words.str.isdigit().all()):
            continue
        if bad := first(~known):
            table.refuse(f"column {column!r} is {words[bad[0]][:40]!r}. Write one of {listed(meanings)}.", *bad)
        return column, words.map(meanings).to_numpy(bool, copy=True)
    return None, np.zeros(len(table), bool)


def _numbers(table: Table, count: str | None, cells: pd.DataFrame, unused: list[str]) -> np.ndarray:
    """The animals in each row."""
    if count is None:
        if unused and "freq" not in table.named and not cells.duplicated().any():
            table.refuse(
                f"no batch has two rows on one occasion, so a column such as {unused[0]!r} may hold counts. Say so "
                f"with columns={{'count': {unused[0]!r}}} (--column count=NAME), or that each row is one animal with "
                "columns={'count': None} (--column count=)."
            )
        table.notes.append("Each row is one animal.")
        return np.ones(len(table))
    released = table.find(*RELEASED)
    numbers = table.numbers(count, whole=True, required=released is None)
    if released and (bad := first(np.isnan(numbers) & table.missing(released))):
        table.refuse(f"both {count!r} and {released!r} are empty. Write a number in one.", *bad)
    if bad := first(numbers < 0):
        table.refuse(f"column {count!r} is {numbers[bad]:g}. A count is 0 or more.", *bad)
    if repeats := int(cells[numbers > 0].duplicated().sum()):
        table.notes.append(f"{repeats} rows have the batch and occasion of an earlier one, and count as well.")
    return np.nan_to_num(numbers)


def _tabulated(
    table: Table, names: list[Label], when: list[Label], numbers: np.ndarray, rows: np.ndarray, occasions: list[Label]
) -> Counts:
    """By batch and occasion. Every word for no mark is the one row of the unmarked."""
    names = ["unmarked" if key(name) in UNMARKED else name for name in names]
    batch, distinct = pd.factorize(pd.Series(list(map(str, names)), dtype=object))
    labels = sorted(set(occasions))
    if problem := too_large(10 * len(distinct), len(labels)):
        table.refuse(problem)
    at = batch, pd.Index(labels).get_indexer(pd.Index(when))
    totals, is_listed = np.zeros((len(distinct), len(labels))), np.zeros((len(distinct), len(labels)), bool)
    np.add.at(totals, at, numbers)
    is_listed[at] = True
    firsts = rows[np.unique(batch, return_index=True)[1]]
    cells = np.where(is_listed, totals, np.nan)
    return Counts([label_of(name) for name in distinct], labels, cells, firsts, gaps_are_zero=True)
