"""The state on each record of a log: from labels, from bins of a measurement, or from both."""

from collections.abc import Iterable, Mapping
from itertools import pairwise, product

import numpy as np

from zoo.arrays import first
from zoo.errors import DataError, listed
from zoo.files.logs.events import Events, Values, as_labels, relabelled
from zoo.schemas.limits import too_large


def rules_of(states: object) -> dict[str, object]:
    """By column: None, its labels in order, the edges of its bins, or the least value of each named bin."""
    if states is None or isinstance(states, Mapping):
        return {str(name): rule for name, rule in (states or {}).items()}
    if isinstance(states, str):
        return {states: None}
    if isinstance(states, list | tuple):
        return dict.fromkeys(map(str, states))
    raise DataError("For a log, `states` is a column, such as 'reach', or its bins, such as {'length': [200, 250]}.")


def states_of(events: Events, rules: Mapping[str, object], needed: np.ndarray) -> Values:
    """Only the records that are ``needed`` are checked, and only they decide which labels there are."""
    parts = [_part(events, name, rule, needed) for name, rule in rules.items()]
    if problem := too_large(0, 0, int(np.prod([float(len(part.levels or ())) for part in parts]))):
        events.refuse(problem)
    values = np.zeros(len(needed))
    for part in parts:
        values = values * len(part.levels or ()) + part.values
    return Values(values, ["_".join(names).replace(",", " ") for names in product(*(p.levels or () for p in parts))])


def _part(events: Events, name: str, rule: object, needed: np.ndarray) -> Values:
    column = events.values[name]
    if not (rule is None or isinstance(rule, Iterable)):
        rule = [rule]
    edges = [] if rule is None else list(rule.values() if isinstance(rule, Mapping) else rule)
    if edges and not any(isinstance(edge, str) for edge in edges):
        return _binned(events, name, np.array(edges, float), list(rule) if isinstance(rule, Mapping) else None, needed)
    if isinstance(rule, Mapping | str):
        raise DataError(f"`states` for {name!r} must list its labels in order, or give the least value of each bin.")
    column = as_labels(column)
    found = np.unique(column.values[needed & ~np.isnan(column.values)]).astype(int)
    levels = list(map(str, edges)) or [(column.levels or [])[i] for i in found]
    values = relabelled(column, levels)
    if bad := first(needed & (values < 0)):
        label = (column.levels or [])[int(column.values[bad])]
        events.refuse(f"{name} is {label!r}, and the states allowed are {listed(levels)}.", *bad)
    return Values(values, [f"{name}{level}" for level in levels] if "0" in levels else levels)


def _binned(events: Events, name: str, edges: np.ndarray, names: list[object] | None, needed: np.ndarray) -> Values:
    column = events.values[name]
    if column.levels is not None:
        words = [level for level in column.levels if not level.replace(".", "").isdigit()] or column.levels
        events.refuse(f"bins need numbers, but {name} has {listed(map(repr, words), 5)}. Leave unknown values empty.")
    if not (np.diff(edges) > 0).all() or np.isnan(edges).any():
        raise DataError(f"The bins of {name} must rise, but are {listed(edges)}.")
    if names is None:
        names = [f"under{edges[0]:g}", *(f"{low:g}to{high:g}" for low, high in pairwise(edges)), f"from{edges[-1]:g}"]
        edges = np.insert(edges, 0, -np.inf)
    if bad := first(needed & (column.values < edges[0])):
        events.refuse(f"{name} is {column.values[bad]:g}, below the first bin, which begins at {edges[0]:g}.", *bad)
    values = np.where(np.isnan(column.values), np.nan, np.searchsorted(edges, column.values, "right") - 1)
    return Values(values, list(map(str, names)))
