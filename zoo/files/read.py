"""``zoo.read``: finds a file's form and schema, and hands it to that reader."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from zoo.errors import DataError, listed
from zoo.files.forms import read_batches, read_histories
from zoo.files.forms.form import Form, form_of, forms
from zoo.files.logs import loggers, reader
from zoo.files.logs.log_columns import LogColumns, is_log
from zoo.files.mark import inp
from zoo.files.tables import delimited, times, workbook
from zoo.files.tables.table import NUMBER, Named, Table, from_frame, key, keys, plain
from zoo.files.tables.text import Text, TextFile
from zoo.schemas.schema import Schema, keep_call

type Source = str | PathLike[str] | pd.DataFrame

_LOG = Form("Event logs: tag,time[,site,how,...]", Schema, (), options=reader.OPTIONS)
_SIDE_COLUMNS = {"occasion", "time", "year", "day", "date", "start", "start_date", "site", "parent"}


def read(
    source: Source | Sequence[Source],
    *,
    groups: Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    occasions: Any = None,
    intervals: Sequence[float] | None = None,
    tags: int | str | None = None,
    antenna: bool | None = None,
    states: Any = None,
    columns: Named | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    period: str | None = None,
    between: tuple[Any, Any] | None = None,
    sites: Any = None,
    downtime: Any = None,
    how: Mapping[str, str] | None = None,
    varying: Sequence[str] | None = None,
    test_tags: Any = None,
    marked_before: Any = None,
    telemetry: bool = False,
) -> Any:
    """Reads a DataFrame, a text table, a workbook, a MARK .inp file or event logs. The columns tell the schema.

    groups: the names of an .inp file's count columns.
    covariates: the names of an .inp file's other columns; or the columns of a log that describe the animal.
    occasions: the occasions' labels, or a table (or its file) of their covariates; for a log, their start and end.
    intervals: the time from each occasion to the next; 0 within a session.
    tags: 2 for two characters an occasion, one for each tag; "count" for one digit, the number of tags.
    antenna: two characters an occasion, caught and heard. For a log, False counts antenna reads as captures.
    states: the state codes in their order. For a log, a column, or its bins such as {"length": [200, 250]}.
    columns: the file's names for our columns, such as {"ch": "pattern", "freq": "n"}.
    sheet: which sheet of a workbook.
    encoding, decimal, date_order: the code page, decimal mark and "dmy" or "mdy", where the file doesn't settle them.

    For event logs, of which `source` may list several:

    period: "year", "month", "week", "day", or such as "3 months".
    between: the study's first and last day.
    sites: the sites to use, or {group: members}. Without `period` or windows they are the occasions, in order.
    downtime: a table (or its file) of site, start and end.
    how: what the log's own words mean, such as {"seine": "capture"}.
    varying: the columns that give an animal a value on each occasion, such as its length.
    test_tags: tags to set aside, beside those that begin 3E7.
    marked_before: the tags marked before the log begins, or True for all that have no marking in it.
    telemetry: make daily counts at a site, not histories.
    """
    given = {name: value for name, value in locals().items() if value is not None and name != "source"}
    given = {name: value for name, value in given.items() if value is not False or name == "antenna"}
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources or not all(isinstance(each, str | PathLike | pd.DataFrame) for each in sources):
        raise DataError(f"Can't read this {type(source).__name__}. Give a file's path, a DataFrame, or a list of them.")
    options = {name: value for name, value in given.items() if name not in Reading.OPTIONS}
    reading = Reading(
        _named(columns), sheet, encoding, decimal, date_order, bool(set(options) & set(reader.OWN_OPTIONS))
    )
    for name, value in options.items():
        if name in ("groups", "covariates", "varying") and isinstance(value, str):
            options[name] = [word.strip() for word in value.split(",")]
        elif name in ("occasions", "downtime", "sites") and _is_path(value, name):
            options[name] = reading.side_table(Path(value))
        elif name in ("test_tags", "marked_before") and _is_path(value, name):
            options[name] = Path(value)
    data = _read(sources, reading, options)
    shown = [_shown(source), *(f"{name}={_shown(value)}" for name, value in given.items())]
    keep_call(data, f"zoo.read({', '.join(shown)})")
    return data


def _read(sources: Sequence[Any], reading: "Reading", options: dict[str, Any]) -> Schema:
    files = [Path(each).resolve() for each in sources if not isinstance(each, pd.DataFrame)]
    if len(set(files)) < len(files):
        raise DataError(f"{next(file.name for file in files if files.count(file) > 1)} is given twice. Give it once.")
    opened: list[Any] = [reading.open(sources[0])]  # a list, so that a large log can be let go of
    if isinstance(opened[0], LogColumns):
        _check_options(opened[0].table.source, options, reader.OPTIONS)
        return reader.from_logs(_logs(opened, sources[1:], reading), reading.date_order, options)
    found: Table | Text = opened.pop()
    name = found.name if isinstance(found, Text) else found.source
    if len(sources) > 1:
        raise DataError(f"{name or 'The table'} is not an event log, and only logs can be read several at once.")
    if isinstance(options.get("occasions"), Table):
        options["occasions"] = options["occasions"].covariates(())
    if options.get("antenna") is False:
        del options["antenna"]
    if isinstance(found, Text):
        _check_options(name, {**options, **({"columns": 1} if reading.named else {})}, inp.OPTIONS)
        return inp.from_text(found, reading.decimal, **options)
    found.check_named()
    form = read_batches.MATRIX if read_batches.is_matrix(found) else reading.form(list(found.columns))
    if form is None:
        found.refuse(f"the columns {listed(found.columns)} are none of the known forms. {_forms()}")
    options = found.declared | options
    _check_options(name, options, form.options)
    return form.read(found, **options)


def _logs(opened: list[Any], others: Sequence[Any], reading: "Reading") -> Iterator[LogColumns]:
    unmatched = set(reading.named)
    for source in chain([None], others):
        opened = opened or [reading.open(source)]
        if not isinstance(opened[0], LogColumns):
            name = opened[0].name if isinstance(opened[0], Text) else opened[0].source
            raise DataError(f"{name or 'The table'} is not an event log, and only logs can be read several at once.")
        if not others:
            opened[0].table.check_named()
        unmatched -= {ours for ours, theirs in reading.named.items() if theirs is None or opened[0].table.given(ours)}
        yield opened.pop()
    if unmatched:
        raise DataError(f"None of the files has the column {reading.named[min(unmatched)]!r}, which `columns` names.")


@dataclass
class Reading:
    """How to open a file."""

    OPTIONS = ("columns", "sheet", "encoding", "decimal", "date_order")
    named: Named = field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    expects_log: bool = False

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise DataError(f"decimal={self.decimal!r} is unknown. Use '.' or ','.")
        if self.date_order not in (None, *times.ORDERS):
            raise DataError(f"date_order={self.date_order!r} is unknown. Use 'dmy', 'mdy' or 'ymd'.")

    def form(self, header: Sequence[str]) -> Form | None:
        found, histories = keys(header, self.named), read_histories.FORMS[0]
        form = histories if "ch" in found else form_of(found)
        if form is not histories and is_log(header, self.named):
            rival = (form and len(found & set(form.columns)) > 2) or read_histories.has_occasion_columns(header, 3)
            if self.expects_log or not rival:
                return _LOG
        if form and (len(header) > 2 or "batch" not in found):
            return form
        return histories if read_histories.has_occasion_columns(header) else None

    def open(self, source: Any) -> Table | LogColumns | Text:
        """A table, a log, or the text of an .inp file."""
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
                return LogColumns(detections, from_logger=True)
            found = self._table(text)
            if found is None and text.path.suffix.lower() == ".inp":
                return text
            table = found if found is not None else _no_header(text)
        return LogColumns(table) if self.form(list(table.columns)) is _LOG else table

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
        table.decimal, table.date_order = self.decimal, self.date_order
        table.check_rows()
        return table

    def _table(self, text: Text) -> Table | None:
        table = read_batches.without_header(text)
        if table is None:
            table = delimited.from_text(text, lambda header: self.form(header) is not None)
        return None if table is None else self._prepared(table)

    def _prepared(self, table: Table) -> Table:
        table.named, table.decimal, table.date_order = self.named, self.decimal, self.date_order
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
            _no_header(max(texts, key=lambda text: len(text.head)))
        (only,) = found.values()
        if isinstance(only, DataError):
            raise only
        only.pointed = {name for name in only.columns if _has_no_commas(only, name)}
        return only


def _has_no_commas(table: Table, name: str) -> bool:
    """A workbook's numbers arrive with points, whatever mark its text cells have."""
    return not table.columns[name].distinct[1].str.contains(",", regex=False).any()


def _no_header(text: Text) -> Table:
    top = next((line for line in text.head.split("\n", 50) if line.strip() and line[0] != "#"), "")
    words = {plain(word) for word in re.split(r"[,;\t]", top.replace('"', ""))}
    if not top:
        text.refuse("no known header: the file is empty. Export it again.")
    if {"parent", "child"} <= words:
        text.refuse("this is a table of sites, with no animals. Give it beside an event log, as `sites` (--sites).")
    text.refuse(f"no known header; the file begins {top[:80]!r}. {_forms()}")


def _forms() -> str:
    return (
        f"The forms are: {'. '.join(form.plain for form in (*forms(), _LOG))}. If the columns have other names, give "
        "them as in columns={'ch': 'pattern'} (--column ch=pattern)."
    )


def _check_options(source: str, options: Mapping[str, Any], takes: Sequence[str]) -> None:
    for name in options:
        if name not in takes:
            reason = "they have no use for it"
            if name in ("groups", "covariates"):
                reason = "it names the columns of an .inp file, and a table has its header"
            elif name in reader.OWN_OPTIONS:
                reason = "it is for event logs, which have the columns tag and time"
            raise DataError(f"{source or 'The table'}: leave out `{name}` for these data: {reason}.")


def _named(columns: Named | None) -> Named:
    if not isinstance(columns or {}, Mapping):
        raise DataError("`columns` maps our names to the file's, such as {'ch': 'pattern'}.")
    return {"id" if key(ours) == "tag" else key(ours): theirs for ours, theirs in (columns or {}).items()}


def _is_path(value: Any, option: str) -> bool:
    if isinstance(value, str) and option in ("sites", "test_tags", "marked_before"):  # or one site, or one tag
        return bool(re.search(r"\.(csv|tsv|txt|xlsx?|ods)$", value, re.IGNORECASE))
    return isinstance(value, str | PathLike)


def _shown(value: Any) -> str:
    """An argument as it would be typed, without the folders of its files."""
    if isinstance(value, PathLike) or (isinstance(value, str) and re.search(r"[/\\].*\.\w{2,4}$", value)):
        return repr(Path(value).name)
    if isinstance(value, list) and len(value) <= 100:
        return f"[{', '.join(map(_shown, value))}]"
    return text if len(text := repr(value)) < 2000 and "\n" not in text else f"<{type(value).__name__}>"
