"""A study's design in time and space: windows of dates, groups of sites, and the antennas' downtime."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import DataError, listed
from zoo.files.logs.events import NEVER, Events
from zoo.files.tables import times
from zoo.files.tables.table import Table, from_frame
from zoo.files.tables.times import DAY, NO_TIME
from zoo.schemas.limits import too_large
from zoo.schemas.schema import occasion_table


@dataclass
class Windows:
    start: np.ndarray
    end: np.ndarray  # just after
    table: pd.DataFrame  # the occasions' covariates, indexed by their labels
    regular: bool = True

    def find(self, time: np.ndarray) -> np.ndarray:
        """The window of each time, or -1."""
        at = np.searchsorted(self.start, time, "right").astype(np.int16) - 1
        at[time >= self.end[at]] = -1
        return at


def as_table(given: Any, names: Sequence[str], option: str, date_order: str | None) -> Table:
    """From a table, or from rows whose cells are the last of ``names``."""
    if isinstance(given, Table):
        return given
    if not isinstance(given, pd.DataFrame | Mapping):
        rows = [list(row) if isinstance(row, list | tuple) else [row] for row in given] if _is_list(given) else []
        if len({len(row) for row in rows}) != 1 or not 0 < len(rows[0]) <= len(names):
            raise DataError(f"`{option}` needs a table, or a list of ({', '.join(names)}).")
        given = pd.DataFrame(rows, columns=list(names[-len(rows[0]) :]), dtype=object)
    try:
        table = from_frame(pd.DataFrame(given), f"`{option}`")
    except ValueError as error:
        raise DataError(f"`{option}` needs a table, or a list of ({', '.join(names)}): {error}.") from error
    table.date_order = date_order
    return table


def _is_list(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str)


def spans(table: Table, dated: bool, start: str, end: str) -> tuple[np.ndarray, np.ndarray]:
    """Both columns are parsed as one, so that a date in either can settle the order of day and month."""
    table.check_rows()
    both = from_frame(
        pd.DataFrame({start: [*table.columns[start].series(), *table.columns[end].series()]}), table.source
    )
    both.date_order, both.lines = table.date_order, None if table.lines is None else np.tile(table.lines, 2)
    found, n = times.parse(both, start), len(table)
    if found.dated != dated:
        table.refuse(f"the log {'has dates' if dated else 'numbers its occasions'}, and so must this.")
    if bad := first(found.end[n:] <= found.time[:n]):
        table.refuse(f"it ends ({table.columns[end][bad[0]]}) before it starts ({table.columns[start][bad[0]]}).", *bad)
    return found.time[:n], found.end[n:]


def limits_in_time(between: Any, dated: bool, date_order: str | None) -> tuple[int, int]:
    if between is None:
        return NO_TIME, NEVER
    if not isinstance(between, list | tuple) or len(between) != 2:
        raise DataError("`between` needs the first and the last day, such as ('2021-07-01', '2022-06-30').")
    start, end = spans(as_table([between], ("start", "end"), "between", date_order), dated, "start", "end")
    return int(start[0]), int(end[0])


def listed_windows(occasions: Any, dated: bool, date_order: str | None) -> Windows:
    """From a table with start and end, a list of such pairs or of single days, or a mapping of labels to pairs."""
    if isinstance(occasions, Mapping) and not {"start", "date", "occasion", "year"} & set(occasions):
        pairs = (pair if isinstance(pair, list | tuple) else (pair, pair) for pair in occasions.values())
        occasions = [(label, *pair) for label, pair in zip(occasions, pairs, strict=True)]
    table = as_table(occasions, ("occasion", "start", "end"), "occasions", date_order)
    start, end = table.find("start", "start_date", "from", "begin"), table.find("end", "end_date", "to", "stop")
    single = None
    if not (start and end):
        single = start = end = (end if len(table.columns) == 1 else None) or table.find(
            *(("date",) if dated else ("occasion", "session", "year", "day", "time"))
        )
    if not (start and end):
        table.refuse("the occasions of a log need the columns start and end, or date; or give `period`.")
    if problem := too_large(0, len(table)):
        table.refuse(problem)
    begins, ends = spans(table, dated, start, end)
    order = np.argsort(begins)
    if bad := first(begins[order][1:] < ends[order][:-1] - 1):
        other = table.place(order[bad[0]])
        table.refuse(f"this window overlaps that of {other}. A window includes its last day.", order[bad[0] + 1])
    covariates = table.covariates([start, end]).iloc[order].reset_index(drop=True)
    labels = [times.spell(time) if dated else int(time // DAY) for time in begins[order]] if single else None
    frame = covariates.set_axis(labels) if labels else occasion_table(covariates)
    return Windows(begins[order], ends[order], frame, regular=bool(single) and not dated)


def periods(period: Any, start: int, end: int, dated: bool, occasions: Any) -> Windows:
    """The calendar's years, months, weeks or days from ``start`` to ``end``, one or several at a time."""
    found = re.fullmatch(r"\s*([1-9][0-9]{0,4})?\s*(year|month|week|day|hour)s?\s*", str(period).lower())
    if not found:
        raise DataError(f"period={period!r} is unknown. Use 'year', 'month', 'week', 'day', or such as '3 months'.")
    step, unit = int(found[1] or 1), found[2]
    if not dated and step > 1:
        raise DataError("The log numbers its occasions, so `period` can't group them. Give `occasions` as windows.")
    code = {"year": "Y", "month": "M", "hour": "h"}.get(unit, "D") if dated else "D"
    low, high = (int(np.datetime64(time, "ms").astype(f"M8[{code}]").astype(np.int64)) for time in (start, end - 1))
    if unit == "week" and dated:
        low, step = low - (low - (date(1970, 1, 5) - date(1970, 1, 1)).days) % 7, 7 * step  # from a Monday
    count = (high - low) // step + 1
    if problem := too_large(0, count):
        span = " to ".join(times.spell(time, dated) for time in (start, end - 1))
        raise DataError(f"From {span} {problem} If a clock was wrong, give the study's dates as `between`.")
    edges = (low + step * np.arange(count + 1)).astype(f"M8[{code}]")
    labels: list[Any] = list(map(str, edges[:-1]))
    if unit == "year" or not dated:
        labels = list(map(int, labels)) if dated else edges[:-1].astype(np.int64).tolist()
    bounds = edges.astype("M8[ms]").astype(np.int64)
    covariates = occasions.covariates(()) if isinstance(occasions, Table) else occasions
    return Windows(bounds[:-1], bounds[1:], occasion_table(covariates, labels))


@dataclass
class Sites:
    names: list[str]
    of_place: np.ndarray  # an index into ``names``, or -1

    @classmethod
    def of(cls, events: Events, given: Any) -> "Sites":
        if given is None:
            codes, names = pd.factorize(events.places["site"].replace("", None), sort=True)
            return cls(names.tolist(), codes)
        groups = _groups(given)
        rank, group = np.zeros(len(events.places), int), np.full(len(events.places), -1)
        seen, idle = set(), []
        for i, members in enumerate(groups.values()):
            for member in members:
                if _folded(member) in seen:
                    raise DataError(f"`sites` has {member!r} twice. Give each site or antenna to one group.")
                seen.add(_folded(member))
                match = matching(events.places, member)
                group[match > rank], rank = i, np.maximum(rank, match)
                idle += [member] * (not match.any())
        if len(idle) == len(seen):
            found = listed(sorted(set(events.places["site"]) - {""}))
            events.refuse(f"no record is from any of the `sites` {listed(idle)}. The log's sites are: {found}.")
        if idle:
            events.notes.append(f"No record is from {listed(idle)}, named in `sites`. Check the spelling.")
        return cls(list(groups), group)


def matching(places: pd.DataFrame, member: str) -> np.ndarray:
    """By place: 3 if ``member`` is its SITE:ANTENNA, 2 if its file, 1 if its site (or antenna, with no site), or 0."""
    name = _folded(member)
    site, antenna = places["site"].map(_folded), places["antenna"].map(_folded)
    tests = [site + ":" + antenna == name, places["file"].map(_folded) == name, site.where(site != "", antenna) == name]
    return np.select(tests, [3, 2, 1], 0) * bool(name)


def _folded(name: str) -> str:
    """Antenna 04 is antenna 4 once a spreadsheet has saved the file."""
    return ":".join(re.sub(r"^0+(?=\d+$)", "", part.strip().casefold()) for part in name.split(":"))


def _groups(given: Any) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    if isinstance(given, Table | pd.DataFrame):
        table = as_table(given, (), "sites", None)
        table.check_rows()
        if table.find("parent") and table.find("child"):
            return {site: [site] for site in _chain(table)}
        sites, antenna, group = table.cells[table.column("site")], table.find("antenna"), table.find("group")
        for row, site in enumerate(sites):
            member = f"{site}:{table.columns[antenna][row]}" if antenna and table.columns[antenna][row] else site
            groups.setdefault((table.columns[group][row] if group else "") or site, []).append(member)
        return groups
    for entry in given.items() if isinstance(given, Mapping) else given if _is_list(given) else [given]:
        name, members = entry if isinstance(given, Mapping) else (None, entry)
        members = list(map(str, members)) if _is_list(members) else [str(members)]
        groups.setdefault("+".join(members) if name is None else str(name), []).extend(members)
    return groups


def _chain(table: Table) -> list[str]:
    """PITcleanr's table of parents and children, as one line of sites."""
    parents, children = (table.cells[table.column(name)] for name in ("parent", "child"))
    following, order = dict(zip(parents, children, strict=True)), sorted(set(parents) - set(children))[:1]
    while order and order[-1] in following:
        order.append(following.pop(order[-1]))
    if len(order) != len(table) + 1 or len(set(order)) < len(order):
        table.refuse("the sites branch or loop, so they have no one order. List those of one route.")
    return order


def read_downtime(events: Events, sites: Sites, given: Any, date_order: str | None) -> list[list[tuple[int, int]]]:
    """By place, the spans in which it was down. A row may name a site, an antenna, a group, or nothing for all."""
    table = as_table(given, ("site", "start", "end"), "downtime", date_order)
    columns = table.column("start", "start_date", "from"), table.column("end", "end_date", "to")
    site, antenna = table.find("site", "site_code", "station", "location", "reader"), table.find("antenna")
    if not (site or antenna) and len(table.columns) > 2:
        table.notes.append("The downtime has no column `site`, and holds for every antenna.")
    events.notes += table.notes
    rows = [":".join(filter(None, (table.columns[c][i] for c in (site, antenna) if c))) for i in range(len(table))]
    groups = list(map(_folded, sites.names))
    for name in dict.fromkeys(rows):  # a site that was never working has no records
        if _folded(name) in groups and groups.index(_folded(name)) not in sites.of_place:
            events.places.loc[len(events.places)] = ["", name, ""]
            sites.of_place = np.append(sites.of_place, groups.index(_folded(name)))
    down: list[list[tuple[int, int]]] = [[] for _ in range(len(events.places))]
    for row, (name, *span) in enumerate(zip(rows, *spans(table, events.dated, *columns), strict=True)):
        match = matching(events.places, name) > 0 if name else np.ones(len(down), bool)
        if _folded(name) in groups and not match.any():
            match = sites.of_place == groups.index(_folded(name))
        if not match.any():
            known = listed(sorted({*events.places["site"], *sites.names} - {""}))
            table.refuse(f"{name!r} is none of the log's sites, antennas or groups. The sites are: {known}.", row)
        for place in np.flatnonzero(match):
            down[place].append((int(span[0]), int(span[1])))
    return [_merged(own) for own in down]


def _merged(spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged


def share_working(down: Sequence[tuple[int, int]], start: np.ndarray, end: np.ndarray | int) -> np.ndarray:
    lost = sum((np.minimum(end, stop) - np.maximum(start, begin)).clip(min=0) for begin, stop in down)
    return 1 - lost / np.maximum(end - start, 1)
