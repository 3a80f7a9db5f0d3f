"""Dates and times, as milliseconds since 1970 on the clock that the file uses."""

import calendar
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import NoReturn
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from zoo.arrays import first
from zoo.errors import DataError
from zoo.files.tables.column import Column
from zoo.files.tables.table import MISSING, NUMBER, Table

HOUR = 3_600_000
DAY = 24 * HOUR
NO_TIME, NEVER = np.iinfo(np.int64).min, np.iinfo(np.int64).max
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
DATE = re.compile(r"\d{1,4}[-/.](?:\d{1,2}|[A-Za-z]{3})[-/.]\d{2,4}|\d{4}[-/.]\d\d?[-/.]\d", re.ASCII)
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_PARTS = re.compile(r"(\w{1,9}?)(?:st|nd|rd|th)?[-/., ]+(\w{1,9}?)(?:st|nd|rd|th)?[-/., ]+(\d{1,4})\.?", re.ASCII)
_HOUR = re.compile(r"(.{1,40}?)[ T_,]+([01]?\d|2[0-3]):", re.ASCII)
_AFTER_HOUR = (
    r"^(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d{1,9})?))? *(?P<half>[AaPp]\.?[Mm]\.?)? *"
    r"(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$"
)


class UnsettledOrder(DataError):
    """Every date can be read both day first and month first."""


@dataclass(frozen=True)
class Clocks:
    """The zone that a column is known to be written in, as hours east of UTC, and the zone to give its times in."""

    written: int | None = None
    wanted: ZoneInfo | None = None


AS_WRITTEN = Clocks()


@dataclass
class Times:
    time: np.ndarray  # NO_TIME where there is none
    has_clock: np.ndarray
    dated: bool = True  # if not, the column numbers its occasions, days or years, and each counts as a DAY
    order: str | None = None  # of day and month, where it mattered

    @property
    def end(self) -> np.ndarray:
        """Just after each time: a date without a clock lasts all day."""
        return self.time + np.where(self.has_clock, 1, DAY)


def parse(
    table: Table,
    name: str,
    clock: str | None = None,
    *,
    required: bool = True,
    lenient: bool = False,
    clocks: Clocks = AS_WRITTEN,
) -> Times:
    """Column ``name``, with the time of day in ``clock`` if that is apart. ``lenient`` lets unreadable cells pass."""
    column = table.columns[name]
    if re.fullmatch(NUMBER, column[0].replace(",", ".")) and not re.fullmatch(r"(19|20)\d{6}", column[0]):
        return _numbered(table, name)
    cells = _split_at_hour(_joined(column, _with_colons(table.columns[clock]) if clock else None))
    codes, heads = cells.heads.distinct
    hours = [_HOUR.fullmatch(text) for text in heads]
    dates = [found[1] if found else text for found, text in zip(hours, heads, strict=True)]
    day, order = _days(table, name, dates, codes, lenient)

    hour = np.array([int(found[2]) if found else -1 for found in hours], np.int8)[codes]
    has_clock = hour >= 0
    wrong = (day == NO_TIME)[codes] | (has_clock & (cells.past < 0)) | ((cells.half >= 0) & (hour > 12))
    hour = np.where(cells.half >= 0, hour % 12 + 12 * cells.half, hour)
    time = np.where(day == NO_TIME, 0, day * DAY)[codes]
    time += np.where(has_clock, hour.astype(np.int32) * HOUR + cells.past, 0)
    is_empty = heads.str.lower().isin(MISSING).to_numpy()[codes]
    if not lenient and (bad := first(wrong if required else wrong & ~is_empty)):
        _refuse_cell(table, name, clock, *bad)

    if clocks.wanted is None:
        _check_zones(table, name, set(cells.zones) - {""})
    else:
        _convert(time, has_clock & ~wrong, cells, clocks)
    time[wrong] = NO_TIME
    return Times(time, has_clock, order=order)


@dataclass
class _Cells:
    """Times cut after the hour. Up to there few values are distinct, and are parsed one by one; the rest is digits."""

    heads: Column
    past: np.ndarray  # milliseconds past the hour, or -1
    half: np.ndarray  # 0 for AM, 1 for PM, or -1
    zone: np.ndarray  # an index into ``zones``
    zones: list[str]


def _split_at_hour(blocks: Iterator[pa.Array]) -> _Cells:
    heads, zones = Column(), Column()
    within, halves = [], []
    for block in blocks:
        halved = pc.split_pattern(pc.binary_join_element_wise(block, "", ":"), ":", max_splits=1)
        head, tail = pc.list_element(halved, 0), pc.utf8_slice_codeunits(pc.list_element(halved, 1), 0, -1)
        heads.append(pc.if_else(pc.equal(tail, ""), head, pc.binary_join_element_wise(head, "", ":")))
        tails = pc.dictionary_encode(tail)
        of_row = tails.indices.to_numpy()
        minute, second, half, zone = pc.extract_regex(tails.dictionary, _AFTER_HOUR).flatten()
        past = np.nan_to_num(np.round(60_000 * _floats(minute) + 1000 * _floats(second)), nan=-1).astype(np.int32)
        noon = pc.fill_null(pc.index_in(pc.utf8_lower(pc.utf8_slice_codeunits(half, 0, 1)), pa.array(["a", "p"])), -1)
        within.append(past[of_row])
        halves.append(noon.to_numpy().astype(np.int8)[of_row])
        zones.append(pc.fill_null(zone, "").take(tails.indices))
    zone, names = zones.distinct
    return _Cells(heads, np.concatenate(within), np.concatenate(halves), zone, names.tolist())


def _with_colons(clocks: Column) -> Column:
    """0930 as 09:30, and 093000 as 09:30:00. A spreadsheet drops leading zeros, so the longest value sets the width."""
    if all(pc.all(pc.match_substring(values, ":")).as_py() for _, values in clocks.parts):
        return clocks
    codes, texts = clocks.distinct
    is_digits = texts.str.fullmatch(r"[0-9]{1,6}")
    longest = texts[is_digits].str.len().max()
    if not longest >= 3:  # 9 may be nine o'clock, or nine minutes past midnight
        return clocks
    padded = texts.str.zfill(4 if longest <= 4 else 6)
    spelled = padded.str.replace(r"(\d\d)", r"\1:", regex=True).str.rstrip(":")
    values = pa.array(texts.mask(is_digits, spelled).tolist(), pa.string())
    ends = np.cumsum([len(part) for part, _ in clocks.parts])
    return Column([(part, values) for part in np.split(codes, ends[:-1])])


def _refuse_cell(table: Table, name: str, clock: str | None, row: int) -> NoReturn:
    text = table.columns[name][row]
    if clock and any(_day(text, order) != NO_TIME for order in ([table.date_order] if table.date_order else ORDERS)):
        found = table.columns[clock][row][:60]
        table.refuse(f"column {clock!r} is {found!r}, which is not a time of day. Write it as 13:05 or 1305.", row)
    found = f"{text[:60]!r}, which is not a date" if text else "empty"
    table.refuse(f"column {name!r} is {found}. Write it as 2021-04-26 or 2021-04-26 13:05.", row)


def _convert(time: np.ndarray, among: np.ndarray, cells: _Cells, clocks: Clocks) -> None:
    """Puts the times whose zone is known on the wanted clock, in place. A date alone stays as it is."""
    unstated = np.nan if clocks.written is None else clocks.written
    east = np.array([_hours_east(zone) if zone else unstated for zone in cells.zones]) * HOUR
    among = among & np.isfinite(east)[cells.zone]
    utc = time[among] - np.nan_to_num(east).astype(np.int32)[cells.zone[among]]
    local = pd.DatetimeIndex(utc.view("M8[ms]"), tz="UTC").tz_convert(clocks.wanted).tz_localize(None)
    time[among] = local.to_numpy().view(np.int64)


def _hours_east(zone: str) -> float:
    if zone[0] not in "+-":
        return 0.0
    hours = int(zone[1:3]) + (int(zone[-2:]) / 60 if len(zone) > 3 else 0)
    return -hours if zone[0] == "-" else hours


def spell(time: int, dated: bool = True) -> str:
    if not dated:
        return str(time // DAY)
    return str(np.datetime64(int(time), "ms").astype("M8[m]" if time % DAY else "M8[D]")).replace("T", " ")


def even_spacing(times: np.ndarray, refuse: Callable[[str], NoReturn]) -> list[str]:
    """A note on the unit of time, for occasions that are evenly spaced to within a tenth."""
    gaps = np.diff(times) / DAY
    if not len(gaps):
        return []
    if (abs(gaps - np.median(gaps)) > 0.1 * np.median(gaps)).any():
        days = ", ".join(f"{gap:.4g}" for gap in gaps[:60]) + (", ..." if len(gaps) > 60 else "")
        refuse(
            f"the occasions are not evenly spaced: they are {days} days apart. Give these as intervals=[...] "
            "(--intervals) in the unit that survival should have, with 0 within a session."
        )
    return [f"The occasions are about {np.median(gaps):.4g} days apart, and each interval counts as 1."]


def _joined(dates: Column, clocks: Column | None) -> Iterator[pa.Array]:
    if clocks is None:
        return dates.blocks()
    pairs = zip(dates.blocks(), clocks.blocks(), strict=True)
    known = ((day, pc.if_else(pc.is_in(pc.utf8_lower(clock), pa.array(MISSING)), "", clock)) for day, clock in pairs)
    return (pc.utf8_rtrim_whitespace(pc.binary_join_element_wise(day, clock, " ")) for day, clock in known)


def _floats(digits: pa.Array) -> np.ndarray:
    numbers = pc.binary_join_element_wise("0", pc.replace_substring(digits, ",", "."), "")
    return numbers.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _numbered(table: Table, name: str) -> Times:
    numbers = table.numbers(name)
    if bad := first((numbers % 1 != 0) | (abs(numbers) > 9999)):
        table.refuse(
            f"column {name!r} is {table.columns[name][bad[0]]}, which is neither a date nor the number of an occasion. "
            "If a spreadsheet has made the dates into serial numbers, format them as dates and save the file again.",
            *bad,
        )
    return Times(numbers.astype(np.int64) * DAY, np.zeros(len(numbers), bool), dated=False)


def _days(table: Table, name: str, dates: list[str], codes: np.ndarray, lenient: bool) -> tuple[np.ndarray, str | None]:
    """Days since 1970, in the one order of day and month that fits every date; and that order, if it matters."""
    distinct = list(dict.fromkeys(dates))
    place = {text: i for i, text in enumerate(distinct)}
    back = np.array([place[text] for text in dates])
    orders = [table.date_order] if table.date_order else list(ORDERS)
    read = {order: np.array([_day(text, order) for text in distinct], np.int64) for order in orders}
    valid = {order: (days != NO_TIME).sum() for order, days in read.items()}
    best, *rivals = [order for order in orders if valid[order] == max(valid.values())]

    def row(among: np.ndarray) -> int:
        return int(among[back][codes].argmax())

    fits_another = np.any([days != NO_TIME for days in read.values()], axis=0) & (read[best] == NO_TIME)
    if fits_another.any() and not (lenient and not rivals):
        table.refuse(
            f"column {name!r} has {distinct[fits_another.argmax()]!r}, but other dates are {ORDERS[best]}. "
            "Write all dates in one order, best as 2021-04-26.",
            row(fits_another),
        )
    for rival in rivals:
        if (differ := read[rival] != read[best]).any():
            one, other = (f"{spell(read[o][differ.argmax()] * DAY)} (date_order={o!r})" for o in (best, rival))
            raise UnsettledOrder(
                f"{table.source or 'The table'}, {table.place(row(differ))}: in column {name!r}, "
                f"{distinct[differ.argmax()]!r} may be {one} or {other}, and no date in the file settles it. "
                "Give `date_order` (--date-order)."
            )
    _check_not_half_converted(table, name, distinct, row)
    matters = any(_day(text, "dmy") != _day(text, "mdy") for text in distinct)
    return read[best][back], best if matters else None


def _check_not_half_converted(table: Table, name: str, dates: list[str], row: Callable[[np.ndarray], int]) -> None:
    """A spreadsheet set to the other order converts the dates that it can, wrongly, and leaves the rest as text."""
    iso = [re.fullmatch(r"\d{4}-(\d\d)-(\d\d)", text) for text in dates]
    left = [found for text in dates if (found := re.fullmatch(r"(\d\d?)[-/.](\d\d?)[-/.]\d{2,4}", text))]
    swappable = np.array([bool(found and found[1] != found[2]) for found in iso])
    if (
        left
        and swappable.any()
        and all(max(int(found[1]), int(found[2])) > 12 for found in left)
        and all(int(found[2]) <= 12 for found in iso if found)
    ):
        table.refuse(
            f"column {name!r} mixes dates like {dates[swappable.argmax()]} with text like {left[0][0]}. A spreadsheet "
            "may have swapped the day and month of those that it converted. Import the original again, as text.",
            row(swappable),
        )


def _day(text: str, order: str) -> int:
    found = re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)", text, re.ASCII) or _PARTS.fullmatch(text)
    if not found:
        return NO_TIME
    parts = list(found.groups())
    named = [i for i, part in enumerate(parts) if not part.isdigit()]
    if named:
        word = parts[named[0]].lower()
        parts[named[0]] = str(next((i + 1 for i, m in enumerate(_MONTHS) if len(word) > 2 and m.startswith(word)), 0))
    if len(parts[0]) == 4:
        order = "ymd"
    elif named:
        order = "mdy" if named[0] == 0 else "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or len(day) > 2 or not (year + month + day).isdigit():
        return NO_TIME
    number = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
    if not (1800 <= number < 2200 and 1 <= int(month) <= 12):
        return NO_TIME
    if not 1 <= int(day) <= calendar.monthrange(number, int(month))[1]:
        return NO_TIME
    return (date(number, int(month), int(day)) - date(1970, 1, 1)).days


def _check_zones(table: Table, name: str, zones: set[str]) -> None:
    hours = list(map(_hours_east, zones))
    if zones and max(hours) - min(hours) > 1:  # an hour is summer time
        table.refuse(f"column {name!r} mixes the time zones {', '.join(sorted(zones))}. Convert the times to one.")
    if zones:
        table.notes.append(f"Times are taken as written, in the zone {' and '.join(sorted(zones))}.")
