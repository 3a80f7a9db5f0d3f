"""Survival, growth and movement among states, with or without PIT antennas (Dzul 2021, sections 2.3.2 and 2.3.4)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zoo import DataError, Histories
from zoo.extend import (
    MARKING,
    UNKNOWN,
    Animals,
    Builder,
    Cells,
    Chance,
    Draws,
    Entry,
    Option,
    Parameter,
    Paths,
    Start,
    Tensor,
    Variable,
    distinct,
    listed,
    pt,
    simulation,
    unknown,
)

from . import DZUL, hearing, observed_states, tagging


class States:
    """A state is a size in a place. The hidden states add the unsampled reach of each partly sampled place."""

    def __init__(self, b: Builder, data: Histories) -> None:
        sizes, unobservable, partly = (
            observed_states.names(b, name) for name in ("sizes", "unobservable", "partly_sampled")
        )
        renamed = {str(code): str(state) for code, state in b.option("codes").items()}
        self.in_data = [renamed.get(code, code) for code in data.states or ("1",)]
        self.sizes = sizes or [""]
        self.places = list(
            dict.fromkeys([*(observed_states.names(b, "places") or ([""] if sizes else self.in_data)), *unobservable])
        )
        self.partly = [self._place(name, "in partly_sampled") for name in partly]
        self.place, self.size = np.divmod(np.arange(len(self.places) * len(self.sizes)), len(self.sizes))
        self.labels = [f"{size} {place}".strip() for place in self.places for size in self.sizes]
        self.observable = ~np.isin(np.array(self.places)[self.place], unobservable)
        self.variables = {"state": Variable.factor(self.labels, ordered=True)}
        self.variables |= {"size": Variable(self.size * 1.0, tuple(sizes))} if sizes else {}
        self.variables |= {"place": Variable(self.place * 1.0, tuple(self.places))} if len(self.places) > 1 else {}

        self.allowed = np.ones((len(self.places),) * 2, bool)
        for move in observed_states.names(b, "forbidden"):
            if move.count(">") != 1:
                raise DataError(f"Can't read the forbidden move {move!r}. Write it as 'A>B'.")
            self.allowed[tuple(self._place(name.strip(), f"in {move!r}") for name in move.split(">"))] = False
        if stuck := [place for place, row in zip(self.places, self.allowed, strict=True) if not row.any()]:
            raise DataError(f"Every move from {stuck[0]!r} is forbidden, staying included. Allow one.")

        self.of_hidden = np.concatenate([np.arange(len(self.labels)), np.flatnonzero(np.isin(self.place, self.partly))])
        self.unsampled = np.arange(len(self.of_hidden)) >= len(self.labels)

    def _place(self, name: str, where: str) -> int:
        if name not in self.places:
            raise unknown("place", name, filter(None, self.places), where)
        return self.places.index(name)

    def over(self, cells: Cells) -> Cells:
        return cells.by(len(self.labels), **self.variables)


def define(b: Builder, data: Histories) -> None:
    data, estimator = hearing.prepared(b, data, from_first_capture=True)
    states, animals = States(b, data), Animals(b, data, ["phi", "growth", "psi", "p", "p_antenna"])
    hidden, seen = states.of_hidden, np.flatnonzero(states.observable)
    state = seen[observed_states.observed(data, [states.labels[k] for k in seen], b.option("codes"))]
    possible = np.kron(states.allowed, observed_states.can_grow(b, len(states.sizes)))
    observed_states.refuse_impossible_moves(data, state, possible, states.labels)

    # An animal survives, then grows, then moves.
    intervals = states.over(animals.intervals(animals.at_large))
    phi = b.parameter("phi", intervals) ** data.intervals[:, None]
    growth, psi = observed_states.growth(b, intervals, states.size), _moves(b, states, intervals)
    tau = _sampled_share(b, states)
    place, size = states.place[hidden], states.size[hidden]
    reach = pt.switch(states.unsampled, 1 - tau[hidden], tau[hidden])
    moves = (
        observed_states.pick(growth, (*intervals.shape, len(states.sizes)), hidden[:, None], size)
        * observed_states.pick(
            psi, (*intervals.shape, len(states.places)), place[:, None] * len(states.sizes) + size, place
        )
        * pt.switch(place[:, None] == place, 1.0 * (states.unsampled[:, None] == states.unsampled), reach)
    )
    transition = observed_states.mortal(phi[..., hidden], moves, len(hidden))

    # Abundance needs p for the animals first caught too, which a formula in age or cohort doesn't give.
    countable = set(MARKING).isdisjoint(b.names_used("p", "p_antenna"))
    recaptures = animals.at_large & data.sampled[:, 1:]
    occasions = states.over(animals.occasions(recaptures | (countable & data.caught[:, 1:]), slice(1, None)))
    p = b.parameter("p", occasions.only(states.observable)) * states.observable
    p_antenna = hearing.antenna(b, data, occasions.only(states.observable), skip=1)
    # Codes follow the data's states, so that rival models of the same data have the same events.
    codes = np.array(sorted(seen, key=lambda k: [*states.in_data, *states.labels].index(states.labels[k])))
    code = np.argsort(np.append(codes, np.flatnonzero(~states.observable)))[state]
    shows = np.eye(len(hidden) + 1)[codes]
    found = shows.sum(axis=0)[:-1]
    heard = None if p_antenna is None else observed_states.or_dead(p_antenna[..., hidden] * found)
    emission = hearing.emission(observed_states.or_dead(p[..., hidden] * found), shows, heard)

    names = [states.labels[k] + " (unsampled)" * int(u) for k, u in zip(hidden, states.unsampled, strict=True)]
    paths = Paths(
        *(animals, len(hidden) + 1, transition, emission, hearing.events(data, code, len(codes))),
        released=np.where(data.caught, state, UNKNOWN),
        gone=[len(hidden)],
        start=_new_tags(b, data, state, len(hidden) + 1),
        names=[*names, "dead"],
    )
    b.observe(paths.likelihood("capture histories, given each first capture", animals.releases))
    if countable:
        _abundance(b, paths, states, np.searchsorted(seen, state), estimator, p, p_antenna, tau)
    else:
        b.notes.append("There is no abundance: with age or cohort in its formula, p says nothing of untagged animals.")


def _moves(b: Builder, states: States, intervals: Cells) -> Tensor:
    """By class, interval, state and place moved to. Staying is the rest, where it is allowed."""
    places = np.arange(len(states.places))
    if len(places) == 1:
        return pt.ones((*intervals.shape, 1))
    rest = np.where(states.allowed.diagonal(), places, states.allowed.argmax(axis=1))[states.place]
    cells = intervals.by(len(places), to=Variable.factor(states.places, ordered=True)).only(
        states.allowed[states.place]
    )
    psi = b.parameter("psi", replace(cells, reference=rest[:, None] == places, categories=("state", "to")))
    return psi + ~intervals.needed[..., None] * np.eye(len(places))[states.place]


def _sampled_share(b: Builder, states: States) -> Tensor:
    """By state."""
    if not states.partly:
        return pt.ones(len(states.labels))
    partly = np.isin(range(len(states.places)), states.partly)
    cells = Cells(partly.shape, {"place": Variable.factor(states.places, ordered=True)}, partly)
    return pt.switch(partly, b.parameter("tau", cells), 1.0)[states.place]


def _new_tags(b: Builder, data: Histories, state: np.ndarray, states: int) -> Start | None:
    """An animal that loses its new tag is as good as dead."""
    if "tag_loss" not in b.settings:
        if b.option("new_tags"):
            raise DataError("new_tags has no effect without tag_loss. Give tag_loss a number, or '~ 1' to estimate it.")
        return None
    new = hearing.yes_or_no(data, b.option("new_tags")) if b.option("new_tags") else np.ones(len(state), bool)
    released = state[np.arange(len(state)), data.first]
    kinds, of_row = distinct([new, released], len(new))
    loss = (b.parameter("tag_loss") * new[kinds])[:, None]
    return Start((1 - loss) * np.eye(states)[released[kinds]] + loss * np.eye(states)[-1], of_row)


def _abundance(
    b: Builder,
    paths: Paths,
    states: States,
    code: np.ndarray,
    estimator: str,
    p: Tensor,
    p_antenna: Tensor | None,
    tau: Tensor,
) -> None:
    data, seen = paths.animals.data, np.flatnonzero(states.observable)
    labels, time = [states.labels[k] for k in seen], data.occasions.index
    catch = hearing.Catch(paths, np.arange(len(time)), code, np.eye(paths.states)[seen], estimator)
    shown = np.repeat(data.sampled.any(axis=0)[:, None], len(seen), axis=1)
    if (table := b.option("catch")) is not None:
        if estimator == "E3" or paths.animals.n > 1:
            raise DataError("A table of catch needs E1 or E2, and formulas with no covariates of the animals.")
        for given, known, what in ((table.index, list(time[1:]), "occasion"), (table.columns, labels, "state")):
            if wrong := [label for label in given if label not in known] + list(given[given.duplicated()]):
                raise DataError(f"catch can't have the {what} {wrong[0]!r}. It has each once at most: {listed(known)}.")
        counts = table.reindex(time, columns=labels).apply(pd.to_numeric, errors="coerce")
        simulation.counts("Each cell of catch", counts.loc[table.index, table.columns], *table.shape)
        shown, catch.unmarked[0], catch.marked[0] = counts.notna().to_numpy(), counts.fillna(0), 0
    held_at_0 = (b.variables["p"].design.given == 0).any(axis=0)[:, seen]
    shown = shown & np.vstack([np.zeros(len(seen), bool), ~held_at_0])
    recapture = np.maximum(np.arange(len(time)) - 1, 0)

    def abundance(draws: Draws, chance: Chance) -> np.ndarray:
        chances = (None if x is None else draws(x)[:, :, recapture][..., seen] for x in (p, p_antenna))
        sampled = np.where(shown, catch.abundance(draws, chance, *chances), 0)  # type: ignore[arg-type]
        return sampled + chance.unseen(sampled, draws(tau)[:, None, seen]) if states.partly else sampled

    catch.report(b, abundance, pd.DataFrame({"time": time}), pd.DataFrame({"state": labels}), shown)


def simulate(
    rng: np.random.Generator,
    *,
    start: Sequence[int],
    phi: Any,
    p: Any,
    growth: Any = None,
    psi: Any = None,
    p_antenna: Any = None,
    recruits: Any = 0,
    tag_loss: float = 0.0,
    occasions: Any = 8,
    intervals: Sequence[float] | None = None,
    states: Sequence[str] | None = None,
) -> Histories:
    """``start`` animals in each state, and ``recruits`` to the first, or to each, after every interval.

    Rates may be by state, or by time and state. Animals grow to the next state, then move by the matrix ``psi``.
    """
    table, lengths = simulation.schedule(occasions, intervals)
    kinds = np.size(start)
    grows = simulation.probabilities("growth", 0 if growth is None else growth, len(lengths), kinds - 1)
    moves = simulation.probabilities("psi", np.eye(kinds) if psi is None else psi, len(lengths), kinds, kinds)
    if not np.allclose(moves.sum(axis=-1), 1):
        raise DataError(f"psi must be {kinds} rows of {kinds} shares, and each row must sum to 1.")
    if states is not None and len(states) != kinds:
        raise DataError(f"start has {kinds} states, so states needs {kinds} names; it has {len(states)}.")

    def change(t: int, state: np.ndarray) -> np.ndarray:
        bounds = moves[t].cumsum(axis=1)[tagging.grow(rng, state, grows[t]), :-1]
        return (rng.random(len(state))[:, None] >= bounds).sum(axis=1)

    state = tagging.lives(rng, start, recruits, phi, lengths, change)
    names = tuple(states or tagging.letters(kinds))
    return Histories(
        **tagging.tag(rng, state, kinds, p, p_antenna, intervals=lengths, tag_loss=tag_loss),
        states=names,
        occasions=table,
        intervals=lengths,
        truth=tagging.census(state[:, 1:], table.index[1:].rename("time"), names),
    )


# Table 2.3
LONG_LIVED = {"start": [2000, 1000, 2000], "recruits": 2000, "growth": [0.5, 0.2], "phi": [0.6, 0.8, 0.9]}
LONG_LIVED |= {"p": [0.3, 0.2, 0.1], "p_antenna": [0.3, 0.4, 0.5], "states": ["S", "M", "L"]}
SHORT_LIVED = LONG_LIVED | {"start": [5000, 3000, 750], "recruits": 10000, "growth": [0.7, 0.3], "phi": [0.3, 0.4, 0.5]}
SHORT_LIVED |= {"p": [0.25, 0.25, 0.4]}

ENTRY = Entry(
    name="multistate",
    title="Multistate survival, growth and movement, with or without antennas",
    citation="Schwarz, C. J., Schweigert, J. F. and Arnason, A. N. (1993). Estimating migration rates using "
    "tag-recovery data. Biometrics 49: 177-193. " + DZUL + "chapter 2.",
    assumptions=[
        "What happens next depends on an animal's state, and not on its past.",
        "A capture shows the true state; an antenna shows none.",
        "Tags are not misread, nor lost except at once.",
        "Animals are independent, and alike but for what the formulas say.",
        "For abundance, tagged and untagged animals are equally likely to be caught.",
    ],
    schema=Histories,
    parameters=[
        Parameter("phi", "apparent survival per unit of time, by the state at the start of the interval"),
        observed_states.GROWTH,
        Parameter("psi", "the chance of moving from `state`, after growth, `to` a place", "mlogit", "~ state:to"),
        Parameter("tau", "the share of a partly sampled place's animals that are in its sampled reach"),
        Parameter("p", "the chance of capture, from the second occasion on"),
        hearing.P_ANTENNA,
        Parameter("tag_loss", "the chance that a new tag is lost at once, or that tagging kills", default=0.0),
    ],
    options=[
        observed_states.SIZES,
        Option("places", "the states among which animals move; by default those in the data", (), list),
        Option("codes", "each of the data's codes and its state, such as {'1': 'small river'}", {}, dict),
        Option("forbidden", "moves that can't happen, such as ['A>C']", (), list),
        Option("unobservable", "places in which no animal can be found", (), list),
        Option("partly_sampled", "places with an unsampled reach, where animals that settle stay unseen", (), list),
        observed_states.MOST_GROWTH,
        Option("new_tags", "the column that is 1 where the first capture gave a new tag; by default all did", "", str),
        hearing.ESTIMATOR,
        Option("catch", "the whole catch by occasion and state, where the histories lack some", None, pd.DataFrame),
    ],
    derived={
        "abundance": "the animals in each observable state, from the second occasion on",
        "abundance_total": "their sum over the states",
    },
    point="an animal",
    define=define,
    simulate=simulate,
    example=lambda: (
        simulation.run(simulate, 1, **LONG_LIVED),
        {"sizes": ["S", "M", "L"], "phi": "~ state", "p": "~ state", "p_antenna": "~ state"},
    ),
    unsuited=lambda data: (
        None if data.states or data.heard is not None else "The histories have no states or antennas."
    ),
)
