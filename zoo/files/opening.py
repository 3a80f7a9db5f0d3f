"""Opening a file or a DataFrame: is it a table, an event log or an .inp file, and which form of table?"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import NoReturn

import pandas as pd

from zoo.errors import DataError, listed
from zoo.files.forms import (
    read_batches,
    read_fates,
    read_histories,
    read_nests,
    read_recoveries,
    read_samples,
    read_strata,
)
from zoo.files.forms.form import Form, form_of, forms
from zoo.files.logs import headers, innovasea, loggers
from zoo.files.logs.log_columns import LogColumns
from zoo.files.logs.options import OPTIONS as LOG_OPTIONS
from zoo.files.mark import inp
from zoo.files.tables import delimited, times, workbook
from zoo.files.tables.table import NUMBER, Named, Table, from_frame, key, keys, plain
from zoo.files.tables.text import Text, TextFile
from zoo.schemas.schema import Schema

type Source = str | PathLike[str] | pd.DataFrame
type Opened = Table | LogColumns | Text  # a table, a log, or the text of an .inp file

LOG = Form("Event logs: tag,time[,site,how,...]", Schema, (), options=LOG_OPTIONS)
_SIDE_COLUMNS = {
    *("occasion", "time", "year", "day", "date", "start", "start_date", "site", "parent"),
    *("station", "station_name", "station_no", "receiver", "transmitter", "signal", "tag", "id", "tag_id_code"),
    *("batch", "colour", "color", "released"),
}


@dataclass
class Reading:
    """How to open a file."""

    OPTIONS = ("columns", "sheet", "encoding", "decimal", "date_order", "keep_case")
    named: Named = field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    keep_case: bool | None = None
    expects_log: bool = False
    has_releases: bool = False
    dead: bool = False
    fates: bool = False
    asked: Sequence[str] = ()  # the columns that the options name

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise DataError(f"decimal={self.decimal!r} is unknown. Use '.' or ','.")
        if self.date_order not in (None, *times.ORDERS):
            raise DataError(f"date_order={self.date_order!r} is unknown. Use 'dmy', 'mdy' or 'ymd'.")
        if self.keep_case not in (None, True, False):
            raise DataError(f"keep_case={self.keep_case!r} is unknown. Use True or False.")

    def form(self, header: Sequence[str]) -> Form | None:
        found, histories = keys(header, self.named), read_histories.FORMS[0]
        if headers.is_acoustic(header) or (self.expects_log and headers.is_releases(header)):
            return LOG
        if read_nests.is_nests(found):
            return read_nests.NESTS
        if read_fates.is_fates(found, self.fates):
            return read_fates.FATES
        if read_recoveries.is_matrix(header, found, self.dead):
            return read_recoveries.MATRIX
        if not self.dead and read_strata.is_strata(header):
            return read_strata.FORMS[0]
        is_marks = (
            self.has_releases and found.intersection(read_batches.MARKS) and not headers.is_log(header, self.named)
        )
        if is_marks or read_batches.is_typed(found):
            return read_batches.FORMS[0]
        if read_samples.is_samples(found) and (
            "catch" in self.named or not read_histories.has_occasion_columns(header)
        ):
            return read_samples.FORMS[0]
        form = histories if "ch" in found else form_of(found)
        if form is not histories and headers.is_log(header, self.named):
            rival = (form and len(found & set(form.columns)) > 2) or read_histories.has_occasion_columns(header, 3)
            if self.expects_log or not rival:
                return LOG
        if form and (len(header) > 2 or "batch" not in found):
            return form
        return histories if read_histories.has_occasion_columns(header) else None

    def open(self, source: Source) -> Opened:
        if isinstance(source, pd.DataFrame):
            table = self._prepared(from_frame(source))
        elif workbook.is_workbook(Path(source)):
            table = self._from_workbook(Path(source), self.sheet, self._table)
        else:
            text = TextFile(Path(source), self.encoding)
            if self.sheet is not None:
                text.refuse("leave out `sheet`: this is text, not a workbook.")
            if inp.looks_like_inp(text.glimpse):
                return text
            if (detections := loggers.from_text(text)) is not None:
                detections.date_order = detections.date_order or self.date_order
                detections.keep_case = self.keep_case
                return LogColumns(detections, from_logger=True)
            found = self._table(text)
            if found is None and text.path.suffix.lower() == ".inp":
                return text
            table = found if found is not None else _no_header(text)
        return LogColumns(table) if self.form(table.header) is LOG else table

    def side_table(self, path: Path) -> Table:
        """A file of occasions, sites or downtime."""

        def is_header(row: Sequence[str]) -> bool:
            return not any(re.match(rf"{NUMBER}(\W|$)|sep=", cell) for cell in row)

        def parse(text: Text) -> Table | None:
            known = delimited.from_text(text, lambda row: is_header(row) and bool(set(map(key, row)) & _SIDE_COLUMNS))
            return delimited.from_text(text, is_header) if known is None else known

        if workbook.is_workbook(path):
            table: Table | None = self._from_workbook(path, None, parse)
        else:
            table = parse(TextFile(path, self.encoding))
        if table is None:
            raise DataError(f"{path.name} has no header. Name its columns, such as year,flood or site,start,end.")
        table.decimal, table.date_order, table.keep_case = self.decimal, self.date_order, self.keep_case
        table.check_rows()
        return table

    def _table(self, text: Text) -> Table | None:
        text = innovasea.evened(text)
        table = read_batches.without_header(text)
        if table is None:
            table = read_strata.without_header(text)
        if table is None:
            table = delimited.from_text(
                text, lambda header: self.form(header) is not None, lambda header: headers.needed(header, self.asked)
            )
        return None if table is None else self._prepared(table)

    def _prepared(self, table: Table) -> Table:
        table.named, table.decimal, table.date_order = self.named, self.decimal, self.date_order
        declared = table.declared.pop("keep_case", None)
        table.keep_case = True if declared and self.keep_case is None else self.keep_case
        return table

    def _from_workbook(self, path: Path, sheet: str | None, parse: Callable[[Text], Table | None]) -> Table:
        found: dict[str, Table | DataError] = {}
        texts = []
        for text in workbook.sheets(path, sheet):
            texts.append(text)
            try:
                if (table := parse(text)) is not None:
                    found[text.title] = table
            except DataError as error:
                found[text.title] = error
        if len(found) > 1:
            raise DataError(f"{path.name} has data on the sheets {listed(found)}. Say which with `sheet` (--sheet).")
        if not found:
            filled = [text for text in texts if text.head.strip()]
            if len(filled) > 1:
                _no_known_sheet(path, filled)
            _no_header((filled or texts)[0])
        (only,) = found.values()
        if isinstance(only, DataError):
            raise only
        only.pointed = {name for name in only.columns if _has_no_commas(only, name)}
        return only


def _has_no_commas(table: Table, name: str) -> bool:
    """A workbook's numbers arrive with points, whatever mark its text cells have."""
    return not table.columns[name].distinct[1].str.contains(",", regex=False).any()


def _no_known_sheet(path: Path, sheets: Sequence[workbook.Sheet]) -> NoReturn:
    def top(sheet: workbook.Sheet) -> str:
        """The first of the fullest rows, so that a title is passed over."""
        rows = ([cell[:30] for cell in row if cell] for *_, row in delimited.first_rows(sheet, "\t", most=10))
        fullest: list[str] = max(rows, key=len, default=[])
        return f"{sheet.title} ({listed(fullest, 8)})"

    raise DataError(
        f"{path.name}: no known header on any sheet. The sheets and their headers are {listed(map(top, sheets))}. Say "
        f"which holds the data with `sheet` (--sheet). {known_forms()}"
    )


def _no_header(text: Text) -> NoReturn:
    top = next((line for line in text.head.split("\n", 50) if line.strip() and line[0] != "#"), "")
    words = {plain(word) for word in re.split(r"[,;\t]", top.replace('"', ""))}
    if not top:
        text.refuse("no known header: the file is empty. Export it again.")
    if {"parent", "child"} <= words:
        text.refuse("this is a table of sites, with no animals. Give it beside an event log, as `sites` (--sites).")
    text.refuse(f"no known header; the file begins {top[:80]!r}. {known_forms()}")


def known_forms() -> str:
    return (
        f"The forms are: {'. '.join(form.plain for form in (*forms(), LOG))}. If the columns have other names, give "
        "them as in columns={'ch': 'pattern'} (--column ch=pattern)."
    )
