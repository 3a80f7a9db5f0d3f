"""The columns of acoustic telemetry: the detections of VUE, Fathom, glatos, OTN and actel, and tables of releases."""

import re
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from zoo.files.logs import headers
from zoo.files.logs.labels import Labels, first_given, paired
from zoo.files.logs.log_columns import HEARD, MARK, UTC, LogColumns
from zoo.files.logs.transmitters import Transmitter
from zoo.files.tables.column import Column
from zoo.files.tables.side_tables import duration
from zoo.files.tables.table import MISSING, Table, plain
from zoo.files.tables.tags import TAG_COLUMNS
from zoo.files.tables.times import NO_TIME


class TransmitterColumns(LogColumns):
    """A transmitter has one column, or one for its code space and one for its signal. Its animal may have another."""

    @cached_property
    def animal(self) -> str | None:
        return self.find("id")

    @cached_property
    def codes(self) -> Labels | None:
        whole, signal = self.find(*headers.CODES), self.find(*headers.SIGNALS)
        space = self.find(*headers.CODE_SPACES)
        if space and not (whole or signal) and not self.table.given("id"):  # VUE's first format has the signal as ID
            signal = next((name for name in self.table.columns if plain(name) == "id"), None)
        if signal and space:
            rows, pairs = paired(self.codes_in(space), self.codes_in(signal))
            return rows, [_full_code(*pair) for pair in pairs]
        name = whole or signal or self.find(*TAG_COLUMNS)
        return self.codes_in(name) if name else None

    def tags(self) -> Labels:
        if self.animal is None:
            return self.codes or super().tags()
        return first_given(self.codes_in(self.animal), self.codes)

    def replacements(self) -> list[tuple[str, str]]:
        return []

    def how_column(self) -> str | None:
        return self.find(*headers.HOW)


class DetectionColumns(TransmitterColumns):
    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self.is_export, self.written_in = True, UTC

    @cached_property
    def animal(self) -> str | None:
        """Fathom's ID is the signal. Where OTN hasn't matched tags to animals, catalogNumber numbers the records."""
        if self.table.given("id"):
            return self.find("id")
        name = self.find("id", "catalog_number") if self.table.find("tag_name") else self.find("id")
        return None if name and plain(name) == "id" and self.codes else name

    @cached_property
    def site(self) -> str | None:
        return self.find("site", *headers.STATIONS)

    @cached_property
    def receiver(self) -> str | None:
        return self.find(*headers.RECEIVERS)

    def time_columns(self) -> tuple[str, str | None]:
        if self.table.given("time") or self.table.given("date"):
            self.written_in = None
            return super().time_columns()
        if name := self.find(*headers.UTC_TIMES, "timestamp"):
            return name, self.find("time(utc)")
        self.written_in = None
        return super().time_columns()

    def usual_kinds(self) -> np.ndarray:
        """OTN gives each release as a detection on the receiver 'release'."""
        rows, receivers = self.labels(self.receiver)
        return np.array([MARK if name.lower() == "release" else HEARD for name in receivers], np.int8)[rows]

    def sites(self, kinds: np.ndarray) -> Labels:
        return first_given(self.labels(self.site), self.labels(self.receiver))

    def antennas(self) -> Labels:
        return self.labels(self.receiver)


class ReleaseColumns(TransmitterColumns):
    """A table of releases: the user's own, actel's biometrics, or OTN's tagging sheet."""

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self.written_in = UTC if table.find("utc_release_date_time") else None

    @cached_property
    def site(self) -> str | None:
        return self.find("site", *headers.RELEASE_SITES, *headers.SITES)

    def time_columns(self) -> tuple[str, str | None]:
        name = self.find(*headers.RELEASE_TIMES, "date_released", "tagging_date")
        return (name, self.find("release_time", "time")) if name else super().time_columns()

    def usual_kinds(self) -> np.ndarray:
        return np.full(len(self.table), MARK, np.int8)


def transmitters_in(found: LogColumns, tags: Labels, kinds: np.ndarray, time: np.ndarray) -> list[Transmitter]:
    """What a log says of transmitters: whose each is, and when it was released and for how long."""
    life = found.find(*headers.LIVES)
    if not (life or isinstance(found, TransmitterColumns)):
        return []
    codes = (found.codes if isinstance(found, TransmitterColumns) else None) or tags
    carried = found.find(*headers.RELEASE_TIMES) if isinstance(found, DetectionColumns) else None
    first_of_pair = ~pd.Series(paired(tags, codes)[0], copy=False).duplicated().to_numpy()
    rows = np.flatnonzero((kinds == MARK) | (first_of_pair & isinstance(found, DetectionColumns)))
    if not len(rows):
        return []
    released = np.where(kinds[rows] == MARK, time[rows], NO_TIME)
    if carried:
        released = found.further_times(_rows_of(found.table, rows, carried), carried)
    places, names = found.labels(found.find(*headers.RELEASE_SITES))
    return [
        Transmitter(code, tags[1][tags[0][row]], int(when), _life(found.table, life, row), names[places[row]])
        for row, when in zip(rows.tolist(), released, strict=True)
        for code in codes[1][codes[0][row]].split("|")  # as actel lists the signals of a tag with several sensors
    ]


def _full_code(space: str, signals: str) -> str:
    signals = re.sub(r"\.0$|[,.\s](?=\d{3}$)", "", signals)  # as a spreadsheet may write 10101
    if not (space and signals):
        return signals
    return "|".join(signal if signal.startswith(f"{space}-") else f"{space}-{signal}" for signal in signals.split("|"))


def _rows_of(table: Table, rows: np.ndarray, name: str) -> Table:
    codes, values = table.columns[name].distinct
    lines = None if table.lines is None else table.lines[rows]
    return replace(table, columns={name: Column.of(values.take(codes[rows]).tolist())}, lines=lines)


def _life(table: Table, name: str | None, row: int) -> int | None:
    if name is None:
        return None
    codes, values = table.columns[name].distinct
    text = values.iloc[codes[row]]
    if text.lower() in MISSING:
        return None
    return duration(text, "day") or table.refuse(
        f"column {name!r} is {text[:40]!r}. Write the transmitter's life in days, or leave it empty.", row
    )
