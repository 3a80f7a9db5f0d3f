"""The robust design, with temporary emigration, sizes and PIT antennas (Kendall et al. 1997; Dzul 2021, 2.3.5)."""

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
    matrix,
    population,
    pt,
    simulation,
)

from . import DZUL, hearing, observed_states, tagging

# In the reach: not yet caught in this session, caught for the first time in it now, caught earlier in it. Or away.
UNCAUGHT, FIRST, AGAIN, AWAY = range(4)


def define(b: Builder, data: Histories) -> None:
    if reason := _unsuited(data, b.option("estimator") == "E1"):
        raise DataError(reason)
    data, estimator = hearing.prepared(b, data, from_first_capture=True)
    sizes, size = _sizes(b, data)
    animals = Animals(b, data, ["phi", "growth", "emigrate", "stay_away", "p", "c", "p_antenna"])
    sampled, t = data.sampled_for_all("the animals not caught in a session"), np.arange(data.n_occasions)
    session = np.cumsum(np.append(0, data.intervals > 0))
    tagged_in, last_in = session[animals.first][:, None], session[animals.stop - 1][:, None]
    labels = _session_labels(data, session)

    def by_size(cells: Cells) -> Cells:
        named = Variable(session[: cells.shape[1]] * 1.0, tuple(labels))
        cells = replace(cells, variables={**cells.variables, "session": named})
        state = Variable.factor(sizes, ordered=True)
        return cells.by(len(sizes), **({"state": state, "size": state} if len(sizes) > 1 else {}))

    # Between sessions an animal survives, then grows, then leaves or returns.
    intervals = by_size(animals.intervals(animals.at_large))
    phi = b.parameter("phi", intervals) ** data.intervals[:, None]
    growth = observed_states.growth(b, intervals, np.arange(len(sizes)))
    could_be_away = by_size(animals.intervals(animals.at_large & (session[:-1] > tagged_in)))
    within = (data.intervals == 0)[:, None]
    leaves, stays = _emigration(b, intervals, could_be_away)
    leaves, stays = leaves * ~within, pt.switch(within, 1.0, stays)

    passes = by_size(animals.occasions(sampled & (tagged_in <= session) & (session <= last_in)))
    later_pass = np.append(False, within)[:, None]
    p, c = hearing.capture(b, passes.without(population.BEFORE_MARKING, *MARKING), later_pass)
    p = p * sampled[:, None]
    tagged = sampled & (animals.first[:, None] < t) & (t < animals.stop[:, None])
    p_antenna = hearing.antenna(
        b, data, by_size(animals.occasions(tagged)).without("abundance needs one value for all the tagged", *MARKING)
    )
    population.refuse_own_effects(animals, "Use cjs")

    here, back, anew = 1 - leaves, 1 - stays, (1 - leaves) * ~within
    miss, hit, kept = 1 - p[:, 1:], p[:, 1:], pt.as_tensor(1.0 * within)
    caught_before = [anew * miss, anew * hit, kept, leaves]
    phases = matrix(
        [[here * miss, here * hit, 0, leaves], caught_before, caught_before, [back * miss, back * hit, 0, stays]]
    )
    phase, z = np.divmod(np.arange(4 * len(sizes)), len(sizes))
    moves = observed_states.pick(growth, (*intervals.shape, len(sizes)), z[:, None], z)
    moves *= observed_states.pick(phases, (*intervals.shape, 4, 4), z, phase[:, None], phase)
    transition = observed_states.mortal(phi[..., z], moves, len(z))

    shows = np.column_stack([np.eye(len(sizes))[:, z] * (phase != AWAY), np.zeros(len(sizes))])
    caught = observed_states.or_dead(c[..., z] * (phase == AGAIN) + (phase == FIRST))
    heard = None if p_antenna is None else observed_states.or_dead(p_antenna[..., z] * (phase != AWAY))

    # Given that an animal is first caught in a session, the pass on which that happens informs p too.
    p_star = _at_least_once(p, session == np.arange(len(labels))[:, None])
    first_pass = p * (1 - _at_least_once(p, (session == session[:, None]) & (t < t[:, None])))
    released = np.where(data.caught, AGAIN * len(sizes) + size, UNKNOWN)
    rows = np.arange(len(size))
    kinds, of_row = distinct(key := [animals.of_row, animals.first, size[rows, animals.first]], len(rows))
    of_class, first, first_size = (part[kinds] for part in key)
    chance = observed_states.pick(first_pass, passes.shape, of_class, first, first_size)
    chance /= observed_states.pick(p_star, (animals.n, len(labels), len(sizes)), of_class, session[first], first_size)

    names = [f"{sizes[k]} {'away' if at == AWAY else 'present'}".strip() for at, k in zip(phase, z, strict=True)]
    paths = Paths(
        *(animals, len(z) + 1, transition, hearing.emission(caught, shows, heard)),
        events=hearing.events(data, size, len(sizes)),
        released=released,
        gone=[len(z)],
        start=Start(pt.as_tensor(np.eye(len(z) + 1)[released[kinds, first]]), of_row, pt.log(chance)),
        names=[*names, "dead"],
    )
    captures = int(data.counts @ data.caught.sum(axis=1))
    b.observe(paths.likelihood("capture histories, given the session of each first capture", captures))

    catch = hearing.Catch(paths, session, size, shows, estimator)
    p_heard = None if p_antenna is None else _at_least_once(p_antenna, session == np.arange(len(labels))[:, None])

    def abundance(draws: Draws, chance: Chance) -> np.ndarray:
        return catch.abundance(draws, chance, draws(p_star), None if p_heard is None else draws(p_heard))

    by_state = pd.DataFrame({"state": sizes} if len(sizes) > 1 else {}, range(len(sizes)))
    catch.report(b, abundance, pd.DataFrame({"session": labels}), by_state, np.ones((len(labels), len(sizes)), bool))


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


def _session_labels(data: Histories, session: np.ndarray) -> list[Any]:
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


def _at_least_once(p: Tensor, chosen: np.ndarray) -> Tensor:
    """From chances by class, occasion and size, that for each set of occasions, a row of ``chosen``."""
    longest = max(1, chosen.sum(axis=1).max())
    passes = np.argsort(~chosen, axis=1, kind="stable")[:, :longest]
    return 1 - (1 - p[:, passes] * np.take_along_axis(chosen, passes, axis=1)[..., None]).prod(axis=2)


def simulate(
    rng: np.random.Generator,
    *,
    start: int | Sequence[int],
    phi: Any,
    p: Any,
    c: Any = None,
    emigrate: Any = 0.0,
    stay_away: Any = None,
    growth: Any = 0.0,
    p_antenna: Any = None,
    recruits: Any = 0,
    passes: int | Sequence[int] = 3,
    sessions: int = 6,
    gaps: Any = 1.0,
) -> Histories:
    """``start`` animals of each size, all in the reach; ``gaps`` is the time between sessions.

    Rates may be by size, or by session and size; p, c and p_antenna by occasion and size.
    """
    kinds, n = np.size(start), simulation.whole("sessions", sessions, 2)
    session = np.repeat(np.arange(n), simulation.counts("passes", passes, n, least=1))
    lengths = simulation.amounts("gaps", gaps, n - 1)
    grows = simulation.probabilities("growth", growth, n - 1, kinds - 1)
    size = tagging.lives(rng, start, recruits, phi, lengths, lambda t, size: tagging.grow(rng, size, grows[t]))
    leaves = simulation.probabilities("emigrate", emigrate, n - 1, kinds)
    stays = simulation.probabilities("stay_away", emigrate if stay_away is None else stay_away, n - 1, kinds)
    away = np.zeros(size.shape, bool)
    for t in range(n - 1):
        chance = np.where(away[:, t], stays[t, size[:, t + 1]], leaves[t, size[:, t + 1]])
        away[:, t + 1] = (size[:, t] != tagging.ABSENT) & (rng.random(len(size)) < chance)
    in_reach = np.where(away, tagging.ABSENT, size)
    intervals = np.where(np.diff(session), lengths[session[:-1].clip(max=n - 2)], 0)
    channels = tagging.tag(rng, in_reach[:, session], kinds, p, p_antenna, c=c, intervals=intervals)
    sizes = tuple(tagging.letters(kinds)) if kinds > 1 else ()
    truth = tagging.census(in_reach, pd.RangeIndex(1, n + 1, name="session"), sizes or [""])
    channels["state"] = channels["state"] if sizes else None
    return Histories(**channels, states=sizes, intervals=intervals, truth=truth)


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
    schema=Histories,
    parameters=[
        Parameter("phi", "apparent survival per unit of time; its formula may use `session`, as all may"),
        observed_states.GROWTH,
        Parameter("emigrate", "the chance that an animal in the reach is away in the next session (MARK's gamma'')"),
        Parameter("stay_away", "the chance that an animal that is away is still away (MARK's gamma')"),
        Parameter("p", "the chance of capture on a pass, for an animal in the reach; its formula may use `recapture`"),
        hearing.RECAPTURE,
        hearing.P_ANTENNA,
    ],
    options=[
        Option(
            "emigration", "random makes stay_away equal to emigrate", "markovian", str, ("none", "random", "markovian")
        ),
        observed_states.SIZES,
        observed_states.MOST_GROWTH,
        hearing.ESTIMATOR,
    ],
    derived={"abundance": "the animals in the reach in each session, by size", "abundance_total": "their sum"},
    point="an animal, given the session of its first capture",
    define=define,
    simulate=simulate,
    example=lambda: (
        simulation.run(simulate, 1, start=600, recruits=120, phi=0.8, p=0.4, emigrate=0.2, stay_away=0.5),
        {},
    ),
    unsuited=_unsuited,
)
