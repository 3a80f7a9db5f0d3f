"""When the antennas and receivers were not listening."""

from collections.abc import Sequence

import numpy as np

from zoo.errors import listed
from zoo.files.logs import log_columns as log
from zoo.files.logs.events import Events
from zoo.files.logs.sites import Sites, folded, matching
from zoo.files.tables.side_tables import as_table, spans
from zoo.files.tables.times import Clocks

ADRIFT = "outside every deployment"

type Spans = list[tuple[int, int]]  # each from a time to just after another
type Downtime = list[Spans]  # by place, in order and apart


def read_downtime(events: Events, sites: Sites, given: object, date_order: str | None, clocks: Clocks) -> Downtime:
    """By place, the spans in which it was down. A row may name a site, an antenna, a group, or nothing for all."""
    table = as_table(given, ("site", "start", "end"), "downtime", date_order)
    columns = table.column("start", "start_date", "from"), table.column("end", "end_date", "to")
    site, antenna = (
        table.find("site", "site_code", "station", "station_name", "location", "reader", "receiver"),
        table.find("antenna"),
    )
    if not (site or antenna) and len(table.columns) > 2:
        table.notes.append("The downtime has no column `site`, and holds for every antenna.")
    events.notes += table.notes
    rows = [":".join(filter(None, (table.columns[c][i] for c in (site, antenna) if c))) for i in range(len(table))]
    groups = list(map(folded, sites.names))
    for name in dict.fromkeys(rows):  # a site that was never working has no records
        if folded(name) in groups and groups.index(folded(name)) not in sites.of_place:
            events.places.loc[len(events.places)] = ["", name, ""]
            sites.of_place = np.append(sites.of_place, groups.index(folded(name)))
    down: Downtime = [[] for _ in range(len(events.places))]
    for row, (name, *span) in enumerate(zip(rows, *spans(table, events.dated, *columns, clocks), strict=True)):
        match = matching(events.places, name) > 0 if name else np.ones(len(down), bool)
        if folded(name) in groups and not match.any():
            match = sites.of_place == groups.index(folded(name))
        if not match.any():
            known = listed(sorted({*events.places["site"], *sites.names} - {""}))
            table.refuse(f"{name!r} is none of the log's sites, antennas or groups. The sites are: {known}.", row)
        for place in np.flatnonzero(match):
            down[place].append((int(span[0]), int(span[1])))
    return [merged(own) for own in down]


def merged(spans: Spans) -> Spans:
    apart: Spans = []
    for start, end in sorted(spans):
        if apart and start <= apart[-1][1]:
            apart[-1] = apart[-1][0], max(end, apart[-1][1])
        else:
            apart.append((start, end))
    return apart


def by_place(events: Events, chosen: np.ndarray) -> list[np.ndarray]:
    """For each place, the indices of its ``chosen`` records."""
    records = np.flatnonzero(chosen).astype(np.int32)
    records = records[np.argsort(events.place[records], kind="stable")]
    return np.split(records, np.searchsorted(events.place[records], range(1, len(events.places))))


def screen_downtime(events: Events, down: Downtime) -> None:
    """Reads from a time of downtime are set aside, since the antenna's effort then counts as none."""
    reads = (events.kind == log.HEARD) & np.array([bool(own) for own in down])[events.place]
    during = np.zeros(len(events.tag), bool)
    for own, records in zip(down, by_place(events, reads), strict=True):
        during[records] = np.searchsorted(np.ravel(own), events.time[records], "right") % 2 == 1
    events.set_aside(during, "during downtime")


def antennas_of(events: Events, sites: Sites) -> np.ndarray:
    """By place: it is an antenna of the study."""
    size, is_listed = len(events.places), sites.of_place >= 0
    reading = np.bincount(events.place[(events.kind == log.HEARD) & ~events.aside_as(ADRIFT)], minlength=size) > 0
    used = np.bincount(events.place[events.kept], minlength=size) > 0
    silent = np.bincount(events.place, minlength=size) == 0
    return (reading & (used | is_listed)) | (silent & is_listed)


def listeners(events: Events, sites: Sites) -> np.ndarray:
    """The antennas; or, in a log of captures alone, the places that have any."""
    antennas = antennas_of(events, sites)
    return antennas if antennas.any() else np.bincount(events.place[events.kept], minlength=len(antennas)) > 0


def shares(events: Events, down: Downtime, places: np.ndarray, start: np.ndarray, end: np.ndarray | int) -> np.ndarray:
    """By antenna and window, the share of time that it worked. One antenna is several places if in several files."""
    names = events.places[["site", "antenna"]].to_numpy()
    outages = {(*names[i], tuple(down[i])) for i in np.flatnonzero(places)}
    return np.array([_share_working(own, start, end) for *_, own in sorted(outages)]).reshape(-1, len(start))


def _share_working(down: Sequence[tuple[int, int]], start: np.ndarray, end: np.ndarray | int) -> np.ndarray:
    lost = sum((np.minimum(end, stop) - np.maximum(start, begin)).clip(min=0) for begin, stop in down)
    return np.ones(len(start)) - lost / np.maximum(end - start, 1)
