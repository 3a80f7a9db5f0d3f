"""The monthly six-state model of two rivers: its rates, and the marked fish's pieces of histories."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo import Rivers
from zoo.extend import (
    RIVERS,
    SIZES,
    Builder,
    Cells,
    Likelihood,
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
    return months.by(3).with_covariates({"size": Variable.factor(pd.Series(SIZES), ordered=True)})


def observe_pieces(b: Builder, data: Rivers, rates: Rates) -> None:
    """Each piece's chance, given its release."""
    pieces, trips = data.pieces, np.flatnonzero(data.months[list(RIVERS)].any(axis=1))
    state, seen = pieces["state"].to_numpy() - 1, pieces["next_state"].notna().to_numpy()
    kind = np.where(pieces["mark"] == "batch", np.where(state < 3, MAINSTEM_BATCH, NURSERY_BATCH), TAG)
    released, again = data.position(), np.nan_to_num(data.position("next_"), nan=-1)
    followed = released + np.where(kind == NURSERY_BATCH, b.option("nursery_mark_months"), len(data.months))
    if bad := first(again > followed):
        data.refuse(
            f"this batch mark of the nursery was read after {again[bad] - released[bad]:g} months, but such marks are "
            f"followed for {b.option('nursery_mark_months')}. Raise nursery_mark_months if they were sought so long.",
            *bad,
        )
    # Each piece has a twin that is never seen again, for the check of fit.
    start = np.tile(np.searchsorted(trips, released, "right"), 2)
    last = np.searchsorted(trips, followed, "right")
    stop = np.concatenate([np.where(seen, np.searchsorted(trips, again, "right"), last), last])
    event = np.concatenate([pieces["next_state"].fillna(0).to_numpy(int), 0 * state])
    fresh = (pieces["mark"] != "tag").to_numpy()
    keys = [np.tile(kind, 2), np.tile(state + 6 * fresh, 2), start, stop, event]
    examples, history = distinct(keys, len(start))
    of_kind, begins, start, stop, event = (key[examples] for key in keys)

    t, n = np.arange(len(trips)), len(trips)
    events = np.where(t == stop[:, None] - 1, event[:, None], 0)
    matrices = (of_kind != TAG)[:, None] * (n - 1) + t - 1
    rows = ((of_kind == NURSERY_BATCH)[:, None] * n + t) * 7 + events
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

    (own, twin), counts = history.reshape(2, -1), pieces["count"].to_numpy()
    given = np.flatnonzero(counts)
    used, point = np.unique(own[given], return_inverse=True)
    b.observe(
        Likelihood(
            total=pt.dot(log_chance[used], np.bincount(point, counts[given])),
            points=lambda draws, part: draws(log_chance, used[part]),
            outcomes=np.column_stack([kind, fresh, state, released, again, pieces["next_state"].fillna(0)])[given],
            given="each marked fish's next capture, given its release",
            sample_size=int(counts[start[twin] < stop[twin]].sum()),
            name_row=lambda i: data.place(given[i]),
            point_of_row=point,
            counts=counts[given],
        )
    )

    released_as = pd.DataFrame({"river": np.array(RIVERS)[state // 3], "time": np.array(data.month_labels)[released]})
    open_ = np.flatnonzero((start[twin] < stop[twin]) & (counts > 0))
    cells, cell = distinct([state[open_] // 3, released[open_]], len(open_))
    groups, group = np.unique(twin[open_], return_inverse=True)
    sizes, adds = np.bincount(group, counts[open_]), np.zeros((len(groups), len(cells)))
    adds[group, cell] = 1
    b.replicate(
        "the fish seen again, by release",
        released_as.iloc[open_[cells]],
        np.bincount(cell, (counts * seen)[open_]),
        lambda draws, chance: chance.binomial(sizes, -np.expm1(draws(log_chance, groups))) @ adds,
    )


def _between_trips(b: Builder, rates: Rates, trips: np.ndarray) -> Tensor:
    """For tags and for batch marks. A fish that has lost its mark is as good as dead."""
    retains = np.repeat([[1, 1], [1 - b.option(f"{river}_mark_loss") for river in RIVERS]], 3, axis=1)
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
