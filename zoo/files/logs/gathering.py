"""One or more logs as one set of records. Only one file's text is held at a time."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import DataError, listed, unknown
from zoo.files.logs import headers, tag_pairs
from zoo.files.logs import log_columns as log
from zoo.files.logs.acoustic import DetectionColumns, ReleaseColumns, transmitters_in
from zoo.files.logs.events import Events, Values, as_labels, relabelled
from zoo.files.logs.labels import paired
from zoo.files.logs.log_columns import Conventions, LogColumns
from zoo.files.logs.tag_pairs import PairColumns
from zoo.files.logs.transmitters import Transmitter, Transmitters
from zoo.files.tables.labels import one_spelling
from zoo.files.tables.table import AS_TEXT, plain
from zoo.files.tables.times import NO_TIME, ORDERS

_ZONES = {log.UTC: "UTC", log.PST: "Pacific Standard Time, all year"}


def meanings_of(how: Mapping[str, str] | None) -> dict[str, int]:
    if not isinstance(how or {}, Mapping):
        raise DataError("`how` says what a log's words mean, such as {'seine': 'capture'}; `columns` names the column.")
    for meaning in (how or {}).values():
        if meaning not in log.MEANINGS:
            raise unknown("meaning", meaning, log.MEANINGS, "in `how`")
    return {plain(word): log.MEANINGS.index(meaning) for word, meaning in (how or {}).items()}


def of_its_kind(found: LogColumns, two_tags: bool) -> LogColumns:
    header = list(found.table.columns)
    if headers.is_acoustic(header):
        return DetectionColumns(found.table)
    if pair := tag_pairs.pair_in(found.table, two_tags):
        return PairColumns(found.table, pair)
    return ReleaseColumns(found.table) if headers.is_releases(header) else found


class Gathering:
    """``add`` each log, then ``finish``. ``wanted`` are the further columns to keep."""

    def __init__(self, wanted: Sequence[str], conventions: Conventions, date_order: str | None) -> None:
        self._wanted, self._conventions, self._date_order = wanted, conventions, date_order
        self._parts: dict[str, list[np.ndarray]] = defaultdict(list)  # for each field of Events, an array by file
        self._columns: dict[str, list[Values]] = defaultdict(list)
        self._tags: dict[str, int] = {}
        self._places: dict[tuple[str, str, str], int] = {}
        self._transmitters: list[Transmitter] = []
        self._replacements: list[tuple[str, str]] = []
        self._notes: list[str] = []
        self._sources: list[str] = []
        self._headers: list[str] = []
        self._present: set[str] = set()
        self._dated: dict[bool, str] = {}  # a file that has dates, and one that hasn't
        self._zones: dict[int | None, list[str]] = defaultdict(list)
        self._unsettled: dict[int, tuple[str, np.ndarray]] = {}  # by part: a logger's name, and its times day first
        self._loggers_orders: set[str] = set()
        self._paired: list[bool] = []  # for each log with two columns of tags, whether it names its animals too
        self._typed = self._simulated = False
        self._keep_case: bool | None = None

    def add(self, found: LogColumns) -> None:
        table, found.conventions = found.table, self._conventions
        self._sources.append(table.source)
        if not len(table):
            self._notes += [*table.notes, f"{table.source or 'A table'} has no records."]
            return
        if not found.from_logger:
            table.check_rows()
        codes, names = found.tags()
        kind = found.kinds()
        when = found.times(kind)
        kind[when.time == NO_TIME] = log.GARBLED
        if found.from_logger:  # an unreadable line has no tag
            readable = np.bincount(codes[kind != log.GARBLED], minlength=len(names)) > 0
            names = [name if is_tag else "" for name, is_tag in zip(names, readable, strict=True)]
        self._transmitters += transmitters_in(found, (codes, names), kind, when.time)
        self._replacements += found.replacements()
        self._note_clock(found, when.dated)

        place, pairs = paired(found.sites(kind), found.antennas())
        places = [self._places.setdefault((table.source, *pair), len(self._places)) for pair in pairs]
        tags = [self._tags.setdefault(name, len(self._tags)) for name in names]
        own = {
            "tag": np.array(tags, np.int32)[codes],
            "time": when.time,
            "kind": kind,
            "removed": found.removed() | (kind == log.REMOVED),
            "place": np.array(places, np.int32)[place],
            "line": np.arange(1, len(table) + 1, dtype=np.int32) if table.lines is None else table.lines,
        }
        for name, values in own.items():
            self._parts[name].append(values)
        self._add_values(found)
        found.note_unused()
        self._notes += table.notes
        self._headers += [*table.columns, *table.left_out]
        self._simulated |= table.simulated
        if table.keep_case is not None:
            self._keep_case = table.keep_case

    def finish(self) -> tuple[Events, Transmitters]:
        source = listed(sorted(filter(None, self._sources)), 4) if any(self._sources) else ""
        if not self._tags:
            raise DataError(f"{source or 'The table'}: there are no records of captures or detections.")
        if len(dated := self._dated) > 1:
            raise DataError(f"{dated[True]} has dates, but {dated[False]} numbers its occasions. Give dates in both.")
        if absent := [name for name in self._wanted if name not in self._present]:
            raise unknown("column", absent[0], dict.fromkeys(self._headers), f"in {source or 'the table'}")
        self._settle_loggers()
        self._note_zones()
        values = {
            name: _joined(self._columns.pop(name), name, self._keep_case, self._notes) for name in list(self._columns)
        }
        events = Events(
            tags=np.array(list(self._tags), object),
            places=pd.DataFrame(list(self._places), columns=["file", "site", "antenna"]),
            values=values,
            dated=True in dated,
            source=source,
            simulated=self._simulated,
            notes=list(dict.fromkeys(self._notes)),
            **{name: np.concatenate(self._parts.pop(name)) for name in list(self._parts)},
        )
        events.rename(list(self._tags))
        _check_spellings(events)
        if self._replacements:
            tag_pairs.link_replaced(events, self._replacements)
        if self._paired:
            if len(self._paired) < self._count:
                events.refuse("some of the logs have two columns of tags, and some one. Give both in every file.")
            tag_pairs.link(events, named=all(self._paired))
        return events, Transmitters(events, self._transmitters)

    @property
    def _count(self) -> int:
        """The logs that have records."""
        return sum(map(len, self._zones.values()))

    def _add_values(self, found: LogColumns) -> None:
        for name in self._wanted:
            if column := found.covariate(name):
                self._present.add(name)
                self._columns[name].append(_values(found.table.values(column)))
            else:
                self._columns[name].append(Values(np.full(len(found.table), np.nan)))
        if isinstance(found, PairColumns):
            self._paired.append(found.animal is not None)
            for name, values in zip(tag_pairs.COLUMNS, found.values(), strict=True):
                self._columns[name].append(values)

    def _note_clock(self, found: LogColumns, dated: bool) -> None:
        if found.day_first is not None:
            self._unsettled[self._count] = found.name, found.day_first
        if found.from_logger and found.order:
            self._loggers_orders.add(found.order)
        self._dated[dated] = found.table.source
        self._zones[found.written_in].append(found.name)
        self._typed |= not found.is_export and found.order is not None

    def _settle_loggers(self) -> None:
        """A logger whose dates fit both orders follows the other loggers, or `date_order`, or its maker's custom.

        Beside a typed table, `date_order` is more likely to be meant for that.
        """
        if not self._unsettled:
            return
        remedy = "If that is wrong, give `date_order` (--date-order), and write typed tables' dates as 2021-04-26."
        if len(self._loggers_orders) == 1:
            (order,) = self._loggers_orders
            remedy = "So are the other readers' logs."
        elif self._date_order == "dmy" and not self._typed:
            order, remedy = "dmy", "That is as `date_order` says."
        else:
            order = "mdy"
        for part, (name, day_first) in self._unsettled.items():
            if order == "dmy":
                self._parts["time"][part] = day_first
            self._notes.append(f"No date in {name} settles their order, and they are read {ORDERS[order]}. {remedy}")

    def _note_zones(self) -> None:
        known = {_ZONES[zone]: listed(sorted(names), 3) for zone, names in self._zones.items() if zone is not None}
        for zone, names in sorted(known.items()):
            if self._conventions.zone:
                self._notes.append(f"The times in {names} were converted from {zone} to {self._conventions.zone}.")
            elif len(self._zones) > 1:
                self._notes.append(
                    f"The times in {names} are in {zone}. If the other files keep local time, give its zone as "
                    "`time_zone` (--time-zone), such as 'America/Halifax'."
                )
            elif zone == _ZONES[log.UTC]:
                self._notes.append(
                    f"The times in {names} are in UTC. For local days, or if the study's other dates are local, give "
                    "`time_zone` (--time-zone), such as 'America/Halifax'."
                )


def _values(column: pd.Series) -> Values:
    if pd.api.types.is_numeric_dtype(column):
        return Values(column.to_numpy(float))
    codes, levels = pd.factorize(column)
    return Values(np.where(codes < 0, np.nan, codes), list(map(str, levels)))


def _joined(parts: list[Values], name: str, keep_case: bool | None, notes: list[str]) -> Values:
    if all(part.levels is None for part in parts):
        return Values(np.concatenate([part.values for part in parts]))
    parts = [as_labels(part) for part in parts]
    levels = sorted({level for part in parts for level in part.levels or ()})
    column = Values(np.concatenate([relabelled(part, levels) for part in parts]), levels)
    if len(parts) == 1 or name in tag_pairs.COLUMNS:
        return column
    rows = np.bincount(column.values[~np.isnan(column.values)].astype(np.int32), minlength=len(levels))
    spelled = one_spelling(
        pd.Series(levels, dtype="str"), rows, name, keep_case
    )  # one file's may differ from another's
    notes += spelled.notes
    joined = sorted(set(spelled.labels))
    return Values(relabelled(Values(column.values, spelled.labels.tolist()), joined), joined)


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
