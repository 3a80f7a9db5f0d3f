"""What the nets do to one fish: its chance of being in each haul's catch, unmarked or marked.

Arrays are by unit (a reach in a year) and slot (a trip, pass and haul), as in ``Grid``.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zoo.extend import Chance, Draws, Tensor, pt

from .hauls import Grid

TINY = 1e-300


@dataclass(frozen=True, kw_only=True)
class Rates:
    """Chances of escape, which keep their digits where nearly all are caught."""

    missed: Tensor
    missed_again: Tensor  # by a fish that still remembers the nets
    seined: Tensor
    stays: Tensor  # from the slot before
    forgets: np.ndarray  # by slot: whether the response has worn off since the slot before
    new_trip: np.ndarray
    keeps: float  # a new mark
    retains: float  # a mark from one trip to the next


class FirstCaptures(NamedTuple):
    chances: Tensor  # how often one fish is expected in each haul's unmarked catch, then in each seine's
    never: Tensor  # by unit: its chance of being in none


class Trials(NamedTuple):
    """Binomial counts."""

    hits: np.ndarray
    pool: np.ndarray
    missed: Tensor

    def log_probability(self) -> Tensor:
        """By unit."""
        from scipy.special import gammaln

        hits, misses = self.hits, self.pool - self.hits
        ways = gammaln(self.pool + 1) - gammaln(hits + 1) - gammaln(misses + 1)
        seen = pt.switch(hits > 0, 1 - self.missed, 1.0)
        unseen = pt.switch(misses > 0, self.missed + TINY, 1.0)
        return (ways + hits * pt.log(seen) + misses * pt.log(unseen)).sum(axis=1)

    def replicate(self, draws: Draws, chance: Chance) -> np.ndarray:
        return chance.binomial(self.pool, 1 - draws(self.missed))


def first_captures(grid: Grid, r: Rates) -> FirstCaptures:
    """Follows one fish's chance of being in each of four conditions, haul by haul.

    With no mark it is ``naive``, or ``wary`` if just caught. Its mark is ``ours``, this trip's, or an ``other``.
    A year with no marking is one in which every mark is lost at once.
    """
    keeps, none = r.keeps * grid.marking, pt.zeros(grid.shape[0])
    naive, wary, ours, other = none + 1, none, none, none
    uncaught, left_uncaught = none + 1, none
    nets, seines = [], []
    for k in range(grid.shape[1]):
        missed, again, seined, stays = r.missed[:, k], r.missed_again[:, k], r.seined[:, k], r.stays[:, k]
        if r.forgets[k]:
            naive, wary = naive + wary, none
        if r.new_trip[k]:
            left_uncaught = left_uncaught + uncaught * (1 - stays)
            uncaught = uncaught * stays
            marked = ours + other
            naive = stays * (naive + marked * (1 - r.retains))
            ours, other = none, stays * marked * r.retains

        nets.append(naive * (1 - missed) + wary * (1 - again))
        handled = nets[-1] + other * (1 - missed)
        naive = naive * missed
        wary = wary * again + handled * (1 - keeps)
        ours = ours + handled * keeps

        seines.append((naive + wary) * seined)
        naive = naive * (1 - seined * keeps)
        wary = wary * (1 - seined * keeps)
        other = other * missed + seines[-1] * keeps
        uncaught = uncaught * missed * (1 - seined)
    return FirstCaptures(pt.stack(nets + seines, axis=1), uncaught + left_uncaught)


def own_marks(grid: Grid, r: Rates) -> Trials:
    """The recaptures, among the fish given this trip's mark before each haul."""
    new, recaptured = _newly_marked(grid), grid["recaptured"]
    pool, wary = np.zeros((2, *grid.shape))
    for k in np.flatnonzero(~r.new_trip)[1:]:
        pool[:, k] = pool[:, k - 1] + new[:, k - 1]
        reminded = recaptured[:, k - 1] * (1 - wary[:, k - 1] / np.maximum(pool[:, k - 1], 1))
        wary[:, k] = (wary[:, k - 1] + new[:, k - 1] + reminded) * ~r.forgets[k]
    share = wary / np.maximum(pool, 1)
    missed = share * r.missed_again + (1 - share) * r.missed
    return Trials(recaptured, pool * grid.fished, 1 - r.keeps + r.keeps * missed)


def other_marks(grid: Grid, r: Rates) -> Trials:
    """The same for the fish marked on earlier trips or by the seines, and not yet in this trip's nets."""
    new, found, seined = _newly_marked(grid), grid["other_mark"], grid["seined"]
    pool, missed = np.zeros(grid.shape), []
    size, ours = np.zeros((2, grid.shape[0]))
    there = pt.zeros(grid.shape[0])  # the share of the pool that is present and has its mark
    for k in range(grid.shape[1]):
        if r.new_trip[k]:
            there = (there * size + r.keeps * ours) / np.maximum(size + ours, 1) * r.stays[:, k] * r.retains
            size, ours = size + ours, 0 * ours
        pool[:, k] = size
        missed.append(1 - there + there * r.missed[:, k])

        # Those that were missed are the likelier to be gone. The seines then add to the pool.
        there = there * r.missed[:, k] / (missed[-1] + TINY)
        left = size - found[:, k]
        size = left + seined[:, k]
        there = (there * left + r.keeps * seined[:, k]) / np.maximum(size, 1)
        ours = ours + new[:, k]
    return Trials(found, pool * grid.fished, pt.stack(missed, axis=1))


def _newly_marked(grid: Grid) -> np.ndarray:
    return (grid["unmarked"] + grid["other_mark"]) * grid.marking[:, None]
