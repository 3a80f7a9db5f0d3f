"""The simulators of ``closed``, ``multistate`` and ``robust``, animal by animal. No likelihood is here."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo import DataError, Histories, Samples
from zoo.extend import simulation

from . import tagging


def closed(
    rng: np.random.Generator,
    *,
    N: int,
    p: ArrayLike,
    c: ArrayLike | None = None,
    p_antenna: ArrayLike | None = None,
    marked: float = 0.0,
    pi: ArrayLike = 1.0,
    spread: ArrayLike = 1.0,
    occasions: simulation.Occasions = 5,
    covariates: pd.DataFrame | None = None,
) -> Histories:
    """The share ``marked`` was tagged before the study. Rates may be by time, or by animal and time."""
    table, size = simulation.schedule(occasions)[0], simulation.whole("N", N)
    shape, shares = (size, len(table)), simulation.probabilities("pi", pi, np.size(pi))
    if abs(shares.sum() - 1) > 1e-6:
        raise DataError(f"pi must be shares that sum to 1; it is {shares.tolist()}.")
    rises = np.cumsum([0, *simulation.amounts("spread", spread, len(shares) - 1)])
    boldness = rises[rng.choice(len(shares), size, p=shares / shares.sum())]
    naive, wary = simulation.probabilities("p", p, *shape), simulation.probabilities("c", p if c is None else c, *shape)
    p_heard = simulation.probabilities("p_antenna", 0 if p_antenna is None else p_antenna, *shape)
    marked_before = rng.permutation(size) < round(size * float(simulation.probabilities("marked", marked)))
    caught, heard = np.zeros((2, *shape), bool)
    for t in range(len(table)):
        chance = np.where(caught.any(axis=1), wary[:, t], naive[:, t])
        heard[:, t] = (marked_before | caught.any(axis=1)) & (rng.random(size) < p_heard[:, t])
        caught[:, t] = 1 / (1 + np.exp(rng.logistic(size=size) + boldness)) < chance
    seen = (caught | heard).any(axis=1)
    columns = pd.DataFrame(index=range(size)) if covariates is None else pd.DataFrame(covariates)
    if p_antenna is not None:
        columns = columns.assign(marked_before=marked_before.astype(int))
    truth: dict[str, object] = {"N_marked": int(marked_before.sum())}
    if len(shares) > 1:
        by_class = 1 / (1 + (1 / naive[..., None] - 1) * np.exp(-rises))
        truth["p_mixture"] = dict(enumerate(by_class.mean(axis=(0, 1)), 1))
        truth["pi"] = dict(enumerate(shares, 1))
    return Histories(
        caught=caught[seen],
        heard=None if p_antenna is None else heard[seen],
        covariates=columns[seen],
        occasions=table,
        truth=truth,
    )


def multistate(
    rng: np.random.Generator,
    *,
    start: Sequence[int],
    phi: ArrayLike,
    p: ArrayLike,
    growth: ArrayLike | None = None,
    psi: ArrayLike | None = None,
    p_antenna: ArrayLike | None = None,
    recruits: ArrayLike = 0,
    tag_loss: float = 0.0,
    assign: ArrayLike | None = None,
    occasions: simulation.Occasions = 8,
    intervals: Sequence[float] | None = None,
    states: Sequence[str] | None = None,
) -> Histories:
    """``start`` animals in each state, and ``recruits`` to the first, or to each, after every interval.

    Rates may be by state, or by time and state. Animals grow to the next state, then move by the matrix ``psi``.
    With ``assign``, a capture may not show the state, and then has the code "unknown".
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
    found = tagging.tag(rng, state, kinds, p, p_antenna, intervals=lengths, tag_loss=tag_loss)
    truth = tagging.census(state[:, 1:], table.index[1:].rename("time"), names)
    shown = found.state
    if assign is not None:
        chances = simulation.probabilities("assign", assign, len(table), kinds)
        is_known = rng.random(shown.shape) < chances[np.arange(len(table)), shown]
        at_first = shown[np.arange(len(shown)), found.caught.argmax(axis=1)]
        truth["initial"] = pd.DataFrame({"state": names, "initial": np.bincount(at_first, None, kinds) / len(shown)})
        shown, names = np.where(is_known, shown, kinds) * found.caught, (*names, "unknown")
    return Histories(
        caught=found.caught,
        heard=found.heard,
        state=shown,
        states=names,
        occasions=table,
        intervals=lengths,
        truth=truth,
    )


def robust(
    rng: np.random.Generator,
    *,
    start: int | Sequence[int],
    phi: ArrayLike,
    p: ArrayLike,
    c: ArrayLike | None = None,
    emigrate: ArrayLike = 0.0,
    stay_away: ArrayLike | None = None,
    growth: ArrayLike = 0.0,
    p_antenna: ArrayLike | None = None,
    recruits: ArrayLike = 0,
    passes: int | Sequence[int] = 3,
    sessions: int = 6,
    gaps: ArrayLike = 1.0,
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
    found = tagging.tag(rng, in_reach[:, session], kinds, p, p_antenna, c=c, intervals=intervals)
    sizes = tuple(tagging.letters(kinds)) if kinds > 1 else ()
    truth = tagging.census(in_reach, pd.RangeIndex(1, n + 1, name="session"), sizes or [""])
    if not sizes:
        caught = [found.caught[:, session == each].any(axis=1).sum() for each in range(n)]
        truth["f0"] = truth["abundance"][["session"]].assign(f0=truth["abundance"]["abundance"] - caught)
    state = found.state if sizes else None
    return Histories(
        caught=found.caught, heard=found.heard, state=state, states=sizes, intervals=intervals, truth=truth
    )


def samples(rng: np.random.Generator, *, N: int, p: Sequence[float], removal: float = 0.0) -> Samples:
    """Counts without histories, with a ``p`` for each sample. A share ``removal`` of each catch is not put back."""
    present, marked = np.ones(simulation.whole("N", N), bool), np.zeros(N, bool)
    counts = []
    for chance in simulation.probabilities("p", p, len(p)):
        caught = present & (rng.random(N) < chance)
        released = caught & (rng.random(N) >= removal)
        counts.append([caught.sum(), (caught & marked).sum(), released.sum()])
        present &= ~caught | released
        marked |= released
    catches, recaptures, releases = np.transpose(counts)
    return Samples(caught=catches, recaptured=recaptures, released=releases)
