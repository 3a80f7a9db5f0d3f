"""A study's sites: the groups that the user makes of a log's files, sites and antennas."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.errors import DataError, listed
from zoo.files.logs import headers
from zoo.files.logs.events import Events
from zoo.files.tables.side_tables import as_table, is_list
from zoo.files.tables.table import Table


@dataclass
class Sites:
    names: list[str]
    of_place: np.ndarray  # an index into ``names``, or -1
    members: frozenset[str] = frozenset()  # as the user listed them, folded

    @classmethod
    def of(cls, events: Events, given: object) -> "Sites":
        if given is None:
            codes, names = pd.factorize(events.places["site"].replace("", None), sort=True)
            return cls(names.tolist(), codes)
        groups = _groups(given)
        rank, group = np.zeros(len(events.places), int), np.full(len(events.places), -1)
        seen, idle = set(), []
        for i, members in enumerate(groups.values()):
            for member in members:
                if folded(member) in seen:
                    raise DataError(f"`sites` has {member!r} twice. Give each site or antenna to one group.")
                seen.add(folded(member))
                match = matching(events.places, member)
                group[match > rank], rank = i, np.maximum(rank, match)
                if not match.any():
                    idle.append(member)
        if len(idle) == len(seen):
            found = listed(sorted(set(events.places["site"]) - {""}))
            events.refuse(f"no record is from any of the `sites` {listed(idle)}. The log's sites are: {found}.")
        if idle:
            events.notes.append(f"No record is from {listed(idle)}, named in `sites`. Check the spelling.")
        return cls(list(groups), group, frozenset(seen))


def matching(places: pd.DataFrame, member: str) -> np.ndarray:
    """By place: 3 if ``member`` is its SITE:ANTENNA, 2 if its file, 1 if its site (or antenna, with no site), or 0."""
    name = folded(member)
    site, antenna = places["site"].map(folded), places["antenna"].map(folded)
    tests = [site + ":" + antenna == name, places["file"].map(folded) == name, site.where(site != "", antenna) == name]
    return np.select(tests, [3, 2, 1], 0) if name else np.zeros(len(places), int)


def folded(name: str) -> str:
    """Antenna 04 is antenna 4 once a spreadsheet has saved the file."""
    return ":".join(re.sub(r"^0+(?=\d+$)", "", part.strip().casefold()) for part in name.split(":"))


def _groups(given: object) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    if isinstance(given, Table | pd.DataFrame):
        table = as_table(given, (), "sites", None)
        table.check_rows()
        if table.find("parent") and table.find("child"):
            return {site: [site] for site in _chain(table)}
        return _listed_groups(table)
    unnamed = [(None, entry) for entry in (given if is_list(given) else [given])]
    for name, own in given.items() if isinstance(given, Mapping) else unnamed:
        members = list(map(str, own)) if is_list(own) else [str(own)]
        groups.setdefault("+".join(members) if name is None else str(name), []).extend(members)
    return groups


def _listed_groups(table: Table) -> dict[str, list[str]]:
    """From site, antenna and group. In actel's spatial.csv, a release site's array is the first one below it."""
    sites = table.cells[table.column("site", *headers.STATIONS)]
    optional = table.find("antenna"), table.find("group", "array", "glatos_array"), table.find("type")
    antennas, names, types = (table.cells[name] if name else [""] * len(table) for name in optional)
    groups: dict[str, dict[str, None]] = {}
    above: dict[str, list[str]] = {}
    for site, antenna, name, kind in zip(sites, antennas, names, types, strict=True):
        if kind.lower() == "release" and table.find("array"):
            above.setdefault(name.split("|")[0], []).append(site)
        else:
            groups.setdefault(name or site, {})[f"{site}:{antenna}" if antenna else site] = None
    ordered: dict[str, list[str]] = {}
    for name, members in groups.items():
        if name in above:
            ordered["+".join(above[name])] = above[name]
        ordered[name] = list(members)
    return ordered


def _chain(table: Table) -> list[str]:
    """PITcleanr's table of parents and children, as one line of sites."""
    parents, children = (table.cells[table.column(name)] for name in ("parent", "child"))
    following, order = dict(zip(parents, children, strict=True)), sorted(set(parents) - set(children))[:1]
    while order and order[-1] in following:
        order.append(following.pop(order[-1]))
    if len(order) != len(table) + 1 or len(set(order)) < len(order):
        table.refuse("the sites branch or loop, so they have no one order. List those of one route.")
    return order
