"""Survival that is seen, not inferred: animals or nests are watched through intervals until they die or are lost."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import scipy  # which loads each of its parts at first use

from zoo.arrays import distinct
from zoo.lazy import Tensor, pt
from zoo.modelling.animals import Animals
from zoo.modelling.blends import Blends
from zoo.modelling.builder import Builder
from zoo.modelling.draws import Chance, Draws
from zoo.modelling.hooks import MOST_LAYERS, Layer, Panel, Tally
from zoo.modelling.likelihood import Likelihood, Observed
from zoo.parameters.cells import Variable
from zoo.printing import name_rows
from zoo.schemas.fates import Fates, Nests

MOST_BINS, DEATHS_IN_A_BIN = 8, 6  # of a check of fit


class Exposure:
    """Makes the parameter ``phi``, survival per unit of time, for the intervals in which someone was watched.

    A row lived through the intervals ``data.survived``, and died in one of those that are ``data.dead``.
    Intervals with the same value of ``phi`` and the same length are of one *kind*, so the work grows with the kinds.

    ages: by name, each row's value at the start of the study of a variable that rises with time, as its age does.
    """

    def __init__(self, b: Builder, data: Fates | Nests, ages: Mapping[str, np.ndarray] = {}) -> None:
        self.builder, self.data, self.survived, self.dead = b, data, data.survived, data.dead
        self.watched, self.died = self.survived | self.dead, self.dead.any(axis=1)
        self.animals = animals = Animals(b, data.timeline(), ["phi"], apart=list(ages.values()))
        self.starts = animals.elapsed[:-1]
        rising = {name: Variable(age[animals.examples, None] + self.starts) for name, age in ages.items()}
        cells = animals.intervals(self.watched).per_time(data.intervals).with_covariates(rising)

        time_at_risk = data.counts @ (self.survived + self.dead / 2) @ data.intervals
        self.hazard = (data.counts @ self.died + 0.5) / time_at_risk  # crude, as Mayfield's
        self.phi = b.parameter("phi", cells, typical=max(float(np.exp(-self.hazard)), 0.01))
        self._value = b.variables["phi"].design.index  # class x interval

        # The watched cells of the data, one after another.
        self._row, self._t = np.nonzero(self.watched)
        of_class = animals.of_row[self._row]
        examples, self._kind = distinct([self._value[of_class, self._t], data.intervals[self._t]], len(self._t))
        t = self._t[examples]
        self._log_survival: Tensor = pt.log(self.phi[of_class[examples], t]) * data.intervals[t]  # by kind

    def likelihood(self, given: str) -> Likelihood:
        """AICc's sample size is MARK's: the intervals survived, and one for each death."""
        data, animals = self.data, self.animals
        packed = np.packbits(np.hstack([self.survived, self.dead]), axis=1)
        examples, point_of_row = distinct([animals.of_row, *packed.T], len(packed))
        sizes, is_last = np.bincount(point_of_row, data.counts), self.dead[self._row, self._t]
        lived = self._summed(self._row, ~is_last * 1.0, len(packed))[examples]  # distinct history x kind
        times_lived = lived.T @ sizes
        total = pt.dot(self._log_survival[np.flatnonzero(times_lived)], times_lived[times_lived > 0])

        dying = np.flatnonzero(self.died[examples])
        if len(dying):
            kinds = np.append(self._kind[is_last], -1)[Blends(self.dead.sum(axis=1)[self.died]).members]
            kinds = kinds[np.cumsum(self.died)[examples[dying]] - 1]
            log_death = pt.log1mexp(pt.concatenate([self._log_survival, [0.0]])[kinds].sum(axis=1))
            total += pt.dot(log_death, sizes[dying])

        def points(draws: Draws, part: slice) -> np.ndarray:
            some, wanted = lived[part], np.arange(len(examples))[part]
            used, ends = np.unique(some.indices), np.isin(wanted, dying)
            found = (some[:, used] @ draws(self._log_survival, used).T).T
            if ends.any():
                found[:, ends] += draws(log_death, np.searchsorted(dying, wanted[ends]))
            return found

        return Likelihood(
            total=total,
            points=points,
            outcomes=self.survived.astype(np.int8) - self.dead,
            given=given,
            sample_size=int(data.counts @ (self.survived.sum(axis=1) + self.died)),
            name_row=data.place,
            point_of_row=point_of_row,
            counts=data.counts,
            own_effects=animals.own_effects(),
            process=self,
            observed=Observed("died", self.died.astype(np.int8), self._new_fates),
        )

    def trials(self, draws: Draws) -> np.ndarray:
        """By draw, the logs of chances that the data measure, which the histories that happen to occur may not show.

        An interval of known fates in which no one died still tells of its survival.
        """
        return draws(self._log_survival) if isinstance(self.data, Fates) else np.empty((len(draws), 0))

    def check_deaths(self, axis: str, values: np.ndarray, advice: str) -> None:
        """Adds a check of the deaths in bins of ``values``, which are by row and interval."""
        values, (at_risk, deaths) = np.broadcast_to(values, self.watched.shape)[self._row, self._t], self._risk
        known = np.isfinite(values)
        if not known.any():
            return
        wanted = int(np.clip(deaths.sum() // DEATHS_IN_A_BIN, 3, MOST_BINS))
        shares = np.arange(1, wanted + 1) / wanted
        edges = np.unique(np.quantile(values[known], shares, weights=at_risk[known], method="inverted_cdf"))
        which = np.searchsorted(edges, np.where(known, values, edges[0]))
        if len(edges) < 2:
            return
        lows = [values[known & (which == i)].min() for i in range(len(edges))]
        names = [f"{low:g}" if low == high else f"{low:g} to {high:g}" for low, high in zip(lows, edges, strict=True)]
        risked = self._summed(which, at_risk * known, len(edges))
        trials = np.ceil(risked.sum(axis=1))

        def replicate(draws: Draws, chance: Chance) -> np.ndarray:
            expected = (risked @ -np.expm1(draws(self._log_survival)).T).T
            return chance.binomial(np.broadcast_to(trials, expected.shape), expected / trials)

        observed = np.bincount(which, deaths * known, len(edges)).round(2)
        tally = Tally(f"deaths by {axis}", pd.DataFrame({axis: names}), observed, replicate, advice=advice)
        self.builder.tallies.append(tally)

    def kaplan_meier(self, draws: Draws, summary: pd.DataFrame) -> list[Panel]:
        """For each group, the Kaplan-Meier curve beside the model's, which is for the same animals at risk."""
        groups, of_class = self.animals.groups()
        if len(groups) > MOST_LAYERS:
            groups, of_class = pd.DataFrame(index=range(1)), np.zeros_like(of_class)
        group, n, (at_risk, deaths) = of_class[self.animals.of_row[self._row]], len(self.starts), self._risk
        survival, x, panels = np.exp(draws(self._log_survival)), self.animals.elapsed, []
        for i, name in enumerate(name_rows("", groups)):
            risked = self._summed(self._t, at_risk * (group == i), n)
            watched = risked.sum(axis=1)
            died = np.bincount(self._t, deaths * (group == i), n)
            with np.errstate(invalid="ignore"):
                rates = np.vstack([1 - died / watched, (risked @ survival.T).T / watched])
            curves = np.cumprod(np.pad(np.where(watched > 0, rates, 1), ((0, 0), (1, 0)), constant_values=1), axis=1)
            steps = Layer(np.repeat(x, 2)[1:], np.repeat(curves[0], 2)[:-1], "Kaplan-Meier", line=True)
            title = "Survival while watched" + (f": {name.strip('[]')}" if len(groups) > 1 else "")
            layers = [Layer(x, curves[1:], "model", line=True), steps]
            panels.append(Panel(title, f"time since {self.data.occasions.index[0]}", "alive", layers, limits=(0, 1)))
        return panels

    @property
    def since_entry(self) -> np.ndarray:
        """By row and interval."""
        return self.starts - self.animals.elapsed[self.animals.first, None]

    def _summed(self, place: np.ndarray, weights: np.ndarray, size: int) -> "scipy.sparse.csr_array":
        """Place x kind: the weights of the watched cells."""
        summed = scipy.sparse.csr_array((weights, (place, self._kind)), shape=(size, int(self._kind.max()) + 1))
        summed.eliminate_zeros()
        return summed

    @cached_property
    def _risk(self) -> tuple[np.ndarray, np.ndarray]:
        """By watched cell: the number at risk, and that died. The crude rate shares a death among intervals."""
        row, is_last = self._row, self.dead[self._row, self._t]
        start = self.starts[self.dead.argmax(axis=1)][row]
        reached = np.exp(-self.hazard * np.where(is_last, self.starts[self._t] - start, 0))
        share = is_last * reached * -np.expm1(-self.hazard * self.data.intervals[self._t])
        share /= np.where(is_last, np.bincount(row, share)[row], 1)
        before = np.cumsum(share) - share - (np.cumsum(self.died) - self.died)[row]  # within its own row
        counts = self.data.counts[row]
        return counts * (1 - before).clip(0, 1), counts * share

    def _new_fates(self, draws: Draws, chance: Chance) -> np.ndarray:
        """Draw x animal: whether it dies. Each is watched as it was; one that died, for as long as others then were."""
        data, t = self.data, np.arange(len(self.starts))
        last = len(t) - 1 - self.watched[:, ::-1].argmax(axis=1)
        # A nest's watch ends when it hatches, and an animal's more by the calendar.
        origin = self.animals.first * isinstance(data, Nests)
        lived = self.survived[self._row, self._t]
        goes_on = np.bincount((self._t - origin[self._row])[lived], data.counts[self._row][lived], len(t))
        ends = np.bincount((last - origin).clip(0), data.counts * (~self.died & self.watched.any(axis=1)), len(t))
        leaves = np.where(goes_on > 0, ends / np.maximum(goes_on, 1), 1)[(t - origin[:, None]).clip(0)]
        stays = np.cumprod(np.where(t >= last[:, None], 1 - leaves, 1), axis=1)
        later = np.pad(stays[:, :-1], ((0, 0), (1, 0))) * (self.died[:, None] & (t > last[:, None]))

        # Where a class has no value of its own, after its last animal's death, it keeps the one before.
        latest = np.maximum.accumulate(np.where(self._value >= 0, t, 0), axis=1)
        row, new = np.repeat(np.arange(len(last)), data.counts), []
        for point in draws.points:
            phi = np.take_along_axis(Draws(draws.space, point[None])(self.phi)[0], latest, axis=1) ** data.intervals
            watched = self.watched[row] | (chance.rng.random((len(row), 1)) < later[row])
            new.append(chance.rng.random(len(row)) > np.where(watched, phi[self.animals.of_row[row]], 1).prod(axis=1))
        return np.array(new)
