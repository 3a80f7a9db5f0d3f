"""Abundance in an open population, from the catch and its chance: the estimators E1 to E3 (Dzul 2021, 2.7-2.12)."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from zoo import DataError
from zoo.extend import Animals, Builder, Chance, Draws, Parameter, Paths, Values, population

N = Parameter("N", "a formula such as '~ sex' gives abundance by that group too", "log", prior=population.NO_PRIOR)
BY_GROUP = {"abundance_group": "abundance by the groups in the formula for N"}


class Catch:
    """The animals found, by class, session and state.

    session: by occasion. state: by row and occasion, what a capture showed, or -1 if it showed none.
    shows: state x hidden state.
    """

    def __init__(self, paths: Paths, session: np.ndarray, state: np.ndarray, shows: np.ndarray, estimator: str) -> None:
        animals, data = paths.animals, paths.animals.data
        self.animals, self.shows, self.estimator = animals, shows, estimator
        self.shape = animals.n, session[-1] + 1, len(shows)
        opens = np.flatnonzero(np.diff(session, prepend=-1))
        closes = np.append(opens[1:], len(session)) - 1

        shown = np.maximum.reduceat(np.where(data.caught, state, -1), opens, axis=1)  # by row and session
        was_marked = np.arange(len(opens)) > session[animals.first][:, None]
        row, at = np.nonzero(shown >= 0)
        self.unmarked, self.marked = by_mark = np.zeros((2, *self.shape))
        np.add.at(by_mark, (was_marked[row, at].astype(int), animals.of_row[row], at, shown[row, at]), data.counts[row])

        # A tagged animal found in no known state is given one by its history so far.
        found = data.caught | data.heard if estimator == "E3" and data.heard is not None else data.caught
        row, at = np.nonzero(np.logical_or.reduceat(found, opens, axis=1) & (shown < 0) & was_marked)
        slots = np.full(data.caught.shape, -1, np.int32)
        slots[row, closes[at]] = animals.of_row[row] * self.shape[1] + at
        self._paths, self._slots = paths, slots

    @cached_property
    def _assigned(self) -> Callable[[Draws, Chance], np.ndarray]:
        return self._paths.catch(self._slots, self.shape[0] * self.shape[1])

    def abundance(
        self, draws: Draws, chance: Chance, p: np.ndarray, p_antenna: np.ndarray | None, known: np.ndarray | None = None
    ) -> np.ndarray:
        """By draw, class, session and state, from the chances of being caught, and heard, at least once in a session.

        ``known`` is the chance that a capture shows the state, where it may not.
        """
        if self.estimator != "E3" and known is None:
            return self.unmarked + self.marked + chance.unseen(self.unmarked + self.marked, p)
        marked = self.marked + (self._assigned(draws, chance) @ self.shows.T).reshape(-1, *self.shape)
        p_marked = 1 - (1 - p) * (1 - p_antenna) if self.estimator == "E3" and p_antenna is not None else p
        p_unmarked = p if known is None else p * known
        return self.unmarked + marked + chance.unseen(self.unmarked, p_unmarked) + chance.unseen(marked, p_marked)

    def report(
        self,
        b: Builder,
        abundance: Callable[[Draws, Chance], np.ndarray],
        by: population.Groups,
        sessions: pd.DataFrame,
        states: pd.DataFrame,
        shown: np.ndarray,
    ) -> None:
        """Derives the cells ``shown``, by session and state, and the totals of the sessions that have them all.

        ``abundance`` is by draw, group, session and state.
        """
        none_of_group = by_group(by, self.unmarked + self.marked) == 0
        empty = none_of_group.all(axis=0)
        whole = shown.all(axis=1) & ~empty.all(axis=1) & (len(states) > 1)

        def numbers(draws: Draws, chance: Chance) -> Values:
            found = abundance(draws, chance)
            together = found.sum(axis=1)
            return {
                "abundance": np.where(empty, np.nan, together)[:, shown],
                "abundance_total": together.sum(axis=-1)[:, whole],
                "abundance_group": np.where(none_of_group, np.nan, found)[:, :, shown].reshape(len(draws), -1),
            }

        cells = sessions.merge(states, how="cross")[shown.ravel()]
        labels = {"abundance": cells, "abundance_total": sessions[whole]}
        if len(by) > 1:
            labels["abundance_group"] = by.labels.merge(cells, how="cross")
        notes = {
            "abundance": np.where(empty[shown], "none caught, so no estimate", ""),
            "abundance_total": np.where(empty.any(axis=1)[whole], "too low: none caught in some state", ""),
            "abundance_group": np.where(none_of_group[:, shown].ravel(), "none caught, so no estimate", ""),
        }
        b.derive(numbers, notes, **{name: table for name, table in labels.items() if len(table)})


def groups_asked(b: Builder, animals: Animals) -> population.Groups:
    """Those of the formula for N; without one, all the animals are one group."""
    if not isinstance(setting := b.claim("N"), str):
        raise DataError(f"N can't be {setting}: abundance is derived from the catch. It takes groups, as in '~ sex'.")
    if b.names_used("N"):
        return population.groups(animals)
    return population.Groups(pd.DataFrame(index=range(1)), np.zeros(animals.n, int))


def by_group(groups: population.Groups, by_class: np.ndarray) -> np.ndarray:
    """Sums an array whose last axes are class, session and state."""
    return np.einsum("cg,...cts->...gts", groups.members, by_class)
