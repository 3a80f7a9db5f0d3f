"""Survival, then growth, then over winter the choice to migrate: equation 1.1."""

import numpy as np
import pandas as pd

from zoo.extend import Animals, Builder, Chance, Draws, Tensor, Values, pt

from ..observed_states import mortal, pick
from .records import Records
from .states import DEAD, HOME, LEVELS, MIGRANT, RESIDENT, SAMPLED, SEX, SIZE, STRATEGY, by, parameter

SEASONS = ("summer", "winter")
# For each hypothesis, the strategy whose chance of migrating next spring is not estimated, and that chance.
HYPOTHESES = {"skipped": (None, 0.0), "premigrant": (MIGRANT, 1.0), "resident": (RESIDENT, 0.0)}


def transition(b: Builder, records: Records, animals: Animals, tau: Tensor) -> Tensor:
    intervals = records.cells(animals, slice(None, -1), SEASONS, animals.at_large)
    by_group, winter = by(intervals, "strategy", "size", "sex"), np.arange(intervals.shape[1]) % 2 == 1
    phi = parameter(b, "phi", by_group)
    growth = parameter(b, "growth", by(intervals, "strategy", "sex"))
    strategy, known = HYPOTHESES[b.option("hypothesis")]
    settled, in_winter = (np.arange(3) == strategy)[:, None, None], winter[:, None, None, None]
    migrate = parameter(b, "migrate", by_group, in_winter & ~settled) + known * settled
    if b.option("yearly"):
        _report_means(b, animals, phi, migrate, np.asarray(intervals.needed), winter)

    was, now = np.arange(DEAD)[:, None], np.arange(DEAD)
    grows = pick(growth, (*intervals.shape, 3, 2), STRATEGY[was], SEX[was]) * (SIZE[was] == 0)
    sized = (grows * (SIZE[now] > SIZE[was]) + (1 - grows) * (SIZE[now] == SIZE[was])) * (SEX[now] == SEX[was])

    # A resident that leaves settles in one reach of the mainstem for life. One that stays, stays a resident.
    goes = pick(migrate, by_group.shape, STRATEGY[was], SIZE[now], SEX[was])
    same_home, leaves = HOME[now] == HOME[was], (STRATEGY[was] == RESIDENT) & (STRATEGY[now] == MIGRANT)
    reach = same_home + leaves * pt.switch(HOME[now] == SAMPLED, tau, 1 - tau)
    over_winter = goes * (STRATEGY[now] == MIGRANT) * reach + (1 - goes) * (same_home & (STRATEGY[now] != MIGRANT))
    moved = pt.switch(winter[:, None, None], over_winter, 1.0 * (same_home & (STRATEGY[now] == STRATEGY[was])))
    return mortal(pick(phi, by_group.shape, STRATEGY, SIZE, SEX), sized * moved, DEAD)


def _report_means(
    b: Builder, animals: Animals, phi: Tensor, migrate: Tensor, needed: np.ndarray, winter: np.ndarray
) -> None:
    """Table 1.2: the means over the years."""
    weights = np.stack([needed * animals.sizes[:, None] * (winter == season) for season in (False, True)])
    weights = (weights / np.maximum(weights.sum(axis=(1, 2), keepdims=True), 1)).reshape(2, -1)

    def means(draws: Draws, _: Chance) -> Values:
        survival, moves = (weights @ draws(x).reshape(len(draws), -1, 12) for x in (phi, migrate))
        return {"phi_mean": survival.reshape(len(draws), -1), "migrate_mean": moves[:, 1]}

    names = ["strategy", "size", "sex"]
    groups = pd.MultiIndex.from_product([LEVELS[name] for name in names], names=names).to_frame(index=False)
    b.derive(means, {}, phi_mean=pd.DataFrame({"season": SEASONS}).merge(groups, how="cross"), migrate_mean=groups)
