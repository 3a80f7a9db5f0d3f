"""Tables of known fates: when the watching of each animal began and ended, and whether it ended in death."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from zoo.arrays import distinct, first
from zoo.files.forms import watching
from zoo.files.forms.form import Form
from zoo.files.tables.table import Table
from zoo.files.tables.tags import TAG_COLUMNS
from zoo.files.tables.times import DAY
from zoo.files.tables.windows import Windows, periods
from zoo.schemas.fates import Fates
from zoo.schemas.limits import MOST_OCCASIONS, too_large
from zoo.schemas.occasions import Occasions


def _spellings(*words: str) -> tuple[str, ...]:
    return tuple(form.format(word) for word in words for form in ("{}", "{}_date", "date_{}", "{}_day", "{}_time"))


_START = _spellings("start", "entry", "enter", "begin", "capture", "release", "deployed", "collared", "tagged", "in")
_END = (*_spellings("end", "exit", "stop", "last", "out"), "fate_date")
_FATE = ("fate", "status", "event", "outcome", "died", "dead", "mortality")


def is_fates(keys: set[str], asked: bool) -> bool:
    bare = {key.replace("_", "") for key in keys}
    start, end, fate = (any(name.replace("_", "") in bare for name in names) for names in (_START, _END, _FATE))
    return "ch" not in keys and (start + end + fate >= 2 if asked else {"start", "end", "fate"} <= _undated(keys))


def _undated(keys: set[str]) -> set[str]:
    return {key.removesuffix("_date") for key in keys}


def from_table(
    table: Table,
    fates: bool = True,
    period: str | None = None,
    occasions: Occasions | None = None,
    how: Mapping[str, str] | None = None,
) -> Fates:
    table.check_rows()
    columns, fate = [table.column(*_START), table.column(*_END)], table.column(*_FATE)
    count, name = table.find("freq"), table.find("id", *TAG_COLUMNS, "collar")
    (start, end), dated = watching.days(table, columns)
    died = watching.died(table, fate, how, ("censored", "dead"))
    if bad := first(end < start):
        began, ended = (f"{column} is {table.columns[column][bad[0]]}" for column in columns)
        table.refuse(f"{began}, but {ended}, which is before that. Correct one of the two.", *bad)
    if same_day := (died & (end == start)).sum():
        table.notes.append(f"{same_day} animals died on their first day, and count as dying in the interval after it.")
    end = np.where(died, np.maximum(end, start + 1), end)
    covariates = table.covariates([*columns, fate, count, name])
    counts = table.numbers(count, whole=True) if count else np.ones(len(table))
    names = table.columns[name].series().mask(table.missing(name)) if name else pd.Series([None] * len(table))
    _check_spells(table, names, start, end, died)

    windows = _windows(table, period, int(start.min()), int(end.max()), dated, occasions)
    watched, dead = _placed(windows, start * DAY, end * DAY, died)
    rows = np.flatnonzero(watched.any(axis=1) & (counts != 0))
    if not len(rows):
        table.refuse("no animal was watched for as long as an interval. Give a shorter `period`.")
    if idle := len(table) - len(rows):
        table.notes.append(f"{idle} rows were not watched for an interval, and add nothing.")

    # An animal's spells are one row, unless its covariates change.
    animal = np.where(names.isna(), -1 - np.arange(len(table)), pd.factorize(names)[0])
    keys = [animal, counts, *(pd.factorize(column)[0] for _, column in covariates.items())]
    examples, which = distinct([key[rows] for key in keys], len(rows))
    order = np.argsort(examples)
    whole = np.zeros((2, len(examples), watched.shape[1]), bool)
    for merged, spells in zip(whole, (watched, dead), strict=True):
        np.logical_or.at(merged, which, spells[rows])
    rows = rows[examples[order]]
    return Fates(
        watched=whole[0, order],
        dead=whole[1, order],
        counts=counts[rows],
        covariates=covariates.iloc[rows],
        ids=_ids(table, names.iloc[rows]) if name else (),
        occasions=_with_calendar(windows, covariates) if dated and occasions is None else windows.table,
        **table.origin(rows),
    )


def _check_spells(table: Table, names: pd.Series, start: np.ndarray, end: np.ndarray, died: np.ndarray) -> None:
    """An animal may have several rows, one after another."""
    animal = pd.factorize(names)[0]
    order = np.lexsort([end, start, animal])
    before, after = order[:-1], order[1:]
    again = (animal[before] == animal[after]) & (animal[after] >= 0)
    for wrong, problem in (
        (died[before], "is watched after its death on"),
        (start[after] < end[before], "is watched twice at once, here and on"),
    ):
        if bad := first(again & wrong):
            table.refuse(
                f"animal {names[after[bad]]} {problem} {table.place(before[bad])}. Correct the dates; if a transmitter "
                "was used again, give each animal an id of its own.",
                after[bad],
            )


def _windows(table: Table, period: str | None, start: int, end: int, dated: bool, occasions: object) -> Windows:
    if period is None and end - start >= MOST_OCCASIONS:
        table.refuse(f"the study spans {end - start:,} days. Check the dates, or give period='week' or 'month'.")
    windows = periods(period or "day", start * DAY, max(end, start + 1) * DAY, dated, occasions)
    if problem := too_large(len(table), len(windows.start)):
        table.refuse(problem)
    if period is None:
        table.notes.append(f"The unit of time is {'the day' if dated else 'that of the start and end'}.")
    elif (windows.end - windows.start > DAY).any():
        table.notes.append(f"The unit of time is the {period}. Entry and censoring are rounded to the nearest.")
    return windows


def _placed(windows: Windows, start: np.ndarray, end: np.ndarray, died: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By row and interval: watched, and dead. A death is in the interval that ends on or after its day."""
    middles, t = (windows.start + windows.end) // 2, np.arange(len(windows.start))
    stop = np.where(died, np.searchsorted(windows.start, end), np.searchsorted(middles, end))
    begin = np.minimum(np.searchsorted(middles, start), stop - died)
    return (begin[:, None] <= t) & (t < stop[:, None]), died[:, None] & (t == stop[:, None] - 1)


def _with_calendar(windows: Windows, covariates: pd.DataFrame) -> pd.DataFrame:
    """The occasions, with each one's year and month as labels."""
    dates = pd.DatetimeIndex(windows.start.astype("M8[ms]"))
    calendar = {"year": dates.strftime("%Y"), "month": dates.strftime("%m")}
    own = {name: list(labels) for name, labels in calendar.items() if name not in covariates and labels.nunique() > 1}
    return windows.table.assign(**own)


def _ids(table: Table, names: pd.Series) -> tuple[str, ...]:
    number = names.groupby(names.to_numpy()).cumcount() + 1
    if (number > 1).any():
        table.notes.append(
            f"Animals whose covariates change, such as {names[number > 1].iloc[0]}, have a row for each set of values."
        )
    return tuple(
        f"of row {row + 1}" if pd.isna(name) else f"{name} ({n:g})" if n > 1 else name
        for row, name, n in zip(names.index, names, number, strict=True)
    )


FATES = Form("Known fates: id,start,end,fate", from_table, (), 1, ("fates", "period", "occasions", "how"))
FORMS = (FATES,)
