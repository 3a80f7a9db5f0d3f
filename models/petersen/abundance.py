"""From the tagged share to N: the tagged animals on site, and what each survey says of the untagged."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo import DataError, Surveys
from zoo.extend import Builder, Caution, Chance, Draws, Layer, Panel, Tensor, Values, distinct, listed, simulation

LARGE_CATCH = 0.1  # of the tagged animals; past this it matters whether a gear can count an animal twice


@dataclass(frozen=True)
class Releases:
    day: np.ndarray
    number: np.ndarray

    @classmethod
    def of(cls, released: ArrayLike | Mapping[int, int], days: ArrayLike | None, usual_day: int) -> "Releases":
        if isinstance(released, Mapping):
            if days is not None:
                raise DataError("released names its days already. Leave out release_day.")
            days, released = list(released), list(released.values())
        days, n = usual_day if days is None else days, np.size(released)
        if np.size(days) != n or not n:
            raise DataError("Give a release_day for each release, such as released=[60, 52], release_day=[1, 8].")
        number, day = simulation.counts("released", released, n), simulation.counts("release_day", days, n)
        if not number.any():
            raise DataError("released needs at least one animal.")
        return cls(day[number > 0], number[number > 0])

    @property
    def start(self) -> int:
        return int(self.day.min())


class Tagged:
    """X', the tagged animals alive at the site (equations 7 and 8). ``rates`` are exit and entry, by day."""

    def __init__(self, b: Builder, releases: Releases, rates: Tensor | None, last_day: int) -> None:
        self.survival, self.mortality, self.rates = b.option("release_survival"), b.option("mortality"), rates
        self.days = np.arange(releases.start, last_day + 1)
        self.released = np.array([releases.number[releases.day == day].sum() for day in self.days])
        self.changes = len(self.days) > 1 and bool(rates is not None or self.mortality or self.released[1:].any())

    def __call__(self, draws: Draws, chance: Chance) -> np.ndarray:
        """By draw and day. Animals are at the site on the day of their release."""
        inside, outside = self._survivors(0, len(draws), chance), np.zeros(len(draws))
        moves = None if self.rates is None else draws(self.rates)
        found = [inside]
        for t in range(len(self.days) - 1):
            inside, outside = chance.binomial(inside, 1 - self.mortality), chance.binomial(outside, 1 - self.mortality)
            if moves is not None:
                net = chance.binomial(outside, moves[:, 1, t]) - chance.binomial(inside, moves[:, 0, t])
                inside, outside = inside + net, outside - net
            if self.released[t + 1]:
                inside = inside + self._survivors(t + 1, len(draws), chance)
            found.append(inside)
        return np.column_stack(found).astype(float)

    def _survivors(self, t: int, n: int, chance: Chance) -> np.ndarray:
        from scipy.stats import binom

        if chance.expected:
            return np.full(n, self.released[t] * self.survival)
        return binom.ppf(chance.uniform(n), self.released[t], self.survival)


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
    def of(cls, b: Builder, data: Surveys, repeated: np.ndarray, inflation: np.ndarray) -> "Pools":
        design = b.variables["share"].design
        index, free = design.index, design.index < design.n_free

        def pooled(counts: np.ndarray) -> np.ndarray:
            return np.bincount(index, counts)[index]

        seen, recaptures = pooled(data.seen / inflation), pooled(data.tagged / inflation)
        has_own_share = free & design.saturated
        unbounded = free & (recaptures == 0)
        if not design.saturated:
            if unbounded.any():
                empty = np.bincount(index, data.tagged)[: design.n_free] == 0
                unbounded[free] = _can_vanish(design.matrix, empty)[index[free]]
            recaptures = np.where(unbounded, 0, (data.tagged / inflation).sum())
        counted_once = pooled(np.where(repeated, 0, data.seen.astype(float) ** 2)) / np.maximum(seen, 1e-9)
        caught = np.where(has_own_share & ~unbounded & (b.option("estimator") != "ratio"), counted_once, 0)
        return cls(repeated, distinct([index, data.day], len(index))[1], seen, recaptures, caught, unbounded)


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


def derive_abundance(
    b: Builder, data: Surveys, labels: pd.DataFrame, share: Tensor, on_site: Tagged, pools: Pools
) -> None:
    ratio, area, unbounded = b.option("estimator") == "ratio", b.option("area"), pools.unbounded
    days, day_of_row = np.unique(data.day, return_inverse=True)

    def abundance(draws: Draws, chance: Chance) -> Values:
        by_day = on_site(draws, chance)[:, days - on_site.days[0]]
        tagged = by_day[:, day_of_row]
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
        return {"N": size, "density": size / (area or 1), "tagged_on_site": by_day, "floored": floored}

    def named(rows: np.ndarray) -> str:
        return listed(f"day {data.day[row]} {data.gear[row]}" for row in np.flatnonzero(rows))

    def held_up(values: Values) -> str | None:
        rows = values["floored"].mean(axis=0) > 0.025
        if not rows.any():
            return None
        return (
            f"For {named(rows)}, N was held up to the animals seen. Check released and release_survival; if the gear "
            "can count an animal more than once, name it in `repeated`."
        )

    def counted_once(values: Values) -> str | None:
        tagged = values["tagged_on_site"].mean(axis=0)[day_of_row]
        rows = (pools.caught > 0) & ~pools.repeated & (data.tagged > LARGE_CATCH * tagged)
        if not rows.any() or "repeated" in b.settings:
            return None
        return (
            f"For {named(rows)}, each animal is taken to be counted once, which narrows the interval of N. If the gear "
            "can count an animal more than once, name it in `repeated`."
        )

    def daily(draws: Draws, _: pd.DataFrame) -> Panel:
        values = on_site(draws, Chance(np.random.default_rng(0)))
        if b.ml:
            values[0] = on_site(draws, Chance(np.random.default_rng(0), expected=True))[0]
        line = Layer(on_site.days, values, line=True)
        return Panel("Tagged animals on site by day", "day", "animals", [line], limits=(0, None))

    sizes = dict.fromkeys(["N", "density"] if area else ["N"], labels)
    b.derive(abundance, **sizes, tagged_on_site=pd.DataFrame({"day": days}))
    if unbounded.any():
        upper = "there is no upper one" if b.ml else "the estimate and the upper one are the prior's"
        note = "none tagged: the ratio has no answer" if ratio else f"none tagged: only the lower bound holds; {upper}"
        cause = f"For {named(unbounded)}, no tagged animal was seen, so the data set no upper limit to N."
        b.caution(lambda _: [Caution(name, unbounded, cause, note) for name in sizes])
    b.remark(held_up)
    b.remark(counted_once)
    b.plot(daily if on_site.changes else lambda *_: [], instead_of=["tagged_on_site", "density"])
