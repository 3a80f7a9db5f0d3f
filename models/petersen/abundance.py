"""From the tagged share to N: the tagged animals on site, and what each survey says of the untagged."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo import Surveys
from zoo.extend import Builder, Caution, Chance, Draws, Layer, Panel, Tensor, Values, distinct, listed

from .releases import Groups

LARGE_CATCH = 0.1  # of the tagged animals; past this it matters whether a gear can count an animal twice


class Tagged:
    """X', the tagged animals alive at the site (equations 7 and 8). ``rates`` are exit and entry, by day."""

    def __init__(self, b: Builder, groups: Groups, rates: Tensor | None, last_day: int) -> None:
        self.survival, self.mortality, self.rates = b.option("release_survival"), b.option("mortality"), rates
        self.groups, self.days = groups, np.arange(groups.start, last_day + 1)
        self.released = np.diff([[own.by(day) for day in self.days.tolist()] for own in groups.releases], prepend=0)
        self.changes = len(self.days) > 1 and bool(rates is not None or self.mortality or self.released[:, 1:].any())

    def __call__(self, draws: Draws, chance: Chance) -> np.ndarray:
        """By draw, group and day."""
        return np.stack([self._follow(released, draws, chance) for released in self.released], axis=1)

    def _follow(self, released: np.ndarray, draws: Draws, chance: Chance) -> np.ndarray:
        """One group, from its numbers ``released`` by day. Animals are at the site on the day of their release."""
        inside, outside = self._survivors(released[0], len(draws), chance), np.zeros(len(draws))
        moves = None if self.rates is None else draws(self.rates)
        found = [inside]
        for t in range(len(self.days) - 1):
            inside, outside = chance.binomial(inside, 1 - self.mortality), chance.binomial(outside, 1 - self.mortality)
            if moves is not None:
                net = chance.binomial(outside, moves[:, 1, t]) - chance.binomial(inside, moves[:, 0, t])
                inside, outside = inside + net, outside - net
            inside = inside + self._survivors(released[t + 1], len(draws), chance)
            found.append(inside)
        return np.column_stack(found).astype(float)

    def _survivors(self, released: int, n: int, chance: Chance) -> np.ndarray:
        from scipy.stats import binom

        if chance.expected or not released:
            return np.full(n, released * self.survival)
        return binom.ppf(chance.uniform(n), released, self.survival)


@dataclass(frozen=True)
class Pools:
    """By survey, what is known of its share from all the surveys that have the same one."""

    repeated: np.ndarray  # its gear may count an animal many times
    estimate: np.ndarray  # an index: surveys with one share on one day have one N
    seen: np.ndarray  # in effect, allowing for overdispersion
    recaptures: np.ndarray  # likewise
    caught: np.ndarray  # in effect, the animals that were counted once; 0 where the formula ties shares together
    unbounded: np.ndarray  # the data let the share fall to 0, and so N rise without limit

    @classmethod
    def of(cls, b: Builder, data: Surveys, group: np.ndarray, repeated: np.ndarray, inflation: np.ndarray) -> "Pools":
        design = b.variables["share"].design
        index, free = design.index, design.index < design.n_free

        def pooled(counts: np.ndarray) -> np.ndarray:
            return np.bincount(index, counts)[index]

        seen, recaptures = pooled(data.seen / inflation), pooled(data.tagged / inflation)
        spans_groups = np.isin(index, index[pooled(group) != group * pooled(np.ones(len(index)))])
        has_own_share = free & design.saturated & ~spans_groups
        unbounded = free & (recaptures == 0)
        if not design.saturated:
            if unbounded.any():
                empty = np.bincount(index, data.tagged)[: design.n_free] == 0
                unbounded[free] = _can_vanish(design.matrix, empty)[index[free]]
            recaptures = np.where(unbounded, 0, (data.tagged / inflation).sum())
        counted_once = pooled(np.where(repeated, 0, data.seen.astype(float) ** 2)) / np.maximum(seen, 1e-9)
        caught = np.where(has_own_share & ~unbounded & (b.option("estimator") != "ratio"), counted_once, 0)
        return cls(repeated, distinct([index, data.day, group], len(index))[1], seen, recaptures, caught, unbounded)


def _can_vanish(matrix: np.ndarray, empty: np.ndarray) -> np.ndarray:
    """By row of a design matrix: the coefficients can take it to minus infinity, and move only ``empty`` rows, down.

    A linear programme finds a direction for the coefficients, and for each empty row how far it falls, up to 1.
    """
    from scipy.optimize import linprog

    matrix = matrix / np.abs(matrix).max(axis=0)
    terms, falls = matrix.shape[1], np.eye(len(matrix))[:, empty]
    rows, zeros = np.column_stack([matrix, falls]), np.zeros(len(matrix))
    costs = np.append(np.zeros(terms), -np.ones(empty.sum()))
    bounds = [(None, None)] * terms + [(0, 1)] * empty.sum()
    best = linprog(costs, rows[empty], zeros[empty], rows[~empty], zeros[~empty], bounds)
    return falls @ best.x[terms:] > 0.5


def _size(tagged: np.ndarray, shares: np.ndarray, pools: Pools, chance: Chance) -> np.ndarray:
    """N by draw and survey: X' / share (equation 9), but for what is known of a catch that counts each animal once.

    Such a catch is there for certain, so the share is needed only for the rest: the tagged animals that it missed,
    and a negative binomial number of untagged ones among them. For one survey that is the hypergeometric's posterior.
    Pooled surveys act as one catch, with less chance left in the rest.
    """
    size, once = tagged / shares, np.flatnonzero(pools.caught > 0)
    if len(once):
        _, own, back = np.unique(pools.estimate[once], return_index=True, return_inverse=True)
        rows = once[own]
        caught, part, share = pools.caught[rows], pools.caught[rows] / pools.seen[rows], shares[:, rows]
        missed = np.maximum(tagged[:, rows] - part * pools.recaptures[rows], 0)
        rest = missed / share
        if not chance.expected:
            rest = rest + np.sqrt(part) * (missed + chance.unseen(missed + 1, share) - rest)
        size[:, once] = (caught + rest)[:, back]
    return size


def name_surveys(labels: pd.DataFrame) -> str:
    shown = labels.drop(columns="survey", errors="ignore")
    return listed(f"day {' '.join(map(str, row))}" for row in shown.itertuples(index=False))


def _wholes(labels: pd.DataFrame, groups: Groups) -> tuple[pd.DataFrame, np.ndarray]:
    """The days and gears that counted each group once; and for each of them, its surveys, whose sum is all of N."""
    if groups.column is None:
        return labels, np.arange(len(labels))[:, None]
    every = list(range(len(groups.releases)))
    together = labels.groupby(["day", "gear"], sort=False).indices.values()
    parts = np.array([rows for rows in together if sorted(groups.of_survey[rows]) == every], int).reshape(
        -1, len(every)
    )
    return labels[["day", "gear"]].iloc[parts[:, 0]].reset_index(drop=True), parts


def derive_abundance(
    b: Builder, data: Surveys, labels: pd.DataFrame, share: Tensor, on_site: Tagged, pools: Pools
) -> None:
    ratio, area, unbounded = b.option("estimator") == "ratio", b.option("area"), pools.unbounded
    days, groups = np.unique(data.day), on_site.groups
    wholes, parts = _wholes(labels, groups)

    def abundance(draws: Draws, chance: Chance) -> Values:
        by_group = on_site(draws, chance)
        tagged = by_group[:, groups.of_survey, data.day - on_site.days[0]]
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = np.where(unbounded, np.nan, data.tagged / data.seen) if ratio else draws(share)
            if b.ml and not ratio:  # with none tagged the estimate is infinite; this gives the exact lower limit
                limit = 0.0 if chance.expected else 1 - chance.uniform(len(draws))[:, None] ** (1 / pools.seen)
                shares = np.where(unbounded, limit, shares)
            size = _size(tagged, shares, pools, chance)
        least = np.where(pools.repeated, 0, np.maximum(tagged, data.tagged) + data.seen - data.tagged)
        # Ignoring rounding: the ratio estimator meets its floor exactly when every tagged animal is caught.
        floored = (size < least - 1e-6) | (~pools.repeated & (tagged < data.tagged))
        size = np.maximum(size, least)
        total = size[:, parts].sum(axis=-1)
        return {
            "N": total,
            "N_group": size,
            "density": total / (area or 1),
            "tagged_on_site": by_group.sum(axis=1)[:, days - on_site.days[0]],
            "tagged": tagged,
            "floored": floored,
        }

    def named(rows: np.ndarray) -> str:
        return name_surveys(labels[rows])

    def held_up(values: Values) -> str | None:
        rows = values["floored"].mean(axis=0) > 0.025
        if not rows.any():
            return None
        return (
            f"For {named(rows)}, N was held up to the animals seen. Check released and release_survival; if the gear "
            "can count an animal more than once, name it in `repeated`."
        )

    def counted_once(values: Values) -> str | None:
        tagged = values["tagged"].mean(axis=0)
        rows = (pools.caught > 0) & ~pools.repeated & (data.tagged > LARGE_CATCH * tagged)
        if not rows.any() or "repeated" in b.settings:
            return None
        return (
            f"For {named(rows)}, each animal is taken to be counted once, which narrows the interval of N. If the gear "
            "can count an animal more than once, name it in `repeated`."
        )

    def daily(draws: Draws, _: pd.DataFrame) -> Panel:
        values = on_site(draws, Chance(np.random.default_rng(0))).sum(axis=1)
        if b.ml:
            values[0] = on_site(draws, Chance(np.random.default_rng(0), expected=True))[0].sum(axis=0)
        line = Layer(on_site.days, values, line=True)
        return Panel("Tagged animals on site by day", "day", "animals", [line], limits=(0, None))

    totals = (["N", "density"] if area else ["N"]) if len(wholes) else []
    sizes = dict.fromkeys(totals, wholes) | ({"N_group": labels} if groups.column else {})
    b.derive(abundance, **sizes, tagged_on_site=pd.DataFrame({"day": days}))
    if unbounded.any():
        upper = "there is no upper one" if b.ml else "the estimate and the upper one are the prior's"
        note = "none tagged: the ratio has no answer" if ratio else f"none tagged: only the lower bound holds; {upper}"
        cause = f"For {named(unbounded)}, no tagged animal was seen, so the data set no upper limit to N."
        rows = dict.fromkeys(totals, unbounded[parts].any(axis=-1)) | {"N_group": unbounded}
        b.caution(lambda _: [Caution(name, rows[name], cause, note) for name in sizes if rows[name].any()])
    b.remark(held_up)
    b.remark(counted_once)
    b.plot(daily if on_site.changes else lambda *_: [], instead_of=["tagged_on_site", "density"])
