"""July abundance in the years that have only a fall estimate (step 4 of the paper), on a grid for each draw."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from zoo import Cohorts
from zoo.extend import Builder, Caution, Chance, Draws, Likelihood, Observed, Values, listed, pt

from . import errors
from .curve import LOGIT, Curve, Measures
from .fall import FallCount
from .july import Spread

GRID = 240  # values of July abundance
BEYOND = 30  # the grid runs to so many times the largest estimate


@dataclass(frozen=True, kw_only=True)
class Reconstruction:
    data: Cohorts
    years: np.ndarray  # a mask
    curve: Curve
    spread: Spread | None  # None for release 0.1's flat prior, under which a fall estimate is normal
    least: float
    most: float

    def __post_init__(self) -> None:
        for year in np.flatnonzero(self.years):
            fall = self.data.fall[year]
            if not self.least < self.most or not self.least / 10 < fall < self.most:
                problem = f"a fall count of {fall:g} doesn't suit July abundances of {self.least:g} to {self.most:g}."
                self.data.refuse(f"{problem} Set july_min and july_max for this river.", int(year))

    def observe(self, b: Builder, measures: Measures) -> None:
        """The log of each fall estimate, as a normal with the moments that the spread and a rough curve give it.

        It lets these years widen the spread, which would otherwise draw any unusual ones towards the years seen. The
        rough curve is fixed, since the fitted one would bend to explain a poor year class as a year of low residency.
        """
        if self.spread is None or not self.years.any():
            return
        spread, rows, rough = self.spread, np.flatnonzero(self.years), _RoughCurve.through(measures)
        observed, cv = np.log(self.data.fall[rows]), (self.data.fall_se / self.data.fall)[rows]
        nodes, weights = errors.normal_nodes(7)
        log_july = spread.mean + spread.sd * nodes
        by_node = log_july - pt.log(rough.intercept + rough.slope * pt.exp(log_july))
        middle = pt.dot(by_node, weights)
        mean, variance = middle * np.ones(len(rows)), pt.dot((by_node - middle) ** 2, weights) + rough.scatter + cv**2
        points = errors.log_normal(observed - mean, variance)

        def replicate(draws: Draws, chance: Chance) -> np.ndarray:
            return draws(mean) if chance.expected else chance.rng.normal(draws(mean), np.sqrt(draws(variance)))

        b.observe(
            Likelihood(
                total=points.sum(),
                points=lambda draws, part: draws(points, part),
                outcomes=np.column_stack([self.data.year[rows], observed, cv]),
                given="the log of the fall estimates of the years with none for July",
                sample_size=len(rows),
                name_row=lambda i: self.data.place(rows[i]),
                observed=Observed("log_fall", observed, replicate),
            )
        )

    def draw(self, draws: Draws, chance: Chance) -> tuple[np.ndarray, np.ndarray]:
        """By draw and year: abundance, and the chance of so low a fall count had July been the largest allowed."""
        from scipy.special import ndtr

        sd = draws(self.curve.process_sd)[:, None].clip(1e-6)
        abundance, so_low = np.empty((2, len(draws), self.years.sum()))
        years = np.flatnonzero(self.years).tolist()
        for i, (year, ranked) in enumerate(zip(years, self._ranks(chance, sd), strict=True)):
            fall = FallCount(self.data.fall[year], self.data.fall_se[year], lognormal=self.spread is not None)
            grid = self._grid(year)
            logits = self.curve.drawn(draws, [year], grid)
            last = self._last_allowed(grid, logits)
            log_weights = fall.log_likelihood(chance, grid, logits, sd) + self._log_prior(draws, grid)
            abundance[:, i] = ranked.pick(grid, np.where(np.arange(GRID) <= last[:, None], log_weights, -np.inf))

            stays = LOGIT.back(logits[np.arange(len(draws)), last])
            error = np.hypot(fall.se / fall.estimate, sd[:, 0] * (1 - stays))
            so_low[:, i] = ndtr(np.log(fall.estimate / (grid[last] * stays)) / error)
        return abundance, so_low

    def cautions(self, values: Values, shown: np.ndarray) -> Iterator[Caution]:
        """``shown`` is a mask of the years that have a row of abundance."""
        years, rebuilt = self.data.year[shown], self.years[shown]
        open_ended = np.zeros(len(years), bool)
        open_ended[rebuilt] = values["fall_so_low"].mean(axis=0) > 0.025
        if open_ended.any():
            explanation = (
                f"In {listed(years[open_ended])} the fall count sets no upper limit to the number in July: the upper "
                f"limit, and in part the estimate, come from {self._upper_source()}."
            )
            yield Caution("abundance", open_ended, explanation)
        cut_off = rebuilt & (np.quantile(values["abundance"], 0.025, axis=0) < self.least / 0.75)
        if cut_off.any():
            explanation = (
                f"In {listed(years[cut_off])} July abundance presses on july_min = {self.least:g}, which sets the "
                "lower limit. Lower it, unless there can't have been fewer."
            )
            yield Caution("abundance", cut_off, explanation)

    def _upper_source(self) -> str:
        sources = []
        if self.spread is not None:
            sources.append("the spread of the other years' abundances")
        if self.most < np.inf:
            sources.append(f"july_max = {self.most:g}")
        if self.curve.response == "logit":
            sources.append("keeping to the rising part of the logit curve")
        return " and ".join(sources)

    def _grid(self, year: int) -> np.ndarray:
        fall, se = self.data.fall[year], self.data.fall_se[year]
        if self.spread is None:
            return np.geomspace(max(self.least, fall - 6 * se), self.most, GRID)
        largest = max(np.nanmax([self.data.abundance, self.data.fall]), self.least)
        fewest = fall * np.exp(-6 * min(se / fall, 1.5))
        return np.geomspace(max(self.least, fewest), min(self.most, BEYOND * largest), GRID)

    def _last_allowed(self, grid: np.ndarray, logits: np.ndarray) -> np.ndarray:
        """By draw. Under the logit response the number of residents rises and then falls to 0, so every fall count has
        a second solution. The fall is believed only as far as the largest July that was seen."""
        if self.curve.response != "logit":
            return np.full(len(logits), GRID - 1)
        peak = (grid * LOGIT.back(logits)).argmax(axis=1)
        return np.maximum(peak, np.searchsorted(grid, np.nanmax(self.data.abundance)) - 1)

    def _log_prior(self, draws: Draws, grid: np.ndarray) -> np.ndarray:
        """Of the log of abundance, in which the grid is even."""
        if self.spread is None:
            return np.log(grid)
        return -(((np.log(grid) - draws(self.spread.mean)[:, None]) / draws(self.spread.sd)[:, None]) ** 2) / 2

    def _ranks(self, chance: Chance, sd: np.ndarray) -> Sequence[Chance]:
        """The chance for each year: its quantiles move together as far as the fall counts' errors do.

        A year's spread is that of its count and its process error, which on the log scale is about half of ``sd``.
        """
        from scipy.special import ndtr

        correlation, n = self.data.correlated(fall=self.years), int(self.years.sum())
        if chance.expected or errors.is_diagonal(correlation):
            return [chance] * n
        cv = (self.data.fall_se / self.data.fall)[self.years]
        of_counts = cv * errors.normal_draws(chance.rng, correlation, len(sd))
        scores = (of_counts + chance.rng.normal(0, sd / 2, (len(sd), n))) / np.hypot(cv, sd / 2)
        return [_Ranked(chance.rng, ranks=ranks) for ranks in ndtr(scores).T]


@dataclass(frozen=True)
class _RoughCurve:
    """The type-II curve by least squares: 1 / residency is a line in July abundance."""

    intercept: float
    slope: float
    scatter: float  # the variance of log residency about it

    @classmethod
    def through(cls, measures: Measures) -> "_RoughCurve":
        from scipy.optimize import nnls

        residency, unit = measures.residency, measures.july.mean()
        # Each year is weighed by its residency, which makes the errors relative. The intercept is 1 or more.
        terms = np.column_stack([residency, residency * measures.july / unit])
        excess, slope = nnls(terms, 1 - residency)[0]
        misfit = np.log(terms @ [1 + excess, slope])
        return cls(1 + excess, slope / unit, (misfit**2).sum() / (measures.n - 2))


@dataclass(frozen=True)
class _Ranked(Chance):
    """Picks at the quantiles given."""

    ranks: np.ndarray = field(kw_only=True)

    def uniform(self, n: int) -> np.ndarray:
        return self.ranks
