"""The records of one or more event logs, as arrays, and the reasons for which some are set aside."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from zoo.errors import DataError, listed
from zoo.files.tables import times
from zoo.files.tables.times import DAY, NEVER
from zoo.printing import spell

_KINDS = ("marks", "captures", "recaptures", "removals", "antenna reads", "recoveries")


@dataclass
class Values:
    """A column by record: numbers, or indices into ``levels``; NaN where there is none."""

    values: np.ndarray
    levels: list[str] | None = None

    def shown(self, values: np.ndarray) -> pd.Series:
        if self.levels is None:
            return pd.Series(values)
        return pd.Series(np.array([*self.levels, None], object)[np.nan_to_num(values, nan=-1).astype(int)], dtype="str")


@dataclass
class Events:
    """``tag``, ``place`` and the arrays between are by record; ``tag`` and ``place`` index ``tags`` and ``places``."""

    tags: np.ndarray  # sorted, so that the order of rows and files leaves no trace
    tag: np.ndarray
    time: np.ndarray
    kind: np.ndarray
    removed: np.ndarray
    places: pd.DataFrame  # file, site, antenna
    place: np.ndarray
    line: np.ndarray
    values: dict[str, Values]
    dated: bool
    source: str
    simulated: bool
    notes: list[str]

    def __post_init__(self) -> None:
        self.reasons: list[str] = []
        self.reason = np.full(len(self.tag), -1, np.int8)

    @property
    def kept(self) -> np.ndarray:
        return self.reason < 0

    @property
    def last_moment(self) -> np.ndarray:
        """A record with a date and no clock may be from any time of that day."""
        return self.time + np.where(self.time % DAY == 0, np.int32(DAY - 1), np.int32(0))

    def set_aside(self, records: np.ndarray, reason: str) -> None:
        """A record keeps the first reason that it is given."""
        if (records := records & self.kept).any():
            if reason not in self.reasons:
                self.reasons.append(reason)
            self.reason[records] = self.reasons.index(reason)

    def aside_as(self, reason: str) -> np.ndarray:
        """By record, whether it was set aside for this reason."""
        return self.reason == self.reasons.index(reason) if reason in self.reasons else np.zeros(len(self.tag), bool)

    def of_tags(self, chosen: np.ndarray) -> np.ndarray:
        """By tag, whether it has any of the ``chosen`` records."""
        return np.bincount(self.tag[chosen], minlength=len(self.tags)) > 0

    def rename(self, names: Sequence[str]) -> None:
        """Gives each tag a name; those that get the same become one animal."""
        order, distinct = pd.factorize(pd.Series(names, dtype="str"), sort=True)
        self.tags, self.tag = distinct.to_numpy(object), order.astype(np.int32)[self.tag]

    def earliest(self, records: np.ndarray, values: np.ndarray) -> np.ndarray:
        """By tag, the least of ``values`` among these records, or NEVER."""
        least = np.full(len(self.tags), NEVER)
        np.minimum.at(least, self.tag[records], values[records].astype(np.int64, copy=False))
        return least

    def first_values(self, values: np.ndarray, records: np.ndarray, group: np.ndarray, size: int) -> np.ndarray:
        """By group, the earliest value among ``records`` (indices, each with its ``group``); of equals, the least."""
        known = ~np.isnan(values[records])
        records, group = records[known], group[known]
        start, found = np.full(size, NEVER), np.full(size, np.nan)
        np.minimum.at(start, group, self.time[records])
        earliest = self.time[records] == start[group]
        np.fmin.at(found, group[earliest], values[records[earliest]])
        return found

    def refuse(self, problem: str, record: int | None = None) -> NoReturn:
        if record is None:
            raise DataError(f"{self.source or 'The table'}: {problem}")
        file = self.places["file"].iloc[self.place[record]]
        place = f"{file}, line" if file else "The table, row"
        raise DataError(f"{place} {self.line[record]}, tag {self.tags[self.tag[record]]}: {problem}")

    def table_set_aside(self) -> pd.DataFrame:
        at = np.flatnonzero(~self.kept)

        def labels(codes: np.ndarray, names: Iterable[str]) -> pd.Categorical:
            own, levels = pd.factorize(pd.Series(names, dtype="str"), sort=True)
            return pd.Categorical.from_codes(own[codes], levels).remove_unused_categories()

        place, time = self.place[at], self.time[at]
        return pd.DataFrame(
            {
                "file": labels(place, self.places["file"]),
                "line": self.line[at],
                "tag": labels(self.tag[at], self.tags),
                "time": time.astype("M8[ms]") if self.dated else time // DAY,
                "site": labels(place, self.places["site"]),
                "antenna": labels(place, self.places["antenna"]),
                "reason": labels(self.reason[at], self.reasons),
            },
            copy=False,
        )

    def account(self) -> str:
        counts = np.bincount(self.reason + 1, minlength=len(self.reasons) + 1)
        aside = listed(f"{reason} {count:,}" for reason, count in zip(self.reasons, counts[1:], strict=True) if count)
        total = f"The log has {len(self.tag):,} records of {(self.tags != '').sum():,} tags"
        return f"{total}; {counts[0]:,} are used. Set aside: {aside}."

    def summary(self) -> str:
        kept = self.kept
        sites = self.places["site"].replace("", "none")
        by_site = pd.Series(np.bincount(self.place[kept], minlength=len(sites))).groupby(sites).sum()
        by_kind = np.bincount(self.kind[kept], minlength=len(_KINDS))
        span = [times.spell(pick(self.time[kept]), self.dated) for pick in (np.min, np.max)] if kept.any() else []
        facts = {
            "kinds": listed(f"{kind} {count:,}" for kind, count in zip(_KINDS, by_kind, strict=True) if count),
            "times": " to ".join(span) or "none",
            "sites": listed((f"{site} ({n:,})" for site, n in by_site.sort_values(ascending=False).items() if n), 60),
        }
        lines = [self.account(), *(f"{name}: {fact}" for name, fact in facts.items())]
        head = f"Event log from {self.source}" if self.source else "Event log"
        return "\n  ".join(map(spell, [head, *lines, *(f"note: {note}" for note in self.notes)]))


def as_labels(column: Values) -> Values:
    if column.levels is not None:
        return column
    codes, numbers = pd.factorize(column.values, sort=True)
    return Values(np.where(codes < 0, np.nan, codes), [f"{number:.15g}" for number in numbers])


def relabelled(column: Values, levels: Sequence[str]) -> np.ndarray:
    """Indices into other ``levels``; -1 for a label that is not among them."""
    new = np.append(pd.Index(levels, dtype="str").get_indexer(column.levels or []), np.nan)
    return new[np.nan_to_num(column.values, nan=-1).astype(np.int32)]
