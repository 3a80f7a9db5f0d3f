"""What every table of batch marks comes down to: counts by batch and occasion, and each batch's release."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import DataError, listed
from zoo.files.tables import times
from zoo.files.tables.table import NUMBER, Table, from_frame, key
from zoo.files.tables.times import DAY
from zoo.schemas.limits import too_large

type Label = str | int | float

MARKS = ("batch", "colour", "color", "mark_colour", "mark_color", "dye", "mark")
RELEASED = ("released", "releases", "number_released", "n_released", "number_marked", "n_marked")
UNMARKED = ("unmarked", "none", "no_mark", "not_marked")
GIVE_RELEASES = (
    "Give the numbers released in a column or a row named `released`, or in a table of their own as `releases` "
    "(--releases)."
)


@dataclass(frozen=True)
class Counts:
    """Of the batches, and perhaps of the unmarked. Where ``start`` is known, ``cells`` has each release there."""

    names: list[Label]
    labels: list[Label]  # of the occasions: numbers, ISO dates, or the file's own words
    cells: np.ndarray  # by name and occasion; NaN where the table has nothing
    rows: np.ndarray  # by name: its row of the table
    start: np.ndarray | None = None  # by name: the occasion of release
    days: dict[Label, float] = field(default_factory=dict)  # by label, where the occasions are dated
    gaps_are_zero: bool = False  # a list leaves out what wasn't caught; a grid must have its zeros

    @property
    def is_unmarked(self) -> np.ndarray:
        return np.array([key(name) in UNMARKED for name in self.names], bool)


@dataclass(frozen=True)
class Releases:
    table: Table  # for messages
    rows: np.ndarray
    names: list[Label]
    numbers: np.ndarray
    when: list[Label] | None = None  # the labels of their occasions


def label_of(text: str) -> Label:
    whole = re.fullmatch(NUMBER, text) and abs(float(text)) < 1e15 and float(text).is_integer()
    return int(float(text)) if whole else text


def same_mark(name: Label) -> str:
    """Red and red are one mark; R and r may be two."""
    return str(name).casefold() if len(str(name)) > 2 else str(name)


def names_in(table: Table, column: str) -> list[Label]:
    if bad := first(table.missing(column)):
        table.refuse("the batch has no name. Give it one, such as its colour; or write `none` for no mark.", *bad)
    codes, labels = table.distinct_labels(column)
    names = [label_of(label) for label in labels]
    return [names[code] for code in codes]


def days_in(table: Table, column: str, beside: Sequence[str] = ()) -> np.ndarray:
    """Days since 1970. The dates ``beside`` are of the same study, and may settle the order of day and month."""
    table.check_rows()
    try:
        found = times.parse(table, column)
    except DataError as error:
        if not beside:
            raise
        both = from_frame(pd.DataFrame({column: [*table.columns[column].series(), *beside]}))
        both.date_order = table.date_order
        try:
            found = times.parse(both, column)
        except DataError:
            raise error from None
    if not found.dated:
        table.refuse(
            f"column {column!r} is {table.columns[column][0]!r}. Write dates, or name it `occasion` or `day`.", 0
        )
    return found.time[: len(table)] // DAY


def dates_of(days: np.ndarray) -> list[Label]:
    return days.astype("M8[D]").astype(str).tolist()


def with_releases(table: Table, counts: Counts, releases: Releases) -> Counts:
    """Sets each release among the recaptures, with a new row or occasion where it needs one."""
    place = _places(table, counts, releases)
    if releases.when is None:
        releases = replace(releases, when=_inferred(table, counts, releases, place))
    when = releases.when or []
    labels = _all_occasions(counts.labels, when, releases.table)
    if problem := too_large(10 * len(when), len(labels)):
        table.refuse(problem)
    at = {label: t for t, label in enumerate(labels)}
    start, is_unmarked = np.array([at[label] for label in when]), counts.is_unmarked
    order = np.concatenate([place, np.flatnonzero(is_unmarked)])  # -1, a batch that has no row, is the empty last one
    cells = np.full((len(counts.names) + 1, len(labels)), np.nan)
    cells[:-1, [at[label] for label in counts.labels]] = counts.cells
    cells, marked = cells[order], np.bincount(start, releases.numbers, len(labels))

    for i, (name, t, number) in enumerate(zip(releases.names, start, releases.numbers, strict=True)):
        if place[i] < 0 and t < len(labels) - 1 and not counts.gaps_are_zero:
            problem = f"batch {name} is not among the recaptures. Add it there, with zeros if none were caught."
            releases.table.refuse(problem, releases.rows[i])
        if cells[i, t] > 0 and (cells[i, t] != number or counts.gaps_are_zero):
            table.refuse(
                f"batch {name} has {cells[i, t]:g} recaptures on occasion {labels[t]}, when it was released. Leave out "
                "recaptures within that occasion, or correct the occasion of its release.",
                counts.rows[place[i]],
            )
        cells[i, t] = number
    # On an occasion with nothing but a release, those released were the unmarked catch.
    cells[len(start) :] = np.where(np.isnan(cells[len(start) :]) & (marked > 0), marked, cells[len(start) :])
    names = [*releases.names, *(name for name, bare in zip(counts.names, is_unmarked, strict=True) if bare)]
    rows, start = np.append(counts.rows, 0)[order], np.pad(start, (0, len(order) - len(start)))
    return replace(counts, names=names, labels=labels, cells=cells, rows=rows, start=start)


def _places(table: Table, counts: Counts, releases: Releases) -> np.ndarray:
    """Each release's place among the counts' names, or -1."""
    marks = [same_mark(name) for name in releases.names]
    if bad := first(pd.Series(marks).duplicated().to_numpy()):
        releases.table.refuse(
            f"batch {releases.names[bad[0]]} was released already, and the two releases can't be told apart. Give each "
            "its own mark; if they are one occasion, add them up, or give `occasions` with a start and an end.",
            releases.rows[bad[0]],
        )
    if bad := first(np.array([key(name) in UNMARKED for name in marks])):
        releases.table.refuse("a release needs a mark. Name its batch.", releases.rows[bad[0]])
    place: dict[str, int] = {}
    for i in np.flatnonzero(~counts.is_unmarked):
        mark = same_mark(counts.names[i])
        if mark in place:
            table.refuse(f"batch {counts.names[i]} has its counts already. Keep one row.", counts.rows[i])
        if mark not in marks:
            problem = f"batch {counts.names[i]} has no release; those released are {listed(releases.names)}"
            table.refuse(f"{problem}. Correct its name, or add its release.", counts.rows[i])
        place[mark] = int(i)
    return np.array([place.get(mark, -1) for mark in marks])


def _inferred(table: Table, counts: Counts, releases: Releases, place: np.ndarray) -> list[Label]:
    """When each batch was released: on the occasion that it is named for, or on that before its first count."""
    labels, before = counts.labels, occasion_before(counts.labels)
    if all(name in labels or name == before for name in releases.names):
        table.notes.append("Each batch is taken as released on the occasion that has its number.")
        return releases.names
    begins = np.array([len(labels) if i < 0 else np.append(np.isnan(counts.cells[i]), False).argmin() for i in place])
    firsts = np.pad(counts.cells, ((0, 1), (0, 1)), constant_values=np.nan)[place, begins]
    if (firsts == releases.numbers).all():  # each row begins with its release too
        begins += 1
    when = [[before, *labels][begin] for begin in begins]
    if counts.gaps_are_zero or len(set(when)) < len(when) or None in when:
        releases.table.refuse(
            "it isn't clear when each batch was released. Say so in a column `release_date` or `release_occasion`, "
            "beside the numbers released."
        )
    shown = listed(f"{name} on {label}" for name, label in zip(releases.names, when, strict=True))
    table.notes.append(f"Each batch is taken as released on the occasion before its first recapture cell: {shown}.")
    return [label for label in when if label is not None]


def occasion_before(labels: Sequence[Label]) -> Label | None:
    """Where the occasions are evenly numbered, or named as t2 and t3 are, the label of the one before the first."""
    numbers = [label for label in labels if isinstance(label, int)]
    if len(numbers) == len(labels):
        steps = set(np.diff(numbers).tolist()) or {1}
        return numbers[0] - steps.pop() if len(steps) == 1 else None
    second = re.fullmatch(r"(\D+)2", str(labels[0]))
    return f"{second[1]}1" if second else None


def _all_occasions(labels: list[Label], more: list[Label], table: Table) -> list[Label]:
    every = list(dict.fromkeys([*labels, *more]))
    if not any(isinstance(label, str) for label in every):
        return sorted(every, key=float)
    if all(re.fullmatch(r"\d{4}-\d\d-\d\d", str(label)) for label in every):
        return sorted(every, key=str)
    new = every[len(labels) :]
    if new not in ([], [occasion_before(labels)]):
        table.refuse(f"a batch is released on {new[0]}, but the occasions are {listed(labels)}. Write both alike.")
    return [*new, *labels]


def intervals_of(table: Table, counts: Counts) -> np.ndarray:
    """From the occasions' dates, if they have them. The unit is the median, which keeps survival well away from 1."""
    if not all(label in counts.days for label in counts.labels) or len(counts.labels) < 2:
        if counts.days:
            table.notes.append(
                "Not every occasion has a date, so each interval counts as 1, unless `intervals` is given."
            )
        return np.empty(0)
    gaps = np.diff([counts.days[label] for label in counts.labels])
    if bad := first(gaps <= 0):
        table.refuse(f"occasion {counts.labels[bad[0] + 1]} is not dated after the one before. Correct its date.")
    unit = np.sort(gaps)[len(gaps) // 2]
    table.notes.append(
        f"The occasions are {listed(f'{gap:g}' for gap in gaps)} days apart, and survival is per {unit:g} days. For "
        "another unit, give `intervals`."
    )
    return gaps / unit
