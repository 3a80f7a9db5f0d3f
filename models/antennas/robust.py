"""The robust design, with temporary emigration, sizes and PIT antennas (Kendall et al. 1997; Dzul 2021, 2.3.5)."""

from collections.abc import Callable
from dataclasses import replace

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
    Likelihood,
    Option,
    Parameter,
    Paths,
    Purpose,
    Scenario,
    Start,
    Tensor,
    Variable,
    distinct,
    hidden,
    matrix,
    population,
    pt,
    simulation,
    survival,
)

from . import DZUL, abundance, hearing, observed_states, simulators
from .observed_states import or_dead, pick

# In the reach: not yet caught in this session, caught for the first time in it now, caught earlier in it. Or away.
UNCAUGHT, FIRST, AGAIN, AWAY = range(4)
ENOUGH_SESSIONS = 6  # for Markovian emigration
PARAMETERS = ["phi", "growth", "emigrate", "stay_away", "c", "p_antenna", "p", "N"]


class Sessions:
    """The occasions as passes within sessions, and the grids of the parameters, whose last axis is size."""

    def __init__(self, data: Histories, sizes: list[str]) -> None:
        self.sizes = sizes
        self.of_pass = np.cumsum(np.append(0, data.intervals > 0))
        self.labels = _session_labels(data, self.of_pass)
        self.passes = self.of_pass == np.arange(len(self.labels))[:, None]  # session x occasion
        self.within = (data.intervals == 0)[:, None]  # by interval

    def by_size(self, cells: Cells) -> Cells:
        named = Variable(self.of_pass[: cells.shape[1]] * 1.0, tuple(self.labels))
        cells = replace(cells, variables={**cells.variables, "session": named})
        state = Variable.factor(self.sizes, ordered=True)
        return cells.by(len(self.sizes), **({"state": state, "size": state} if len(self.sizes) > 1 else {}))


def define(b: Builder, data: Histories) -> None:
    if reason := _unsuited(data, b.option("estimator") == "E1"):
        raise DataError(reason)
    data, estimator = hearing.prepared(b, data, from_first_capture=True)
    sizes, size = _sizes(b, data)
    animals = Animals(b, data, PARAMETERS, trap=hearing.takes_trap(b))
    _refuse_hidden_detection(b, animals, estimator)
    sessions = Sessions(data, sizes)
    session = sessions.of_pass

    # Between sessions an animal survives, then grows, then leaves or returns.
    intervals = sessions.by_size(animals.intervals(animals.at_large))
    phi = survival(b, intervals, data.intervals)
    growth = observed_states.growth(b, intervals, np.arange(len(sizes)))
    could_be_away = animals.at_large & (session[:-1] > session[animals.first][:, None])
    leaves, stays = _emigration(b, intervals, sessions.by_size(animals.intervals(could_be_away)))
    p, c, p_antenna = _detection(b, animals, sessions)
    _note_short_study(b, len(sessions.labels))

    # A hidden state is a size within a phase.
    phase, z = np.divmod(np.arange(4 * len(sizes)), len(sizes))
    grows = pick(growth, (*intervals.shape, len(sizes)), z[:, None], z)
    goes = pick(_phases(leaves, stays, p, sessions.within), (*intervals.shape, 4, 4), z, phase[:, None], phase)
    transition = observed_states.mortal(phi[..., z], grows * goes, len(z))

    shows = np.column_stack([np.eye(len(sizes))[:, z] * (phase != AWAY), np.zeros(len(sizes))])
    caught = or_dead(c[..., z] * (phase == AGAIN) + (phase == FIRST))
    heard = None if p_antenna is None else or_dead(p_antenna[..., z] * (phase != AWAY))
    p_star = _at_least_once(p, sessions.passes)

    names = [f"{sizes[k]} {'away' if at == AWAY else 'present'}".strip() for at, k in zip(phase, z, strict=True)]
    paths = Paths(
        *(animals, len(z) + 1, transition, hearing.emission(caught, shows, heard)),
        events=hearing.events(data, size, len(sizes)),
        released=np.where(data.caught, AGAIN * len(sizes) + size, UNKNOWN),
        gone=[len(z)],
        start=_first_pass(animals, sessions, size, p, p_star),
        names=[*names, "dead"],
    )
    captures = int(data.counts @ data.caught.sum(axis=1))
    likelihood = paths.likelihood("capture histories, given the session of each first capture", captures)
    catch = abundance.Catch(paths, session, size, shows, estimator)
    by_session = pd.DataFrame({"session": sessions.labels})
    by_state = pd.DataFrame({"state": sizes} if len(sizes) > 1 else {}, range(len(sizes)))

    if population.is_full(b):
        by, numbers = _full_likelihood(b, likelihood, catch, p_star, by_session.merge(by_state, how="cross"))
    else:
        b.observe(likelihood)
        by = abundance.groups_asked(b, animals)
        p_heard = None if p_antenna is None else _at_least_once(p_antenna, sessions.passes)

        def numbers(draws: Draws, chance: Chance) -> np.ndarray:
            found = catch.abundance(draws, chance, draws(p_star), None if p_heard is None else draws(p_heard))
            return abundance.by_group(by, found)

    catch.report(b, numbers, by, by_session, by_state, np.ones(catch.shape[1:], bool))


def _refuse_hidden_detection(b: Builder, animals: Animals, estimator: str) -> None:
    """Abundance divides each animal by its chance of capture, so that must be known. Its fate may rest on anything."""
    hidden_names = [each.name for each in animals.unknowns] + ["id"] * ("id" in animals.covariates)
    if in_p := [name for name in hidden_names if name in b.names_used("p", "N")]:
        raise DataError(
            f"p and N can't depend on {in_p[0]} where it is hidden or each animal's own, since abundance needs p for "
            "the animals never caught. The other formulas can. For unequal capture, fit each session with closed."
        )
    if hidden_names and b.ml and not b.option("conditional"):
        raise DataError(f"MARK's full likelihood has no hidden {hidden_names[0]}. Leave out conditional=False.")
    if hidden_names and estimator == "E3":
        raise DataError(f"E3 can't count the tagged where {hidden_names[0]} is hidden. Add estimator='E2'.")


def _detection(b: Builder, animals: Animals, sessions: Sessions) -> tuple[Tensor, Tensor, Tensor | None]:
    """p, c and p_antenna, by class, occasion and size."""
    data, session = animals.data, sessions.of_pass
    sampled = data.sampled_for_all("the animals not caught in a session")
    followed = (session[animals.first][:, None] <= session) & (session <= session[animals.stop - 1][:, None])
    passes = sessions.by_size(animals.occasions(sampled & followed)).without(population.BEFORE_MARKING, *MARKING)
    p, c = hearing.capture(b, passes, again=np.append(False, sessions.within)[:, None])

    t = np.arange(data.n_occasions)
    tagged = sessions.by_size(animals.occasions(sampled & (animals.first[:, None] < t) & (t < animals.stop[:, None])))
    p_antenna = hearing.antenna(b, data, tagged.without("abundance needs one value for all the tagged", *MARKING))
    return p * sampled[:, None], c, p_antenna


def _phases(leaves: Tensor, stays: Tensor, p: Tensor, within: np.ndarray) -> Tensor:
    """By class, interval, size and the phases before and after. A session's first capture is a change of phase."""
    leaves, stays = leaves * ~within, pt.switch(within, 1.0, stays)
    here, back, anew = 1 - leaves, 1 - stays, (1 - leaves) * ~within
    miss, hit, kept = 1 - p[:, 1:], p[:, 1:], pt.as_tensor(1.0 * within)
    caught_before = [anew * miss, anew * hit, kept, leaves]
    return matrix(
        [[here * miss, here * hit, 0, leaves], caught_before, caught_before, [back * miss, back * hit, 0, stays]]
    )


def _first_pass(animals: Animals, sessions: Sessions, size: np.ndarray, p: Tensor, p_star: Tensor) -> Start:
    """Given that an animal is first caught in a session, the pass on which that happens informs p too."""
    session, t, n_sizes = sessions.of_pass, np.arange(len(sessions.of_pass)), len(sessions.sizes)
    earlier = (session == session[:, None]) & (t < t[:, None])
    first_on = p * (1 - _at_least_once(p, earlier))

    keys = [animals.of_row, animals.first, size[np.arange(len(size)), animals.first]]
    kinds, of_row = distinct(keys, len(size))
    of_class, first, first_size = (key[kinds] for key in keys)
    on_this_pass = pick(first_on, (animals.n, len(t), n_sizes), of_class, first, first_size)
    on_any = pick(p_star, (animals.n, len(sessions.labels), n_sizes), of_class, session[first], first_size)
    vectors = np.eye(4 * n_sizes + 1)[AGAIN * n_sizes + first_size]
    return Start(pt.as_tensor(vectors), of_row, pt.log(on_this_pass / on_any))


def _full_likelihood(
    b: Builder, likelihood: Likelihood, catch: abundance.Catch, p_star: Tensor, cells: pd.DataFrame
) -> tuple[population.Groups, Callable[[Draws, Chance], np.ndarray]]:
    """MARK's: each session's catch is binomial, out of itself and f0 more. Returns the groups and their abundance."""
    if catch.estimator != "E1":
        raise DataError("conditional=False is MARK's likelihood, which has no antennas. Add estimator='E1'.")
    in_sessions = [name for name in b.names_used("N") if name in cells]
    by = population.groups(catch.animals, asked_only=False, beside=in_sessions)
    caught = catch.unmarked + catch.marked  # class x session x size
    of_class, cell = np.nonzero(caught.reshape(len(caught), -1))
    # A row of f0 is a group in a session and size. Where none was caught it is 0, and adds nothing.
    rows, row = np.unique(by.of_class[of_class] * len(cells) + cell, return_inverse=True)
    members = np.eye(len(rows))[row]
    seen = caught.reshape(len(caught), -1)[of_class, cell]
    sizes = seen @ members + population.never_caught(b, by.labels.merge(cells, how="cross").iloc[rows], seen @ members)
    log_seen = pt.log(p_star.ravel()[of_class * len(cells) + cell])
    b.observe(population.with_number_seen(likelihood, population.number_seen(sizes, seen, log_seen, members), by))

    def numbers(draws: Draws, _: Chance) -> np.ndarray:
        found = np.zeros((len(draws), len(by) * len(cells)))
        found[:, rows] = draws(sizes)
        return found.reshape(len(draws), len(by), *caught.shape[1:])

    return by, numbers


def _unsuited(data: Histories, captures_alone: bool = False) -> str | None:
    if not data.intervals.any():
        return "All the intervals are 0, so there is one session. Use closed."
    if data.intervals.all() and (data.heard is None or captures_alone):
        return "The robust design needs antennas, or sessions of several passes: give intervals that are 0 within one."
    return None


def _sizes(b: Builder, data: Histories) -> tuple[list[str], np.ndarray]:
    """The sizes' names, and each capture's."""
    if not (sizes := observed_states.names(b, "sizes")):
        if data.states:
            b.notes.append("The states in the data are not used. To use them, give them as sizes, smallest first.")
        return [""], np.zeros(data.caught.shape, np.int16)
    size = observed_states.observed(data, sizes)
    observed_states.refuse_impossible_moves(data, size, observed_states.can_grow(b, len(sizes)), sizes)
    return sizes, size


def _session_labels(data: Histories, session: np.ndarray) -> list[object]:
    if "session" not in data.occasions:
        return list(range(1, session[-1] + 2))
    given = data.occasions["session"]
    if (pd.factorize(given)[0] != session).any():
        raise DataError("The occasions' column `session` must change where the interval is not 0, and only there.")
    return given.drop_duplicates().tolist()


def _emigration(b: Builder, intervals: Cells, could_be_away: Cells) -> tuple[Tensor, Tensor]:
    """The chances of being away in the next session, for those in the reach and for those away."""
    if b.option("emigration") == "none":
        return pt.zeros(intervals.shape), pt.zeros(intervals.shape)
    leaves = b.parameter("emigrate", intervals)
    return leaves, leaves if b.option("emigration") == "random" else b.parameter("stay_away", could_be_away)


def _note_short_study(b: Builder, sessions: int) -> None:
    """Only the animals that come back after two sessions away tell staying away from death."""
    free = all(name in b.variables and b.variables[name].design.n_free for name in ("phi", "emigrate", "stay_away"))
    if free and sessions < ENOUGH_SESSIONS:
        b.notes.append(
            f"{sessions} sessions can hardly tell death from staying away, so phi, emigrate and stay_away are vague, "
            "and may end on a boundary. Abundance is not affected. If animals come and go at random, give "
            "emigration='random'."
        )


def _at_least_once(p: Tensor, chosen: np.ndarray) -> Tensor:
    """From chances by class, occasion and size, that for each set of occasions, a row of ``chosen``."""
    longest = max(1, chosen.sum(axis=1).max())
    passes = np.argsort(~chosen, axis=1, kind="stable")[:, :longest]
    return 1 - (1 - p[:, passes] * np.take_along_axis(chosen, passes, axis=1)[..., None]).prod(axis=2)


ENTRY = Entry(
    name="robust",
    title="Robust design with temporary emigration, with or without antennas",
    citation="Kendall, W. L., Nichols, J. D. and Hines, J. E. (1997). Estimating temporary emigration using "
    "capture-recapture data with Pollock's robust design. Ecology 78: 563-578. " + DZUL + "chapter 2.",
    assumptions=[
        "Within a session no animal dies, grows, arrives or leaves.",
        "Survival is the same in the reach and away from it.",
        "Tags are neither lost nor misread.",
        "Animals are independent, and alike but for what the formulas say.",
        "Antennas and capture sample the same reach, independently of each other.",
    ],
    purpose=Purpose(
        "each session has several passes, and animals come and go between sessions",
        ["abundance", "survival", "temporary emigration"],
        weighs={"sessions": 6, "antennas": 1.25},
    ),
    schema=Histories,
    parameters=[
        Parameter("phi", "apparent survival per unit of time; its formula may use `session`, as all may"),
        observed_states.GROWTH,
        Parameter("emigrate", "the chance that an animal in the reach is away in the next session (MARK's gamma'')"),
        Parameter("stay_away", "the chance that an animal that is away is still away (MARK's gamma')"),
        Parameter("p", "the chance of capture on a pass, for an animal in the reach; its formula may use `recapture`"),
        hearing.RECAPTURE,
        hearing.P_ANTENNA,
        abundance.N,
        *hidden.PARAMETERS,
    ],
    options=[
        Option(
            "emigration", "random makes stay_away equal to emigrate", "markovian", str, ("none", "random", "markovian")
        ),
        observed_states.SIZES,
        observed_states.MOST_GROWTH,
        hearing.ESTIMATOR,
        population.CONDITIONAL,
        *hidden.OPTIONS,
    ],
    derived={
        "abundance": "the animals in the reach in each session, by size",
        "abundance_total": "their sum",
        **abundance.BY_GROUP,
    },
    point="an animal, given the session of its first capture",
    define=define,
    simulate=simulators.robust,
    scenarios=[
        Scenario(
            "few animals, three sessions",
            {"start": 80, "recruits": 20, "phi": 0.8, "p": 0.4, "emigrate": 0.2, "sessions": 3},
            {"emigration": "random"},
        ),
        Scenario(
            "long life, low capture, antennas",
            {
                "start": 400,
                "recruits": 20,
                "phi": 0.95,
                "p": 0.15,
                "p_antenna": 0.5,
                "emigrate": 0.2,
                "stay_away": 0.6,
                "passes": 1,
            },
        ),
        Scenario(
            "short life, many, in days",
            {"start": 10000, "recruits": 6000, "phi": 0.97, "p": 0.6, "passes": 2, "sessions": 4, "gaps": 30},
            {"emigration": "none"},
            methods=("ml",),
        ),
        Scenario(
            "full likelihood",
            {"start": 300, "recruits": 60, "phi": 0.8, "p": 0.4, "emigrate": 0.2, "stay_away": 0.5, "sessions": 5},
            {"conditional": False},
            methods=("ml",),
        ),
    ],
    example=lambda: (
        simulation.run(simulators.robust, 1, start=600, recruits=120, phi=0.8, p=0.4, emigrate=0.2, stay_away=0.5),
        {},
    ),
    unsuited=_unsuited,
)
