"""The records of one or more event logs, as arrays, and the reasons for which some are set aside."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import DataError, listed, unknown
from zoo.files.logs import log_columns as log
from zoo.files.logs.log_columns import LogColumns
from zoo.files.tables import times
from zoo.files.tables.table import AS_TEXT, MISSING, plain
from zoo.files.tables.tags import canonical, check_intact
from zoo.files.tables.times import DAY, NO_TIME
from zoo.printing import spell

NEVER = np.iinfo(np.int64).max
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
            self.reasons += [reason] * (reason not in self.reasons)
            self.reason[records] = self.reasons.index(reason)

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
        aside = listed(f"{reason} {count:,}" for reason, count in zip(self.reasons, counts[1:], strict=True))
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


def meanings_of(how: Mapping[str, str] | None) -> dict[str, int]:
    if not isinstance(how or {}, Mapping):
        raise DataError("`how` says what a log's words mean, such as {'seine': 'capture'}; `columns` names the column.")
    for meaning in (how or {}).values():
        if meaning not in log.MEANINGS:
            raise unknown("meaning", meaning, log.MEANINGS, "in `how`")
    return {plain(word): log.MEANINGS.index(meaning) for word, meaning in (how or {}).items()}


def gather(logs: Iterable[LogColumns], wanted: Sequence[str], meanings: Mapping[str, int]) -> Events:
    """``wanted`` are the further columns to keep. Only one file's text is held at a time."""
    parts: dict[str, list[np.ndarray]] = {name: [] for name in ("tag", "time", "kind", "removed", "place", "line")}
    columns: dict[str, list[Values]] = {name: [] for name in wanted}
    tags: dict[str, int] = {}
    places: dict[tuple[str, str, str], int] = {}
    notes: list[str] = []
    headers: list[str] = []
    sources, dated, present, simulated = [], {}, set(), False
    for found in logs:
        table = found.table
        sources.append(table.source)
        if not len(table):
            notes += [*table.notes, f"{table.source or 'A table'} has no records."]
            continue
        if not found.from_logger:
            table.check_rows()
            check_intact(table, found.tag)
        kind = found.kinds(meanings)
        when, (codes, texts) = found.times(kind), table.columns[found.tag].distinct
        kind[when.time == NO_TIME] = log.GARBLED
        spelled = ["" if text.lower() in MISSING else canonical(text) for text in texts.tolist()]
        if found.from_logger:  # an unreadable line has no tag
            readable = np.bincount(codes[kind != log.GARBLED], minlength=len(texts)) > 0
            spelled = [text if is_tag else "" for text, is_tag in zip(spelled, readable, strict=True)]
        (site, sites), (antenna, antennas) = found.sites(kind), found.labels(found.antenna)
        place, pairs = pd.factorize(site.astype(np.int64) * len(antennas) + antenna)
        named = [(table.source, sites[pair // len(antennas)], antennas[pair % len(antennas)]) for pair in pairs]
        own = {
            "tag": np.array([tags.setdefault(text, len(tags)) for text in spelled], np.int32)[codes],
            "time": when.time,
            "kind": kind,
            "removed": found.removed() | (kind == log.REMOVED),
            "place": np.array([places.setdefault(name, len(places)) for name in named], np.int32)[place],
            "line": np.arange(1, len(table) + 1, dtype=np.int32) if table.lines is None else table.lines,
        }
        for name, values in own.items():
            parts[name].append(values)
        for name in wanted:
            column = found.covariate(name)
            present |= {name} if column else set()
            columns[name].append(_values(table.values(column)) if column else Values(np.full(len(table), np.nan)))
        found.note_unused()
        notes, headers, dated[when.dated] = notes + table.notes, headers + list(table.columns), table.source
        simulated |= table.simulated
        del found, table, when, codes, site, antenna, place

    source = listed(sorted(filter(None, sources)), 4) if any(sources) else ""
    if not tags:
        raise DataError(f"{source or 'The table'}: there are no records of captures or detections.")
    if len(dated) > 1:
        raise DataError(f"{dated[True]} has dates, but {dated[False]} numbers its occasions. Give dates in both.")
    if absent := [name for name in wanted if name not in present]:
        raise unknown("column", absent[0], dict.fromkeys(headers), f"in {source or 'the table'}")
    joined = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
    order, names = pd.factorize(pd.Series(list(tags), dtype="str"), sort=True)
    joined["tag"] = order.astype(np.int32)[joined["tag"]]
    events = Events(
        tags=names.to_numpy(object),
        places=pd.DataFrame(list(places), columns=["file", "site", "antenna"]),
        values={name: _joined(columns.pop(name)) for name in wanted},
        dated=True in dated,
        source=source,
        simulated=simulated,
        notes=list(dict.fromkeys(notes)),
        **joined,
    )
    _check_spellings(events)
    return events


def _values(column: pd.Series) -> Values:
    if pd.api.types.is_numeric_dtype(column):
        return Values(column.to_numpy(float))
    codes, levels = pd.factorize(column)
    return Values(np.where(codes < 0, np.nan, codes), list(map(str, levels)))


def _joined(parts: list[Values]) -> Values:
    if all(part.levels is None for part in parts):
        return Values(np.concatenate([part.values for part in parts]))
    parts = [as_labels(part) for part in parts]
    levels = sorted({level for part in parts for level in part.levels or ()})
    return Values(np.concatenate([relabelled(part, levels) for part in parts]), levels)


def as_labels(column: Values) -> Values:
    if column.levels is not None:
        return column
    codes, numbers = pd.factorize(column.values, sort=True)
    return Values(np.where(codes < 0, np.nan, codes), [f"{number:.15g}" for number in numbers])


def relabelled(column: Values, levels: Sequence[str]) -> np.ndarray:
    """Indices into other ``levels``; -1 for a label that is not among them."""
    new = np.append(pd.Index(levels, dtype="str").get_indexer(column.levels or []), np.nan)
    return new[np.nan_to_num(column.values, nan=-1).astype(np.int32)]


def _check_spellings(events: Events) -> None:
    """Two spellings of one tag would make two animals of it."""
    tags = pd.Series(events.tags, dtype="str")
    digits = tags[tags.str.fullmatch(r"\d+")].str.lstrip("0")
    if len(twice := digits[digits.duplicated(keep=False)]):
        one, other = twice.index[twice == twice.iloc[0]][:2]
        events.refuse(
            f"there is also a tag {tags[one]}. A spreadsheet may have eaten leading zeros. {AS_TEXT}",
            *first(events.tag == other),
        )
    folded = tags.str.upper().str.replace(" ", "")
    if len(alike := tags[folded.duplicated(keep=False)]):
        most = Counter(folded[alike.index]).most_common(1)[0][0]
        events.notes.append(
            f"{len(alike)} tags differ only in case or spacing, such as {listed(tags[folded == most], 3)}, "
            "and count as different animals."
        )
