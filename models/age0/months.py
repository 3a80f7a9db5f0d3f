"""The monthly six-state model of two rivers: its rates, and the marked fish's pieces of histories."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo import Rivers
from zoo.extend import (
    Builder,
    Cells,
    Chance,
    Draws,
    Likelihood,
    Observed,
    Tensor,
    Variable,
    distinct,
    first,
    log_chances,
    over_time,
    pt,
)

DEAD = 6  # or settled where nobody samples
TAG, MAINSTEM_BATCH, NURSERY_BATCH = range(3)
HORIZON = 50  # years past the study's end for which a fish is followed on its way to the largest size


@dataclass(frozen=True)
class Rates:
    """By month, river and size. A month's rates take the fish to the next month."""

    phi: Tensor
    growth: Tensor
    move: Tensor
    p: Tensor  # 0 where there was no trip
    tau: Tensor  # by month

    def transition(self) -> Tensor:
        """By month, among the living states. A fish survives, then grows, then moves as one of its new size."""
        river, size = np.divmod(np.arange(6), 3)
        grows = self.growth[:, river, size][:, :, None]
        sized = grows * (size == size[:, None] + 1) + (1 - grows) * (size == size[:, None])
        moves, crosses = self.move[:, river[:, None], size], river != river[:, None]
        settles = pt.switch(river[:, None] == 1, self.tau[:, None, None], 1.0)
        return self.phi[:, river, size][:, :, None] * sized * pt.switch(crosses, moves * settles, 1 - moves)


def by_month(data: Rivers, july: int, fall: int) -> Cells:
    months, labels = data.months, data.month_labels
    own = months.drop(columns=list(Rivers.MONTHS)).set_axis(labels)
    since_july = (months["month"] - july) % 12
    season = np.select([since_july < fall - july, since_july >= 9], ["summer", "spring"], "winter")
    trip = pd.Series(labels).where(months["mainstem"] + months["nursery"] > 0).ffill().fillna(labels[0])
    factors = {"year": months["year"], "month": months["month"], "season": pd.Series(season), "interval": trip}
    cells = over_time(own, np.arange(len(months)), slice(None), "month")
    return cells.with_covariates({name: Variable.factor(values) for name, values in factors.items()})


def by_size(months: Cells) -> Cells:
    return months.by(3).with_covariates({"size": Variable.factor(pd.Series(Rivers.SIZES), ordered=True)})


@dataclass(frozen=True)
class Pieces:
    """By row of ``data.pieces``. States count from 0, and times are rows of ``data.months``."""

    kind: np.ndarray  # of mark
    fresh: np.ndarray  # whether the mark is new, and so may be lost at once
    state: np.ndarray
    released: np.ndarray
    again: np.ndarray  # -1 if it was not seen again
    event: np.ndarray  # the state it was seen in, counted from 1; or 0
    followed: np.ndarray  # the last month in which the mark would be read
    counts: np.ndarray


def observe_pieces(b: Builder, data: Rivers, rates: Rates) -> None:
    """Each piece's chance, given its release."""
    pieces, trips = _read_pieces(b, data), np.flatnonzero(data.months[list(Rivers.RIVERS)].any(axis=1))
    log_chance, own, twin = _log_chances(b, pieces, rates, trips)
    counts, seen = pieces.counts, pieces.event > 0
    at_risk = np.searchsorted(trips, pieces.released, "right") < np.searchsorted(trips, pieces.followed, "right")
    given = np.flatnonzero(counts)
    used, point = np.unique(own[given], return_inverse=True)

    def seen_again(draws: Draws, chance: Chance) -> np.ndarray:
        return chance.binomial(1, -np.expm1(draws(log_chance))[:, twin.repeat(counts)])

    outcomes = [pieces.kind, pieces.fresh, pieces.state, pieces.released, pieces.again, pieces.event]
    b.observe(
        Likelihood(
            total=pt.dot(log_chance[used], np.bincount(point, counts[given])),
            points=lambda draws, part: draws(log_chance, used[part]),
            outcomes=np.column_stack(outcomes)[given],
            given="each marked fish's next capture, given its release",
            sample_size=int(counts[at_risk].sum()),
            name_row=lambda i: data.place(given[i]),
            point_of_row=point,
            counts=counts[given],
            observed=Observed("seen_again", seen[given].astype(int), seen_again),
        )
    )
    _add_replicates(b, data, pieces, np.flatnonzero(at_risk & (counts > 0)), log_chance, twin)


def _read_pieces(b: Builder, data: Rivers) -> Pieces:
    table, months = data.pieces, b.option("nursery_mark_months")
    state = table["state"].to_numpy() - 1
    kind = np.where(table["mark"] == "batch", np.where(state < 3, MAINSTEM_BATCH, NURSERY_BATCH), TAG)
    released, again = data.position(), np.nan_to_num(data.position("next_"), nan=-1)
    followed = released + np.where(kind == NURSERY_BATCH, months, len(data.months))
    if bad := first(again > followed):
        data.refuse(
            f"this batch mark of the nursery was read after {again[bad] - released[bad]:g} months, but such marks are "
            f"followed for {months}. Raise nursery_mark_months if they were sought so long.",
            *bad,
        )
    fresh, event = (table["mark"] != "tag").to_numpy(), table["next_state"].fillna(0).to_numpy(int)
    return Pieces(kind, fresh, state, released, again, event, followed, table["count"].to_numpy())


def _log_chances(b: Builder, pieces: Pieces, rates: Rates, trips: np.ndarray) -> tuple[Tensor, np.ndarray, np.ndarray]:
    """The log-probability of each distinct stretch of trips; then by piece, its own stretch and its twin's.

    A piece's twin has the same release and is never seen again. It serves the check of fit.
    """
    start, last = (np.searchsorted(trips, month, "right") for month in (pieces.released, pieces.followed))
    stop = np.where(pieces.event > 0, np.searchsorted(trips, pieces.again, "right"), last)
    begins = pieces.state + 6 * pieces.fresh
    own = np.array([pieces.kind, begins, start, stop, pieces.event])
    twins = np.array([pieces.kind, begins, start, last, 0 * pieces.event])
    both = np.hstack([own, twins])
    examples, stretch = distinct(list(both), both.shape[1])
    kind, begins, start, stop, event = both[:, examples]

    # By stretch and trip: which of the matrices of _between_trips it takes, and which of the rows of _emission.
    t, n = np.arange(len(trips)), len(trips)
    events = np.where(t == stop[:, None] - 1, event[:, None], 0)
    matrices = (kind != TAG)[:, None] * (n - 1) + t - 1
    rows = ((kind == NURSERY_BATCH)[:, None] * n + t) * 7 + events
    keeps = np.repeat([1, 1 - b.option("initial_loss")], 6)[:, None]
    vectors = np.hstack([np.tile(np.eye(6), (2, 1)) * keeps, 1 - keeps])
    log_chance = log_chances(
        _between_trips(b, rates, trips),
        vectors,
        _emission(rates, trips),
        start=start,
        stop=stop,
        vector_of=begins,
        transition_of=matrices,
        emission_of=rows,
    )
    return log_chance, stretch[: own.shape[1]], stretch[own.shape[1] :]


def _add_replicates(
    b: Builder, data: Rivers, pieces: Pieces, rows: np.ndarray, log_chance: Tensor, twin: np.ndarray
) -> None:
    """The fish of these ``rows`` that are seen again, by river and month of release."""
    river, released, counts = pieces.state[rows] // 3, pieces.released[rows], pieces.counts[rows]
    cells, cell = distinct([river, released], len(rows))
    groups, group = np.unique(twin[rows], return_inverse=True)
    sizes, adds = np.bincount(group, counts), np.zeros((len(groups), len(cells)))
    adds[group, cell] = 1
    labels = pd.DataFrame({"river": np.array(Rivers.RIVERS)[river], "time": np.array(data.month_labels)[released]})
    b.replicate(
        "the fish seen again, by release",
        labels.iloc[cells],
        np.bincount(cell, counts * (pieces.event[rows] > 0)),
        lambda draws, chance: chance.binomial(sizes, -np.expm1(draws(log_chance, groups))) @ adds,
    )


def _between_trips(b: Builder, rates: Rates, trips: np.ndarray) -> Tensor:
    """For tags and for batch marks. A fish that has lost its mark is as good as dead."""
    retains = np.repeat([[1, 1], [1 - b.option(f"{river}_mark_loss") for river in Rivers.RIVERS]], 3, axis=1)
    monthly = pt.concatenate([rates.transition(), np.eye(6)[None]])
    product = None
    for lag in range(np.diff(trips).max()):
        within = trips[:-1] + lag < trips[1:]
        step = monthly[np.where(within, trips[:-1] + lag, -1)] * (retains[:, None, :, None] ** within[:, None, None])
        product = step if product is None else product @ step
    assert product is not None
    living = pt.concatenate([product, pt.maximum(1 - product.sum(axis=-1, keepdims=True), 0)], axis=-1)
    return pt.concatenate([living, np.broadcast_to(np.eye(7)[DEAD], (2, len(trips) - 1, 1, 7))], axis=-2)


def _emission(rates: Rates, trips: np.ndarray) -> Tensor:
    """By trip, event and state; then the same for the nursery's batch marks, which the mainstem doesn't read."""
    p = pt.concatenate([rates.p[trips].reshape((len(trips), 6)), np.zeros((len(trips), 1))], axis=1)
    p = (p * np.array([np.ones(7), np.arange(7) >= 3])[:, None])[:, :, None]
    return pt.concatenate([1 - p, p * np.eye(7)[:6]], axis=2)


def carried(kept: Tensor, added: Tensor, n: int) -> Tensor:
    """x[t] = kept[t] x[t - 1] + added[t] from x = 0, by doubling, so that the graph has log n steps."""
    for lag in 2 ** np.arange(int(np.ceil(np.log2(n)))):
        earlier, there = np.maximum(np.arange(n) - lag, 0), np.arange(n) >= lag
        kept, added = kept * kept[earlier] * there, added + kept * added[earlier] * there
    return added


def reach_large(phi: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """By draw, month and river, the chance that a juvenile which keeps to that river lives to be large.

    After the study's end, each month of the year has the mean of its rates.
    """
    n = phi.shape[1]
    usual = [[rate[:, m::12].mean(axis=1) if m < n else rate.mean(axis=1) for rate in (phi, growth)] for m in range(12)]
    chance, chances = np.broadcast_to([0.0, 0.0, 1.0], phi[:, 0].shape).copy(), np.empty(phi.shape[:3])
    for t in range(n + 12 * HORIZON)[::-1]:
        lives, grows = (phi[:, t], growth[:, t]) if t < n else usual[t % 12]
        chance[..., :2] = lives[..., :2] * (chance[..., :2] + grows[..., :2] * np.diff(chance))
        if t < n:
            chances[:, t] = chance[..., 0]
    return chances
