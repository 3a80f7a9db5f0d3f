"""What receivers add to a log: where and when each was deployed, and the filter for false detections."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.files.logs import headers
from zoo.files.logs import log_columns as log
from zoo.files.logs.downtime import ADRIFT, Spans, by_place, merged
from zoo.files.logs.events import Events
from zoo.files.logs.sites import folded
from zoo.files.tables.column import Column
from zoo.files.tables.side_tables import FAR, as_table, spans
from zoo.files.tables.table import Table
from zoo.files.tables.times import Clocks

_STARTS = ("start", "deploy_date_time", "deployed", "deploy_date", "start_date", "from")
_ENDS = ("end", "stop", "recover_date_time", "recovered", "recover_date", "recovery_date", "end_date", "to")


def screen_lone(events: Events, lag: int) -> None:
    """Sets aside each detection with no other of its tag, on its receiver, within ``lag``. A copy is no other."""
    reads = np.flatnonzero(events.kind == log.HEARD).astype(np.int32)
    if not len(reads):
        events.refuse(
            "`false_detections` is for detections, and the log has none. Give it a column `receiver`, or say what "
            "its rows are with `how`."
        )
    receiver = events.places.groupby(["site", "antenna"]).ngroup().to_numpy()
    series = events.tag[reads].astype(np.int64) * len(receiver) + receiver[events.place[reads]]
    order = np.lexsort((events.time[reads], series))
    reads, series = reads[order], series[order]
    del order
    same_series, gap = series[1:] == series[:-1], np.diff(events.time[reads])
    is_new = np.append(True, ~same_series | (gap > 0))  # copies are next to each other, and make one moment
    near = (same_series & (gap <= lag))[is_new[1:]]  # between each moment and the next
    lone = ~(np.append(near, False) | np.append(False, near))
    chosen = np.zeros(len(events.tag), bool)
    chosen[reads] = lone[np.cumsum(is_new, dtype=np.int32) - 1]
    events.set_aside(chosen, "lone detection")


def deploy(events: Events, given: object, date_order: str | None, clocks: Clocks) -> dict[str, Spans]:
    """Moves each detection to the station where its receiver then was. Returns when each station had none."""
    table = _deployments(
        events, as_table(given, ("receiver", "station", "start", "end"), "deployments", date_order), clocks
    )
    by_receiver = table["receiver"].ne("").all()
    site, antenna = events.places["site"], events.places["antenna"]
    names = antenna.where(antenna != "", site).map(_serial) if by_receiver else site.map(folded)
    rows_of = table.groupby(table["receiver"] if by_receiver else table["station"].map(folded)).indices
    if not set(names) & set(rows_of):
        events.refuse(
            f"no record is from any of the `deployments`, which are for {listed(rows_of, 6)}. The log has "
            f"{listed(sorted(set(names) - {''}), 6)}."
        )
    places = {tuple(place): i for i, place in enumerate(events.places.to_numpy())}
    adrift = np.zeros(len(events.tag), bool)
    for place, records in enumerate(by_place(events, events.kind == log.HEARD)):
        adrift[records] = True
        time, file = events.time[records], events.places["file"].iloc[place]
        for row in table.iloc[rows_of.get(names.iloc[place], [])].itertuples():
            during = records[(time >= row.start) & (time < row.end)]
            adrift[during] = False
            events.place[during] = places.setdefault((file, row.station, ""), len(places))
    events.places = pd.DataFrame(list(places), columns=events.places.columns)
    events.set_aside(adrift, ADRIFT)
    _list_stations(events, table["station"])
    stations = table.groupby("station")
    return {str(name): _gaps(list(zip(own["start"], own["end"], strict=True))) for name, own in stations}


def _list_stations(events: Events, stations: pd.Series) -> None:
    """Drops the places that are left with no records, and adds the stations that heard nothing."""
    used = np.bincount(events.place, minlength=len(events.places)) > 0
    events.place = (np.cumsum(used, dtype=np.int32) - 1)[events.place]
    heard = events.places[used]
    silent = pd.DataFrame({"file": "", "site": sorted(set(stations) - set(heard["site"])), "antenna": ""}, dtype="str")
    events.places = pd.concat([heard, silent], ignore_index=True)


def _deployments(events: Events, table: Table, clocks: Clocks) -> pd.DataFrame:
    """The columns receiver (empty if there is none), station, start and end."""
    table = replace(table, columns={headers.without_format(name): column for name, column in table.columns.items()})
    start, end = table.column(*_STARTS), table.column(*_ENDS)
    if table.find("deploy_date_time"):  # as glatos and OTN have it
        clocks = replace(clocks, written=log.UTC)
    receiver = table.find(*headers.RECEIVERS)
    station = table.find(*headers.STATIONS, "site") or receiver or table.column("station")
    codes, texts = table.columns[end].distinct
    table.columns[end] = Column.of(texts.replace("-", "").take(codes).tolist())  # OTN's mark for not yet recovered
    begins, ends = spans(table, events.dated, start, end, clocks, required=False)
    for name in filter(None, (receiver, station)):
        if bad := first(table.missing(name)):
            table.refuse(f"column {name!r} is empty. Fill it in, or remove the row.", *bad)
    serials = table.cells[receiver].map(_serial) if receiver else ""
    found = pd.DataFrame({"receiver": serials, "station": table.cells[station], "start": begins, "end": ends})
    if receiver:
        found["end"] = _ends_before_next(table, found, table.missing(end))
    events.notes += table.notes
    return found


def _ends_before_next(table: Table, found: pd.DataFrame, is_open: np.ndarray) -> np.ndarray:
    """A receiver is at one station at a time. A deployment with no end lasts until its receiver's next."""
    ends = found["end"].to_numpy(copy=True)
    for _, own in found.sort_values("start").groupby("receiver"):
        for row, following in zip(own.index[:-1], own.index[1:], strict=True):
            begins = found["start"][following]
            if is_open[row] or ends[row] - 1 == begins:
                ends[row] = begins
            elif ends[row] > begins and found["station"][row] != found["station"][following]:
                table.refuse(
                    f"this receiver is still at {found['station'][row]} ({table.place(row)}). A date alone lasts all "
                    "day: give the times at which it was moved.",
                    following,
                )
    return ends


def _serial(receiver: str) -> str:
    """VR2W-100002 is the receiver 100002."""
    receiver = receiver.removesuffix(".0")  # as a column with gaps is written
    model, _, number = receiver.rpartition("-")
    return folded(number if model[:1].isalpha() and number.isdigit() and len(number) > 3 else receiver)


def _gaps(deployed: Spans) -> Spans:
    edges = [-FAR, *(int(edge) for span in merged(deployed) for edge in span), FAR]
    return [(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True) if start < end]
