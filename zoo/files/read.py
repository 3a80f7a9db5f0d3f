"""``zoo.read``: finds a file's form and schema, and hands it to that reader."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from zoo.errors import DataError, listed
from zoo.files.forms import read_batches, read_strata
from zoo.files.logs import options as log_options
from zoo.files.logs.log_columns import LogColumns
from zoo.files.mark import inp
from zoo.files.mark.groups import GroupNames
from zoo.files.opening import Opened, Reading, Source, known_forms
from zoo.files.tables.table import Named, Table, key
from zoo.files.tables.text import Text
from zoo.schemas.schema import Occasions, Schema, Study, keep_call, keep_note

type Day = str | int | date
type Rows = Source | Mapping[str, object] | Iterable[object]  # a file, a table, or its rows
type Options = dict[str, Any]  # those that were given, by name; the reader that takes one checks it

_LISTS = ("groups", "covariates", "varying")  # may be typed as "a,b"
_SIDE_TABLES = ("groups", "occasions", "downtime", "sites", "releases", "deployments")  # may be the file of a table
_TAG_LISTS = ("test_tags", "marked_before")  # may be a file of tags


def read(
    source: Source | Sequence[Source],
    *,
    groups: GroupNames | Source | None = None,
    covariates: Sequence[str] | None = None,
    occasions: Occasions | Source | None = None,
    intervals: Sequence[float] | None = None,
    tags: int | str | None = None,
    retagged: bool = False,
    antenna: bool | None = None,
    states: str | Sequence[str] | Mapping[str, object] | None = None,
    dead: bool = False,
    fates: bool = False,
    releases: Rows | None = None,
    columns: Named | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    keep_case: bool | None = None,
    period: str | None = None,
    between: tuple[Day | None, Day | None] | None = None,
    sites: Rows | None = None,
    downtime: Rows | None = None,
    how: Mapping[str, str] | None = None,
    varying: Sequence[str] | None = None,
    test_tags: Rows | None = None,
    marked_before: Rows | bool | None = None,
    telemetry: bool = False,
    deployments: Rows | None = None,
    tag_life: float | str | None = None,
    false_detections: float | str | None = None,
    time_zone: str | None = None,
) -> Any:
    """Reads a DataFrame, a text table, a workbook, a MARK .inp file or event logs. The columns tell the schema.

    groups: the names of an .inp file's count columns; or for crossed groups, each factor's label for each column,
        as in {"sex": ["m", "m", "f", "f"], "site": ["A", "B", "A", "B"]}, or a table (or its file) of them.
    covariates: the names of an .inp file's other columns; or the columns of a log that describe the animal.
    occasions: the occasions' labels, or a table (or its file) of their covariates; for a log, their start and end.
    intervals: the time from each occasion to the next; 0 within a session.
    tags: 2 for two characters an occasion, one for each tag; "count" for one digit, the number of tags.
    retagged: with two tags, every recaptured animal that lacked a tag was given a new one.
    antenna: two characters an occasion, caught and heard. For a log, False counts antenna reads as captures.
    states: the state codes in their order. For a log, a column, or its bins such as {"length": [200, 250]}.
    dead: two characters an occasion, caught alive and found dead after it; or a recovery matrix; or use a log's deaths.
    fates: known fates: two characters an interval, watched and died; or a table of start, end and fate, which takes
        `period` and `how` too.
    releases: a table (or its file). For batch marks, each batch and the number released, with its date if need be;
        for a log, each tag and its time of release, and perhaps its tag_life.
    columns: the file's names for our columns, such as {"ch": "pattern", "freq": "n"}.
    sheet: which sheet of a workbook.
    encoding, decimal, date_order: the code page, decimal mark and "dmy" or "mdy", where the file doesn't settle them.
    keep_case: True keeps female and Female apart; False also joins short codes, such as f and F.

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
    deployments: a table (or its file) of receiver, station, start and end.
    tag_life: the days for which a transmitter works after its release.
    false_detections: sets aside a detection with no other of its tag on its receiver within this time: "1 hour".
    time_zone: the study's, such as "America/Halifax". Exports in UTC or PST are converted to it.
    """
    given = {name: value for name, value in locals().items() if value is not None and name != "source"}
    given = {name: value for name, value in given.items() if value is not False or name in ("antenna", "keep_case")}
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources or not all(isinstance(each, str | PathLike | pd.DataFrame) for each in sources):
        raise DataError(f"Can't read this {type(source).__name__}. Give a file's path, a DataFrame, or a list of them.")
    options = {name: value for name, value in given.items() if name not in Reading.OPTIONS}
    reading = Reading(
        _named(columns),
        sheet,
        encoding,
        decimal,
        date_order,
        keep_case,
        expects_log=len(sources) > 1 or not (set(options) - {"releases"}).isdisjoint(log_options.OWN_OPTIONS),
        has_releases=releases is not None,
        dead=dead,
        fates=fates,
        asked=_columns_in(covariates, varying, states, *_named(columns).values()),
    )
    options = {name: _resolved(name, value, reading) for name, value in options.items()}
    data = _read(sources, reading, options)
    _note_intervals(data, options.get("occasions"))
    shown = [_shown(source), *(f"{name}={_shown(value)}" for name, value in given.items())]
    keep_call(data, f"zoo.read({', '.join(shown)})")
    return data


def _resolved(option: str, value: object, reading: Reading) -> object:
    """An option as the readers take it: a list typed as text is split, and a table's file is opened."""
    if isinstance(value, str | PathLike) and _is_path(value, option):
        return Path(value) if option in _TAG_LISTS else reading.side_table(Path(value))
    if option in _LISTS and isinstance(value, str):
        return [word.strip() for word in value.split(",")]
    return value


def _read(sources: Sequence[Source], reading: Reading, options: Options) -> Schema:
    files = [Path(each).resolve() for each in sources if not isinstance(each, pd.DataFrame)]
    if len(set(files)) < len(files):
        raise DataError(f"{next(file.name for file in files if files.count(file) > 1)} is given twice. Give it once.")
    opened = [reading.open(sources[0])]  # a list, so that a large log can be let go of
    if isinstance(opened[0], LogColumns):
        from zoo.files.logs import reader  # a dozen modules, which a table has no use for

        _check_options(opened[0].table.source, options, log_options.OPTIONS)
        return reader.from_logs(_logs(opened, sources[1:], reading), reading.date_order, options)
    found = opened[0]
    if len(sources) > 1:
        _refuse_among_logs(found)
    if isinstance(options.get("occasions"), Table):
        options["occasions"] = options["occasions"].covariates(())
    if isinstance(groups := options.get("groups"), Table):
        options["groups"] = {name: groups.labels(name) for name in groups.columns}
    if options.get("antenna") is False:
        del options["antenna"]
    if isinstance(found, Text):
        _check_options(found.name, [*options, "columns"] if reading.named else options, inp.OPTIONS)
        return inp.from_text(found, reading.decimal, **options)
    return _from_table(found, reading, options)


def _from_table(table: Table, reading: Reading, options: Options) -> Schema:
    table.check_named()
    form = read_batches.MATRIX if read_batches.is_matrix(table) else reading.form(table.header)
    if read_strata.is_matrix(table):
        form = read_strata.MATRIX
    if form is None:
        table.refuse(f"the columns {listed(table.columns)} are none of the known forms. {known_forms()}")
    table.refuse_twins(name for name in table.twins if re.search(r"\d", name))  # they may be occasions
    options = table.declared | options
    _check_options(table.source, options, form.options)
    return form.read(table, **options)


def _logs(opened: list[Opened], others: Sequence[Source], reading: Reading) -> Iterator[LogColumns]:
    """One log at a time, starting with the one that is open. No name here holds a log while the next is read."""
    unmatched = set(reading.named)

    def checked(found: Opened) -> LogColumns:
        if not isinstance(found, LogColumns):
            _refuse_among_logs(found)
        if not others:
            found.table.check_named()
        matched = (ours for ours, theirs in reading.named.items() if theirs is None or found.table.given(ours))
        unmatched.difference_update(matched)
        return found

    yield checked(opened.pop())
    for source in others:
        yield checked(reading.open(source))
    if unmatched:
        raise DataError(f"None of the files has the column {reading.named[min(unmatched)]!r}, which `columns` names.")


def _note_intervals(data: Schema, occasions: object) -> None:
    """``occasion_table`` gives an empty last row to a table of covariates that is one row short."""
    if not isinstance(data, Study) or not isinstance(occasions, Table | pd.DataFrame | Mapping):
        return
    rows = np.size(next(iter(occasions.values()), ())) if isinstance(occasions, Mapping) else len(occasions)
    if rows == data.n_occasions - 1 and len(data.occasions.columns) and data.occasions.iloc[-1].isna().all():
        keep_note(
            data,
            f"`occasions` has {rows} rows for {data.n_occasions} occasions, so they are taken for the intervals: each "
            "row goes with the occasion at its start, and the last occasion has no values.",
        )


def _refuse_among_logs(found: Table | Text) -> NoReturn:
    name = found.name if isinstance(found, Text) else found.source
    raise DataError(f"{name or 'The table'} is not an event log, and only logs can be read several at once.")


def _check_options(source: str, options: Iterable[str], takes: Sequence[str]) -> None:
    for name in options:
        if name not in takes:
            reason = "they have no use for it"
            if name in ("groups", "covariates"):
                reason = "it names the columns of an .inp file, and a table has its header"
            elif name in log_options.OWN_OPTIONS:
                reason = "it is for event logs, which have the columns tag and time"
            raise DataError(f"{source or 'The table'}: leave out `{name}` for these data: {reason}.")


def _named(columns: Named | None) -> Named:
    if not isinstance(columns or {}, Mapping):
        raise DataError("`columns` maps our names to the file's, such as {'ch': 'pattern'}.")
    return {"id" if key(ours) == "tag" else key(ours): theirs for ours, theirs in (columns or {}).items()}


def _columns_in(*options: object) -> list[str]:
    """The names in options that are a name, several with commas, a list, or a mapping from names."""
    parts = (option.split(",") if isinstance(option, str) else option for option in options)
    return [str(name).strip() for part in parts if isinstance(part, Iterable) for name in part]


def _is_path(value: str | PathLike[str], option: str) -> bool:
    if isinstance(value, str) and option in ("groups", "sites", *_TAG_LISTS):  # or a name
        return bool(re.search(r"\.(csv|tsv|txt|xlsx?|ods)$", value, re.IGNORECASE))
    return option in (*_SIDE_TABLES, *_TAG_LISTS)


def _shown(value: object) -> str:
    """An argument as it would be typed, without the folders of its files."""
    if isinstance(value, PathLike) or (isinstance(value, str) and re.search(r"[/\\].*\.\w{2,4}$", value)):
        return repr(Path(value).name)
    if isinstance(value, list) and len(value) <= 100:
        return f"[{', '.join(map(_shown, value))}]"
    return text if len(text := repr(value)) < 2000 and "\n" not in text else f"<{type(value).__name__}>"
