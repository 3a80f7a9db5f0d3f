"""Survival, growth and movement among states, with or without PIT antennas (Dzul 2021, sections 2.3.2 and 2.3.4)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zoo import DataError, Histories
from zoo.extend import (
    MARKING,
    UNKNOWN,
    Animals,
    Builder,
    Chance,
    Draws,
    Entry,
    Option,
    Parameter,
    Paths,
    Purpose,
    Scenario,
    Start,
    Tensor,
    distinct,
    hidden,
    listed,
    pt,
    simulation,
    survival,
)

from . import DZUL, abundance, hearing, observed_states, places, simulators
from .observed_states import or_dead, pick
from .places import States

PARAMETERS = ["phi", "growth", "psi", "p", "p_antenna", "initial", "assign", "N"]


def define(b: Builder, data: Histories) -> None:
    data, estimator = hearing.prepared(b, data, from_first_capture=True)
    unknown = _unknown_code(b, data)
    states, animals = States(b, data, unknown), Animals(b, data, PARAMETERS, trap=True)
    state = _states_seen(b, data, states, unknown)
    transition, tau = _transition(b, animals, states)

    # Abundance needs p for the animals first caught too, which a formula in age or cohort doesn't give.
    countable = set(MARKING).isdisjoint(b.names_used("p", "p_antenna", "assign")) and not animals.differ_unseen
    recaptures = animals.at_large & data.sampled[:, 1:]
    occasions = states.over(animals.occasions(recaptures | (countable & data.caught[:, 1:]), slice(1, None)))
    p = b.parameter("p", occasions.only(states.observable)) * states.observable
    p_antenna = hearing.antenna(b, data, occasions.only(states.observable), skip=1)
    assign = None
    if unknown is not None:
        handled = np.column_stack([data.caught[:, 0], recaptures | data.caught[:, 1:]])
        assign = b.parameter("assign", states.over(animals.occasions(handled)).only(states.observable))

    events, emission = _observation(data, states, state, p, p_antenna, assign)
    dead = len(states.of_hidden)
    paths = Paths(
        *(animals, dead + 1, transition, emission, events),
        released=np.where(data.caught, state, UNKNOWN),
        gone=[dead],
        start=_start(b, animals, states, state, assign),
        names=[*states.hidden_names, "dead"],
    )
    given = "capture histories, given each first capture" + ("" if assign is None else " but not its state")
    b.observe(paths.likelihood(given, animals.releases))
    if countable:
        _abundance(b, paths, states, state, estimator, p, p_antenna, assign, tau)
    else:
        b.notes.append(
            "There is no abundance: where the rates follow age, cohort, an earlier capture or something hidden about "
            "each animal, the tagged animals don't tell how many untagged ones were missed."
        )


def _unknown_code(b: Builder, data: Histories) -> str | None:
    if b.option("unknown") is None:
        return None
    code = str(b.option("unknown"))
    if code not in data.states:
        raise DataError(f"unknown={code!r}, but no capture has that code. The codes are {listed(data.states or '1')}.")
    named = [*b.option("codes"), *b.option("places"), *b.option("sizes"), *b.option("unobservable")]
    if code in map(str, named) or len(data.states) == 1:
        raise DataError(f"unknown={code!r} is the code for a state that is not known, so the states must be others.")
    return code


def _states_seen(b: Builder, data: Histories, states: States, unknown: str | None) -> np.ndarray:
    """By row and occasion, the state that a capture shows, or UNKNOWN."""
    seen = np.flatnonzero(states.observable)
    among_seen = observed_states.observed(data, [states.labels[k] for k in seen], b.option("codes"), unknown)
    state = np.where(among_seen == UNKNOWN, UNKNOWN, seen[among_seen])
    possible = np.kron(states.allowed, observed_states.can_grow(b, len(states.sizes)))
    observed_states.refuse_impossible_moves(data, state, possible, states.labels)
    return state


def _transition(b: Builder, animals: Animals, states: States) -> tuple[Tensor, Tensor]:
    """An animal survives, then grows, then moves. By class, interval and two hidden states; and tau by state."""
    intervals = states.over(animals.intervals(animals.at_large))
    phi = survival(b, intervals, animals.data.intervals)
    growth = observed_states.growth(b, intervals, states.size)
    psi = places.moves(b, states, intervals)
    tau = places.sampled_share(b, states)

    # Rows are the hidden state before, and columns that after.
    living, unsampled = states.of_hidden, states.unsampled
    place, size = states.place[living], states.size[living]
    grows = pick(growth, (*intervals.shape, len(states.sizes)), living[:, None], size)
    once_grown = place[:, None] * len(states.sizes) + size
    moves = pick(psi, (*intervals.shape, len(states.places)), once_grown, place)
    settles = pt.switch(unsampled, 1 - tau[living], tau[living])
    reach = pt.switch(place[:, None] == place, 1.0 * (unsampled[:, None] == unsampled), settles)
    return observed_states.mortal(phi[..., living], grows * moves * reach, len(living)), tau


def _observation(
    data: Histories, states: States, state: np.ndarray, p: Tensor, p_antenna: Tensor | None, assign: Tensor | None
) -> tuple[np.ndarray, Tensor]:
    """The events, and their chances by class, occasion from the second, event and hidden state."""
    living = states.of_hidden
    # Codes follow the data's states, so that rival models of the same data have the same events.
    order = [*states.in_data, *states.labels]
    coded = sorted(np.flatnonzero(states.observable), key=lambda k: order.index(states.labels[k]))
    code_of_state = np.full(len(states.labels) + 1, len(coded))  # the last is for UNKNOWN
    code_of_state[coded] = range(len(coded))

    shows = np.eye(len(living) + 1)[coded]  # code x hidden state
    found = shows.sum(axis=0)[:-1]
    caught = or_dead(p[..., living] * found)
    heard = None if p_antenna is None else or_dead(p_antenna[..., living] * found)
    if assign is None:
        return hearing.events(data, code_of_state[state], len(coded)), hearing.emission(caught, shows, heard)
    known = or_dead(assign[:, 1:][..., living])[..., None, :]
    shows_or_not = pt.concatenate([known * shows, 1 - known], axis=-2)
    return hearing.events(data, code_of_state[state], len(coded) + 1), hearing.emission(caught, shows_or_not, heard)


def _start(b: Builder, animals: Animals, states: States, state: np.ndarray, assign: Tensor | None) -> Start | None:
    """The states on release, where a first capture may not show them, or the new tag may be lost at once."""
    data, loses = animals.data, "tag_loss" in b.settings
    if b.option("new_tags") and not loses:
        raise DataError("new_tags has no effect without tag_loss. Give tag_loss a number, or '~ 1' to estimate it.")
    if assign is None and not loses:
        return None
    new = hearing.yes_or_no(data, b.option("new_tags")) if b.option("new_tags") else np.ones(len(state), bool)
    shown = state[np.arange(len(state)), data.first]
    as_hidden = np.eye(len(states.labels), len(states.of_hidden) + 1)  # a capture is in a sampled reach

    if assign is None:
        kinds, of_row = distinct([new, shown], len(new))
        vectors, log_chance = pt.as_tensor(as_hidden[shown[kinds]]), None
    else:
        kinds, of_row = distinct([new, shown, animals.of_row, animals.first], len(new))
        joint = _first_capture(b, animals, states, assign, kinds, shown[kinds])
        total = joint.sum(axis=1)
        vectors, log_chance = pt.dot(joint / total[:, None], as_hidden), pt.log(total)
    if loses:  # an animal that loses its tag is as good as dead
        loss = (b.parameter("tag_loss") * new[kinds])[:, None]
        vectors = (1 - loss) * vectors + loss * np.eye(as_hidden.shape[1])[-1]
    return Start(vectors, of_row, log_chance)


def _first_capture(
    b: Builder, animals: Animals, states: States, assign: Tensor, rows: np.ndarray, shown: np.ndarray
) -> Tensor:
    """By each of these rows and by state: the chance that a new animal is in it, and shows what it showed."""
    if both := [each.name for each in animals.unknowns if each.name in b.names_used("initial", "assign")]:
        raise DataError(f"initial and assign can't depend on {both[0]}, which is itself not known. Leave it out.")
    each = np.arange(len(states.labels))
    is_first = animals.first[:, None] == np.arange(animals.data.n_occasions)
    cells = states.over(animals.occasions(is_first)).only(states.observable)
    rest = each == states.observable.argmax()
    initial = b.parameter("initial", replace(cells, reference=rest, categories=("state",)))
    at = animals.of_row[rows, None], animals.first[rows, None], each
    known = pick(assign, cells.shape, *at)
    return pick(initial, cells.shape, *at) * (known * (shown[:, None] == each) + (1 - known) * (shown[:, None] < 0))


def _abundance(
    b: Builder,
    paths: Paths,
    states: States,
    state: np.ndarray,
    estimator: str,
    p: Tensor,
    p_antenna: Tensor | None,
    assign: Tensor | None,
    tau: Tensor,
) -> None:
    """Of the observable states, from the second occasion on."""
    data, seen = paths.animals.data, np.flatnonzero(states.observable)
    labels, time = [states.labels[k] for k in seen], data.occasions.index
    among_seen = np.where(state == UNKNOWN, UNKNOWN, np.searchsorted(seen, state))
    catch = abundance.Catch(paths, np.arange(len(time)), among_seen, np.eye(paths.states)[seen], estimator)
    by = abundance.groups_asked(b, paths.animals)

    shown = np.repeat(data.sampled.any(axis=0)[:, None], len(seen), axis=1)  # occasion x state
    if (table := b.option("catch")) is not None:
        if estimator == "E3" or paths.animals.n > 1 or assign is not None:
            raise DataError(
                "A table of catch needs E1 or E2, known states, and formulas with no covariates of the animals."
            )
        counts = _whole_catch(table, time, labels)
        shown, catch.unmarked[0], catch.marked[0] = counts.notna().to_numpy(), counts.fillna(0), 0
    held_at_0 = (b.variables["p"].design.given == 0).any(axis=0)[:, seen]
    shown = shown & np.vstack([np.zeros(len(seen), bool), ~held_at_0])
    recapture = np.maximum(np.arange(len(time)) - 1, 0)  # each occasion's place among those of p

    def numbers(draws: Draws, chance: Chance) -> np.ndarray:
        caught = draws(p)[:, :, recapture][..., seen]
        heard = None if p_antenna is None else draws(p_antenna)[:, :, recapture][..., seen]
        known = None if assign is None else draws(assign)[..., seen]
        sampled = abundance.by_group(by, np.where(shown, catch.abundance(draws, chance, caught, heard, known), 0))
        return sampled + chance.unseen(sampled, draws(tau)[:, None, None, seen]) if states.partly else sampled

    catch.report(b, numbers, by, pd.DataFrame({"time": time}), pd.DataFrame({"state": labels}), shown)


def _whole_catch(table: pd.DataFrame, time: pd.Index, labels: list[str]) -> pd.DataFrame:
    """The user's table, checked, with NaN for the occasions and states that it lacks."""
    for given, known, what in ((table.index, list(time[1:]), "occasion"), (table.columns, labels, "state")):
        if wrong := [label for label in given if label not in known] + list(given[given.duplicated()]):
            raise DataError(f"catch can't have the {what} {wrong[0]!r}. It has each once at most: {listed(known)}.")
    counts = table.reindex(time, columns=labels).apply(pd.to_numeric, errors="coerce")
    simulation.counts("Each cell of catch", counts.loc[table.index, table.columns], *table.shape)
    return counts


# Table 2.3
LONG_LIVED = {"start": [2000, 1000, 2000], "recruits": 2000, "growth": [0.5, 0.2], "phi": [0.6, 0.8, 0.9]}
LONG_LIVED |= {"p": [0.3, 0.2, 0.1], "p_antenna": [0.3, 0.4, 0.5], "states": ["S", "M", "L"]}
SHORT_LIVED = LONG_LIVED | {"start": [5000, 3000, 750], "recruits": 10000, "growth": [0.7, 0.3], "phi": [0.3, 0.4, 0.5]}
SHORT_LIVED |= {"p": [0.25, 0.25, 0.4]}
_TWO_PLACES = {"psi": [[0.7, 0.3], [0.2, 0.8]], "occasions": 5}

ENTRY = Entry(
    name="multistate",
    title="Multistate survival, growth and movement, with or without antennas",
    citation="Schwarz, C. J., Schweigert, J. F. and Arnason, A. N. (1993). Estimating migration rates using "
    "tag-recovery data. Biometrics 49: 177-193. " + DZUL + "chapter 2.",
    assumptions=[
        "What happens next depends on an animal's state, and not on its past.",
        "A capture shows the true state, or with `unknown` perhaps none; an antenna shows none.",
        "Tags are not misread, nor lost except at once.",
        "Animals are independent, and alike but for what the formulas say.",
        "For abundance, tagged and untagged animals are equally likely to be caught.",
    ],
    purpose=Purpose(
        "each capture records a site, size or stage, or antennas hear the tags",
        ["movement", "survival", "growth", "abundance"],
        points=-1,
        weighs={"states": 4, "antennas": 2.5},
        needs={"movement": "states", "growth": "states"},
    ),
    schema=Histories,
    parameters=[
        Parameter("phi", "apparent survival per unit of time, by the state at the start of the interval"),
        observed_states.GROWTH,
        Parameter("psi", "the chance of moving from `state`, after growth, `to` a place", "mlogit", "~ state:to"),
        Parameter("tau", "the share of a partly sampled place's animals that are in its sampled reach"),
        Parameter("p", "the chance of capture, from the second occasion on"),
        hearing.P_ANTENNA,
        Parameter(
            "initial", "with `unknown`: the share of each state among the animals first caught", "mlogit", "~ state"
        ),
        Parameter("assign", "with `unknown`: the chance that a capture shows the state", default="~ state"),
        abundance.N,
        *hidden.PARAMETERS,
        Parameter("tag_loss", "the chance that a new tag is lost at once, or that tagging kills", default=0.0),
    ],
    options=[
        observed_states.SIZES,
        Option("places", "the states among which animals move; by default those in the data", (), list),
        Option("codes", "each of the data's codes and its state, such as {'1': 'small river'}", {}, dict),
        Option("unknown", "the code for an animal that was seen, in a state not known", None, (str, int)),
        Option("forbidden", "moves that can't happen, such as ['A>C']", (), list),
        Option("unobservable", "places in which no animal can be found", (), list),
        Option("partly_sampled", "places with an unsampled reach, where animals that settle stay unseen", (), list),
        observed_states.MOST_GROWTH,
        Option("new_tags", "the column that is 1 where the first capture gave a new tag; by default all did", "", str),
        hearing.ESTIMATOR,
        *hidden.OPTIONS,
        Option("catch", "the whole catch by occasion and state, where the histories lack some", None, pd.DataFrame),
    ],
    derived={
        "abundance": "the animals in each observable state, from the second occasion on",
        "abundance_total": "their sum over the states",
        **abundance.BY_GROUP,
    },
    point="an animal",
    define=define,
    simulate=simulators.multistate,
    scenarios=[
        Scenario(
            "few animals, few years", {"start": [40, 40], "recruits": [10, 10], "phi": 0.7, "p": 0.5, **_TWO_PLACES}
        ),
        Scenario(
            "long life, low capture, antennas",
            {
                "start": [300, 300],
                "recruits": 60,
                "growth": 0.3,
                "phi": 0.95,
                "p": 0.1,
                "p_antenna": 0.4,
                "occasions": 6,
            },
            {"sizes": ["A", "B"]},
        ),
        Scenario(
            "short life, many, in days",
            {
                "start": [5000, 5000],
                "recruits": [3000, 3000],
                "phi": 0.97,
                "p": 0.7,
                "intervals": [20, 40, 20, 40],
                **_TWO_PLACES,
            },
        ),
        Scenario(
            "uncertain states",
            {"start": [200, 300], "recruits": [40, 60], "phi": 0.8, "p": 0.5, "assign": [0.5, 0.8], **_TWO_PLACES},
            {"unknown": "unknown"},
        ),
    ],
    example=lambda: (
        simulation.run(simulators.multistate, 1, **LONG_LIVED),
        {"sizes": ["S", "M", "L"], "phi": "~ state", "p": "~ state", "p_antenna": "~ state"},
    ),
    unsuited=lambda data: (
        None if data.states or data.heard is not None else "The histories have no states or antennas."
    ),
)
