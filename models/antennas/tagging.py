"""For the antenna models' simulators: a population's lives, and a crew that tags it. No likelihood is here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo.extend import simulation

ABSENT = -1


@dataclass(frozen=True)
class Found:
    """By tag and occasion."""

    caught: np.ndarray
    state: np.ndarray
    heard: np.ndarray | None


def lives(
    rng: np.random.Generator,
    start: ArrayLike,
    recruits: ArrayLike,
    phi: ArrayLike,
    intervals: np.ndarray,
    change: Callable[[int, np.ndarray], np.ndarray],
) -> np.ndarray:
    """Each animal's state on each occasion. ``change(t, states)`` moves those that survive interval t."""
    kinds = np.size(start)
    survival = simulation.probabilities("phi", phi, len(intervals), kinds) ** intervals[:, None]
    recruits = np.append(recruits, [0] * (kinds - 1)) if np.isscalar(recruits) else recruits
    joining = simulation.counts("recruits", recruits, len(intervals), kinds) * (intervals > 0)[:, None]
    entries = np.vstack([simulation.counts("start", start, kinds), joining]).ravel()
    arrival, kind = np.divmod(np.repeat(np.arange(len(entries)), entries), kinds)
    state = np.full((len(kind), len(intervals) + 1), ABSENT, np.int16)
    state[np.arange(len(kind)), arrival] = kind
    for t, length in enumerate(intervals):
        alive = np.flatnonzero(state[:, t] != ABSENT)
        alive = alive[rng.random(len(alive)) < survival[t, state[alive, t]]]
        state[alive, t + 1] = change(t, state[alive, t]) if length else state[alive, t]
    return state


def grow(rng: np.random.Generator, size: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """``chances`` has one for each size but the largest."""
    return size + (rng.random(len(size)) < np.append(chances, 0)[size])


def census(state: np.ndarray, times: pd.Index, states: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The true abundances, labelled as a fit's are."""
    counts = pd.DataFrame(
        (state[..., None] == np.arange(len(states))).sum(axis=0), times, pd.Index(states, name="state")
    )
    by_state = counts.stack().reset_index(name="abundance")
    return {
        "abundance": by_state if any(states) else by_state.drop(columns="state"),
        "abundance_total": counts.sum(axis=1).reset_index(name="abundance_total"),
    }


def tag(
    rng: np.random.Generator,
    state: np.ndarray,
    kinds: int,
    p: ArrayLike,
    p_antenna: ArrayLike | None,
    *,
    c: ArrayLike | None = None,
    intervals: np.ndarray,
    tag_loss: float = 0.0,
) -> Found:
    """An animal that loses its new tag gets a new history if it is caught again."""
    shape, loss = (state.shape[1], kinds), simulation.probabilities("tag_loss", tag_loss)
    first_capture = simulation.probabilities("p", p, *shape)
    recapture = first_capture if c is None else simulation.probabilities("c", c, *shape)
    hearing = simulation.probabilities("p_antenna", 0 if p_antenna is None else p_antenna, *shape)
    code, issued, handled, records = np.full(len(state), -1), 0, np.zeros(len(state), bool), []
    for t, now in enumerate(state.T):
        handled &= t > 0 and intervals[t - 1] == 0
        caught = (now != ABSENT) & (rng.random(len(now)) < np.where(handled, recapture[t, now], first_capture[t, now]))
        heard = (now != ABSENT) & (code >= 0) & (rng.random(len(now)) < hearing[t, now])
        new = np.flatnonzero(caught & (code < 0))
        code[new], issued = issued + np.arange(len(new)), issued + len(new)
        records.append((code[caught], now[caught], code[heard]))
        code[new[rng.random(len(new)) < loss]] = -1
        handled |= caught
    caught, heard, seen_as = np.zeros((3, issued, state.shape[1]), np.int16)
    for t, (in_hand, states, on_antenna) in enumerate(records):
        caught[in_hand, t], seen_as[in_hand, t], heard[on_antenna, t] = 1, states, 1
    return Found(caught, seen_as, None if p_antenna is None else heard)


def letters(kinds: int) -> list[str]:
    return [chr(ord("A") + k) if kinds <= 26 else f"S{k + 1}" for k in range(kinds)]
