"""The cells of goodness of fit for any hidden Markov model of histories.

On each occasion, an animal that has been seen has a chance of each event given its own past. Summing those chances
gives a cell's expected count, and drawing from them a replicate. So nothing is asked of the model but its matrices,
and what it takes as given (losses on capture, tags applied, covariates that follow the history) stays as it was.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from zoo.arrays import distinct
from zoo.checks import advice
from zoo.modelling.builder import Builder
from zoo.modelling.draws import Chance, Draws
from zoo.modelling.hooks import Tally
from zoo.modelling.paths import MISSED, UNKNOWN, Paths
from zoo.schemas.followed import Timeline
from zoo.schemas.histories import TAG_COUNT, Histories

MOST_CELLS = 4000
VALUES_AT_ONCE = 5 * 10**6
TIMES, GAPS = ("1", "2", "3", "4+"), ("1", "2", "3+")
FOUND_DEAD = "found dead"

type Labels = dict[str, tuple[np.ndarray, Sequence[object]]]  # each one's code by cell, and its levels


@dataclass(frozen=True)
class _Step:
    """One occasion. Histories of one kind with the same events since their state was last known share a node.

    Where the class is hidden, the events before that matter too: they say how likely each class is.
    """

    of_class: np.ndarray  # node before the occasion x class that it may be in
    node: np.ndarray  # by risk set
    sizes: np.ndarray  # by risk set
    parent: np.ndarray  # by node after the occasion: its node before, or -1 where its past doesn't matter
    event: np.ndarray
    given: np.ndarray  # a row of the vectors where the state is known, or -1
    kind: np.ndarray


class RiskSets:
    def __init__(self, paths: Paths, draw: Draws) -> None:
        self.paths, self.data = paths, paths.animals.data
        animals, t = paths.animals, np.arange(self.data.n_occasions)
        events = np.where(t < animals.stop[:, None], paths.events, UNKNOWN)
        self.kind_of_event, self.kinds = _kinds(self.data, events, draw(paths.emission)[0])
        self._merge = np.eye(len(self.kinds))[self.kind_of_event[1:]]
        self._members = animals.blends.members  # kind x class that it may be in
        self.steps: list[_Step] = []
        sets, seen = self._follow(events)

        self.tallies: list[Tally] = []
        self.advisers: dict[str, Callable[[Builder], str]] = {}  # by a tally's title: what to try if it misfits
        self._sums: list[sparse.csr_array] = []
        self._tally_recaptures(sets, seen)
        self._first: tuple[np.ndarray, np.ndarray] | None = None
        if paths.initial is not None and not animals.by_cohort:
            self._tally_first_captures(events)
        matrices = animals.n * len(t) * paths.states * (paths.states + len(self.kind_of_event))
        self.work = matrices + (len(seen) + 1) * (paths.states + len(self.kinds)) * int(animals.blends.widths.max())

    def cells(self, draws: Draws, chance: Chance) -> np.ndarray:
        """All the tallies' cells end to end, by draw."""
        chunks = np.array_split(draws.points, min(len(draws), 1 + len(draws) * self.work // VALUES_AT_ONCE))
        return np.vstack([self._cells(Draws(draws.space, points), chance) for points in chunks])

    def _follow(self, events: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
        """Lays out the steps. Returns the risk sets, and by set and kind of event the animals that showed it."""
        paths, animals, counts = self.paths, self.paths.animals, self.data.counts
        rows, states, followed = len(events), paths.states, paths.initial is not None
        if followed:
            start, given = np.full(rows, -1), states + animals.kind_of_row
        else:
            start, given = animals.first, states + paths.start_of_row
        examples, which = distinct([animals.kind_of_row, start, given, *events.T, *paths.released.T], rows)
        of_kind, start, given = animals.kind_of_row[examples], start[examples], given[examples]
        counts, is_hidden = np.bincount(which, counts), animals.blends.widths[of_kind] > 1
        events, released = events[examples].astype(np.int64), paths.released[examples].astype(np.int64)

        node, last, kind, earlier = np.full((4, len(examples)), -1)
        times, classes = np.zeros(len(examples), int), self._members[:0]
        sets, seen = [], []
        for t in range(-followed, events.shape[1]):
            event = events[:, t] if t >= 0 else np.full(len(examples), UNKNOWN)
            at = np.flatnonzero((last >= 0) & (event != UNKNOWN))
            past = {"last": last[at], "kind": kind[at], "earlier": earlier[at], "times": times[at].clip(max=len(TIMES))}
            one, member = distinct([node[at], *past.values()], len(at))
            sets.append(pd.DataFrame({"t": np.full(len(one), t)} | {name: v[one] for name, v in past.items()}))
            shown = np.zeros((len(one), len(self.kinds) + 1))
            np.add.at(shown, (member, self.kind_of_event[event[at]]), counts[at])  # a miss is -1, the last
            seen.append(shown[:, :-1])

            known = np.where(start == t, given, released[:, t] if t >= 0 else UNKNOWN)
            on = np.flatnonzero(start <= t)
            remembers = (start < t) & ((known < 0) | is_hidden)
            keys = [of_kind[on], np.where(remembers, node, -1)[on], np.where(remembers, event, UNKNOWN)[on], known[on]]
            each, node_after = distinct(keys, len(on))
            sizes = shown.sum(axis=1).astype(np.int64)
            node_kind, parent, node_event, node_given = (key[each] for key in keys)
            self.steps.append(_Step(classes, node[at][one], sizes, parent, node_event, node_given, node_kind))
            node[on], classes = node_after, self._members[node_kind]

            hit = (start <= t) & ((event > MISSED) | ((start == t) & (t >= 0)))
            earlier[hit], kind[hit] = kind[hit], self.kind_of_event[event[hit]].clip(0)
            last[hit], times[hit] = t, times[hit] + 1
        return pd.concat(sets, ignore_index=True), np.vstack(seen)

    def _tally_recaptures(self, sets: pd.DataFrame, seen: np.ndarray) -> None:
        several, occasions = len(self.kinds) > 1, self.data.occasions.index.tolist()
        cell = {name: np.repeat(column.to_numpy(), len(self.kinds)) for name, column in sets.items()}
        cell["now"] = np.tile(np.arange(len(self.kinds)), len(sets))

        def add(title: str, adviser: Callable[[Builder], str], labels: Labels) -> bool:
            examples, which = distinct([codes for codes, _ in labels.values()], seen.size)
            if not 0 < len(examples) <= MOST_CELLS:
                return False
            total = sparse.csr_array((np.ones(seen.size), (which, np.arange(seen.size))))
            table = pd.DataFrame({name: np.array(names, object)[v[examples]] for name, (v, names) in labels.items()})
            self.tallies.append(Tally(title, table, (total @ seen.ravel()).astype(np.int64), self.cells))
            self.advisers[title] = adviser
            self._sums.append(total)
            return True

        # A death is labelled by the start of its interval, as survival is.
        when = cell["t"] - np.array([kind == FOUND_DEAD for kind in self.kinds])[cell["now"]]
        released: Labels = {"released": (cell["last"], occasions)}
        again: Labels = {"next seen": (when, occasions)}
        since = ((cell["t"] - cell["last"]).clip(max=len(GAPS)) - 1, GAPS)
        if self.kinds == [FOUND_DEAD]:
            add("the recovery matrix", advice.by_time, released | {FOUND_DEAD: (when, occasions)})
            add("recoveries by interval", advice.by_time, {"interval": (when, occasions)})
            add("recoveries by the intervals since marking", advice.after_marking, {"since marking": since})
            return
        was: Labels = {"released as": (cell["kind"], self.kinds)}
        now: Labels = {"seen as": (cell["now"], self.kinds)}
        if not (several and add("the m-array", advice.by_time, released | was | again | now)):
            add("the m-array", advice.by_time, released | again)
        add("recaptures by occasion", advice.by_time, (now if several else {}) | {"occasion": (when, occasions)})
        times: Labels = {"times seen": (cell["times"] - 1, TIMES)}
        gap: Labels = {"occasions since": since}
        if FOUND_DEAD in self.kinds:
            add("recaptures by the animal's past", advice.after_marking, now | times | gap)
        else:
            add("recaptures by the animal's past", advice.by_the_past, times | gap)
        if several and self.data.state is not None:
            before: Labels = {"before that": (cell["earlier"] + 1, ["new", *self.kinds])}
            add("moves by the state before", advice.by_memory, before | was | now)

    def _tally_first_captures(self, events: np.ndarray) -> None:
        animals, (rows, occasions) = self.paths.animals, events.shape
        first, kinds = (events > MISSED).argmax(axis=1), len(self.kinds)
        sampled = np.zeros((len(self._members), occasions), bool)
        np.logical_or.at(sampled, animals.kind_of_row, self.paths.events != UNKNOWN)
        counts = self.data.counts * (events > MISSED).any(axis=1)
        self._first = sampled, np.bincount(animals.kind_of_row, counts)
        cells = self.kind_of_event[events[np.arange(rows), first]].clip(0) * occasions + first
        labels = pd.DataFrame({"seen as": np.repeat(self.kinds, occasions)} if kinds > 1 else {})
        labels["occasion"] = self.data.occasions.index.tolist() * kinds
        observed = np.bincount(cells, counts, kinds * occasions).astype(np.int64)
        self.tallies.append(Tally("first captures", labels, observed, self.cells))
        self.advisers["first captures"] = advice.by_first_captures

    def _cells(self, draws: Draws, chance: Chance) -> np.ndarray:
        """``state`` is draw x node x class x state: the chance of the class and the state, given the node's past."""
        paths, n = self.paths, len(draws)
        transition, emission = draws(paths.transition), draws(paths.emission)
        skipped = self.data.n_occasions - emission.shape[2]
        weights, vectors = self._weights(draws), self._vectors(draws)
        state, counts = np.zeros((n, 0, self._members.shape[1], paths.states)), []
        for t, step in enumerate(self.steps, -(paths.initial is not None)):
            if t > 0:
                state = _times(state, transition[:, :, t - 1], step.of_class)
            if len(step.node):
                chances = self._chances(state, emission[:, :, t - skipped], step.of_class)[:, step.node]
                counts.append(_shared_out(step.sizes, chances, chance).reshape(n, -1))
            state = self._after(step, state, emission[:, :, max(t - skipped, 0)], weights, vectors)
        by_set = np.hstack([np.empty((n, 0)), *counts])
        cells = [(total @ by_set.T).T for total in self._sums]
        if self._first:
            unseen = vectors[:, paths.states :] * weights[..., None]
            cells.append(self._first_captures(unseen, transition, emission, chance))
        return np.hstack(cells)

    def _weights(self, draws: Draws) -> np.ndarray:
        """Draw x kind x class: each class's share of its kind."""
        animals = self.paths.animals
        if animals.log_weight is None:
            return np.ones((len(draws), animals.n, 1))
        return animals.blends.spread(np.exp(draws(animals.log_weight)))

    def _vectors(self, draws: Draws) -> np.ndarray:
        """Draw x vector x class x state: the states themselves, then the ways in which a history begins."""
        paths = self.paths
        begins = draws(paths.starts)[:, :, None] if paths.initial is None else draws(paths.initial)[:, self._members]
        known = np.broadcast_to(np.eye(paths.states)[:, None], (len(draws), paths.states, *begins.shape[2:]))
        return np.concatenate([known, begins], axis=1)

    def _after(
        self, step: _Step, state: np.ndarray, emission: np.ndarray, weights: np.ndarray, vectors: np.ndarray
    ) -> np.ndarray:
        """The nodes after an occasion, from those before it and what was seen."""
        goes_on, learnt, known = step.parent >= 0, step.event >= 0, step.given >= 0
        after = np.repeat(weights[:, step.kind, :, None], state.shape[-1], axis=-1)
        after[:, goes_on] = state[:, step.parent[goes_on]]
        if learnt.any():
            after[:, learnt] *= emission[:, step.of_class[step.parent[learnt]], step.event[learnt, None]]
        of_class = np.maximum(after[:, known].sum(axis=-1, keepdims=True), 1e-300)
        after[:, known] = of_class * vectors[:, step.given[known]]
        return after / np.maximum(after.sum(axis=(-2, -1), keepdims=True), 1e-300)

    def _first_captures(
        self, state: np.ndarray, transition: np.ndarray, emission: np.ndarray, chance: Chance
    ) -> np.ndarray:
        """Given how many of each kind were seen at all."""
        assert self._first is not None
        (sampled, sizes), classes, chances = self._first, self._members, []
        for t in range(sampled.shape[1]):
            state = _times(state, transition[:, :, t - 1], classes) if t else state
            chances.append(self._chances(state, emission[:, :, t], classes) * sampled[:, t, None])
            state = state * np.where(sampled[:, t, None, None], emission[:, :, t, MISSED][:, classes], 1)
        return chance.split(sizes, np.stack(chances, axis=-1).reshape(*state.shape[:2], -1)).sum(axis=1)

    def _chances(self, state: np.ndarray, emission: np.ndarray, of_class: np.ndarray) -> np.ndarray:
        """By draw, node and kind of event."""
        seen = 1 - emission[:, :, MISSED, :, None]
        if len(self.kinds) > 1:
            shown = emission[:, :, 1:].swapaxes(-1, -2) @ self._merge
            seen = shown * seen / np.maximum(shown.sum(axis=-1, keepdims=True), 1e-300)
        return _times(state, seen, of_class).sum(axis=2).clip(0)


def _shared_out(sizes: np.ndarray, chances: np.ndarray, chance: Chance) -> np.ndarray:
    """Multinomial counts of the kinds of event; the rest are missed."""
    if chance.expected or chances.shape[-1] == 1:
        return chance.binomial(sizes[:, None], chances)
    missed = (1 - chances.sum(axis=-1, keepdims=True)).clip(0)
    return chance.split(sizes, np.concatenate([chances, missed], axis=-1))[..., :-1]


def _times(vectors: np.ndarray, matrices: np.ndarray, of_class: np.ndarray) -> np.ndarray:
    """Each vector, by draw, node and class, times that class's matrix. The nodes are in the order of their kinds."""
    if matrices.shape[1] > 50 or of_class.shape[1] > 1:
        return np.einsum("dnci,dncij->dncj", vectors, matrices[:, of_class])
    parts = np.split(vectors[:, :, 0], np.searchsorted(of_class[:, 0], range(1, matrices.shape[1])), axis=1)
    return np.concatenate([part @ matrices[:, c] for c, part in enumerate(parts)], axis=1)[:, :, None]


def _kinds(data: Histories, events: np.ndarray, emission: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each event's kind, -1 for a miss; and the kinds' names, which are read from the data."""
    shown = emission[:, :, 1:]
    kind = np.arange(shown.shape[2])
    if not np.allclose(emission.sum(axis=2), 1):
        # Some events are other codes for the same thing. Those that the same states give are taken as one.
        possible = (shown > 0).any(axis=(0, 1))
        examples, kind = distinct(list(~possible.T), len(possible))
        kind = kind * (possible[examples].sum(axis=0).max() == 1)
    rows, columns = np.nonzero(events > MISSED)
    of_cell = kind[events[rows, columns] - 1]
    named = {int(k): _name(data, rows[of_cell == k], columns[of_cell == k]) for k in np.unique(of_cell)} or {0: "seen"}
    # Events that never occurred have no name. Pooled, they would make a cell that is empty by construction; so each
    # stands alone or, where names already pool the events, joins its neighbour.
    alone = set(kind[(shown > 0).any(axis=(0, 1, 3))]) if len(set(named.values())) == len(named) else set()
    names = [
        f"event {k + 1}" if k in alone and k not in named else named[min(named, key=lambda other: abs(other - k))]
        for k in range(kind.max() + 1)
    ]
    merged = list(dict.fromkeys(names))
    return np.array([-1, *(merged.index(names[k]) for k in kind)]), merged


def _name(data: Histories, rows: np.ndarray, columns: np.ndarray) -> str:
    """What these cells of the data have in common."""
    if isinstance(data, Timeline) and data.dead[rows, columns].all():
        return FOUND_DEAD
    caught, parts = data.caught[rows, columns], []
    if caught.all() and data.state is not None:
        parts.append("/".join(data.states[i] for i in np.unique(data.state[rows, columns])))
    elif caught.all() and data.tags is not None:
        tags = np.unique(TAG_COUNT[data.tags[rows, columns]])
        is_new = (data.first[rows] == columns).all()
        parts.append("new" if is_new else "/".join(map(str, tags)) + (" tag" if tags.tolist() == [1] else " tags"))
    elif caught.all():
        parts.append("caught")
    if data.heard is not None and data.heard[rows, columns].all():
        parts.append("heard")
    return ", ".join(parts) or "seen"
