"""When the antennas and receivers were not listening."""

from collections.abc import Sequence

import numpy as np

from zoo.errors import listed
from zoo.files.logs.events import Events
from zoo.files.logs.side_tables import as_table, spans
from zoo.files.logs.sites import Sites, folded, matching


def read_downtime(events: Events, sites: Sites, given: object, date_order: str | None) -> list[list[tuple[int, int]]]:
    """By place, the spans in which it was down. A row may name a site, an antenna, a group, or nothing for all."""
    table = as_table(given, ("site", "start", "end"), "downtime", date_order)
    columns = table.column("start", "start_date", "from"), table.column("end", "end_date", "to")
    site, antenna = table.find("site", "site_code", "station", "location", "reader"), table.find("antenna")
    if not (site or antenna) and len(table.columns) > 2:
        table.notes.append("The downtime has no column `site`, and holds for every antenna.")
    events.notes += table.notes
    rows = [":".join(filter(None, (table.columns[c][i] for c in (site, antenna) if c))) for i in range(len(table))]
    groups = list(map(folded, sites.names))
    for name in dict.fromkeys(rows):  # a site that was never working has no records
        if folded(name) in groups and groups.index(folded(name)) not in sites.of_place:
            events.places.loc[len(events.places)] = ["", name, ""]
            sites.of_place = np.append(sites.of_place, groups.index(folded(name)))
    down: list[list[tuple[int, int]]] = [[] for _ in range(len(events.places))]
    for row, (name, *span) in enumerate(zip(rows, *spans(table, events.dated, *columns), strict=True)):
        match = matching(events.places, name) > 0 if name else np.ones(len(down), bool)
        if folded(name) in groups and not match.any():
            match = sites.of_place == groups.index(folded(name))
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
