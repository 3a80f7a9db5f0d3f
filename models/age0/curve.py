"""A curve of residency on July abundance, and its likelihood, with the true abundances integrated out."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from zoo import Cohorts
from zoo.extend import LINKS, Chance, Draws, Tensor, pt

from . import errors
from .july import July

LOGIT = LINKS["logit"]
MOST_NODES = 600


@dataclass(frozen=True, kw_only=True)
class Curve:
    response: str
    a: Tensor  # by year of the data
    strength: Tensor  # M, or the effect of density
    process_sd: Tensor
    centre: float  # these two standardise abundance in the logit response
    spread: float

    def logits(self, years: np.ndarray, july: Tensor) -> Tensor:
        """By year and node."""
        return self._logits(pt, self.a[years][:, None], self.strength, july)

    def log_residents(self, years: np.ndarray, july: Tensor) -> tuple[Tensor, Tensor]:
        """By year and node: the mean and variance, over the process error, of the log of the number in the fall."""
        nodes, weights = errors.normal_nodes(3)
        log_stays = -pt.softplus(-self.logits(years, july)[..., None] - self.process_sd * nodes)
        mean = (log_stays * weights).sum(axis=-1)
        return pt.log(july) + mean, ((log_stays - mean[..., None]) ** 2 * weights).sum(axis=-1)

    def drawn(self, draws: Draws, years: np.ndarray | list[int], july: np.ndarray) -> np.ndarray:
        """The logits by draw, and by year or abundance."""
        return self._logits(np, draws(self.a, years), draws(self.strength)[:, None], july)

    def _logits[T: (Tensor, np.ndarray)](self, xp: ModuleType, a: T, strength: T, july: T) -> T:
        if self.response == "type2":  # equation 3.10, gamma = a / (1 + a eta / M), on the logit scale
            return -xp.log((1 - a) / a + july / strength)
        return xp.log(a / (1 - a)) + strength * (july - self.centre) / self.spread


class Measures:
    """What the ``fitted`` years say of their residency: the logit of its estimate, or else the log of the fall's."""

    def __init__(self, data: Cohorts, fitted: np.ndarray) -> None:
        self.data, self.fitted, self.n = data, fitted, int(fitted.sum())
        self.has_july = np.isfinite(data.abundance)
        self.among_july = np.flatnonzero(fitted[self.has_july])
        self.july, self.july_se = data.abundance[fitted], data.abundance_se[fitted]

        residency, fall = data.residency[fitted], data.fall[fitted]
        self.counted = np.isnan(residency)
        self.residency = np.where(self.counted, fall / self.july, residency)  # by error a ratio may be above 1
        self.observed = np.where(self.counted, np.log(fall), LOGIT.on_arrays(residency))
        self.error = np.where(
            self.counted, data.fall_se[fitted] / fall, data.residency_se[fitted] / LOGIT.slope(residency)
        )

    def correlation(self, july: np.ndarray) -> np.ndarray:
        """Among the errors of the estimates in the years ``july``, then of the measures."""
        estimated = np.isfinite(self.data.residency)
        matrix = self.data.correlated(abundance=july, residency=self.fitted & estimated, fall=self.fitted & ~estimated)
        by_year = np.argsort(np.argsort(self.counted, kind="stable"))
        order = np.concatenate([np.arange(july.sum()), july.sum() + by_year])
        return matrix[np.ix_(order, order)]

    def moments(self, curve: Curve, july: Tensor) -> tuple[Tensor, Tensor]:
        """By year and node of July abundance: the true measure's mean and variance over the process error."""
        if self.counted.all():
            return curve.log_residents(self.fitted, july)
        of_logits = curve.logits(self.fitted, july), curve.process_sd**2 * np.ones((self.n, 1))
        if not self.counted.any():
            return of_logits
        of_counts, counted = curve.log_residents(self.fitted, july), self.counted[:, None]
        return pt.switch(counted, of_counts[0], of_logits[0]), pt.switch(counted, of_counts[1], of_logits[1])


class Independent:
    """By quadrature, year by year. Arrays are by year and node."""

    def __init__(self, measures: Measures, july: July, curve: Curve) -> None:
        self.measures, self.july, self.curve, self.among_july = measures, july, curve, measures.among_july
        scores, self.weights = _year_nodes(measures, july, curve, step=1.3)
        self.expected, self.variance, log_density = self._given(scores)
        self.points = errors.log_sum(np.log(self.weights[self.among_july]) + log_density)
        # Drawing from the nodes needs them closer than summing over them does.
        self.fine_scores, self.fine_weights = _year_nodes(measures, july, curve, step=0.5)
        self.fine_density = self._given(self.fine_scores)[2]

    def _given(self, scores: np.ndarray) -> tuple[Tensor, Tensor, Tensor]:
        """The measures' mean, variance and log-density, with July abundance so many SDs from its centre."""
        expected, scatter = self.measures.moments(self.curve, self.july.at(scores)[self.among_july])
        variance = self.measures.error[:, None] ** 2 + scatter
        return expected, variance, errors.log_normal(self.measures.observed[:, None] - expected, variance)

    def abundance(self, draws: Draws, chance: Chance) -> np.ndarray:
        """By draw and year with a July estimate."""
        at_once, parts = max(1, 10**7 // self.fine_scores.size), []
        for start in range(0, len(draws), at_once):
            some = Draws(draws.space, draws.points[start : start + at_once])
            joint = np.tile(np.log(self.fine_weights), (len(some), 1, 1))
            joint[:, self.among_july] += some(self.fine_density)
            parts.append(np.column_stack([chance.pick(grid, joint[:, i]) for i, grid in enumerate(self.fine_scores)]))
        return LINKS[self.july.link].back(draws(self.july.centre) + draws(self.july.sd) * np.vstack(parts))

    def replicate(self, draws: Draws, chance: Chance) -> np.ndarray:
        expected, weights = draws(self.expected), self.weights[self.among_july]
        if chance.expected:
            return (expected * weights).sum(axis=-1)
        chosen = chance.rng.random((*expected.shape[:2], 1))
        node = (weights.cumsum(axis=1)[:, :-1] < chosen).sum(axis=-1, keepdims=True)
        variance = np.broadcast_to(draws(self.variance), expected.shape)
        mean, variance = (np.take_along_axis(values, node, -1)[..., 0] for values in (expected, variance))
        return chance.rng.normal(mean, np.sqrt(variance))


class Correlated:
    """All years at once, as a normal with the right moments.

    The true log abundances are ``july.centre + july.root @ w``, with w standard normal. A measure moves with w along
    the curve, and also because its error is correlated with the July estimates'. What is left of either is a rest.
    """

    def __init__(self, measures: Measures, july: July, curve: Curve) -> None:
        self.july, own = july, measures.among_july
        nodes, weights = errors.normal_nodes(7)
        values, scatter = measures.moments(curve, july.at(nodes)[own])
        mean, slope = pt.dot(values, weights), pt.dot(values, weights * nodes)
        curve_rest = pt.dot((values - mean[:, None] - slope[:, None] * nodes) ** 2 + scatter, weights)
        on_july, error_rest = _regress_errors(measures)

        # A July estimate's error is the estimate less the truth, so it falls as w rises.
        july_error = np.log(measures.data.abundance[measures.has_july]) - july.centre
        self.expected = mean + pt.dot(on_july, july_error)
        self.loading = (slope / july.sd[own])[:, None] * july.root[own] - pt.dot(on_july, july.root)  # year x w
        self.total = pt.dot(self.loading, self.loading.T) + error_rest + curve_rest * np.eye(measures.n)
        self.misfit = measures.observed - self.expected
        self.points = errors.in_turn(self.misfit, self.total, measures.n)

    def abundance(self, draws: Draws, chance: Chance) -> np.ndarray:
        """By draw and year with a July estimate."""
        shared = draws(self.loading).swapaxes(1, 2)
        w = errors.given_misfit(chance, np.eye(shared.shape[1]), shared, draws(self.total), draws(self.misfit))
        return np.exp(draws(self.july.centre) + (draws(self.july.root) @ w[..., None])[..., 0])

    def replicate(self, draws: Draws, chance: Chance) -> np.ndarray:
        noise = 0 if chance.expected else errors.normal_draws(chance.rng, draws(self.total), len(draws))
        return draws(self.expected) + noise


def _regress_errors(measures: Measures) -> tuple[np.ndarray, np.ndarray]:
    """The measures' errors on those of the log July estimates: the coefficients, and the covariance that is left."""
    data, given = measures.data, measures.has_july
    sds, n = np.concatenate([(data.abundance_se / data.abundance)[given], measures.error]), given.sum()
    covariance = measures.correlation(given) * np.outer(sds, sds)
    coefficients = np.linalg.solve(covariance[:n, :n], covariance[:n, n:]).T
    return coefficients, covariance[n:, n:] - coefficients @ covariance[:n, n:]


def _year_nodes(measures: Measures, july: July, curve: Curve, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Standard normal nodes and weights, by year with a July estimate.

    They lie ``step`` widths apart, on the narrowest bell that a year's estimate and its measure may make together.
    At 1.3 widths the trapezoid rule is within 2e-5.
    """
    if july.link == "identity":
        return _released_nodes(measures)
    logs, cv = np.log(measures.data.abundance[measures.has_july]), measures.july_se / measures.july
    sd = np.minimum(cv, max(logs.std(), np.median(cv)))  # the spread among years bounds a wild error
    steepest = 2 if curve.response == "logit" else 1  # of a measure, by log abundance
    width = 1 / np.hypot(1, steepest * (sd / measures.error).max())
    count = min(1 + int(np.ceil(12 / (step * width))), MOST_NODES)
    scores = np.tile(np.linspace(-6, 6, count), (len(logs), 1))
    return scores, _normalised(np.exp(-(scores**2) / 2))


def _released_nodes(measures: Measures) -> tuple[np.ndarray, np.ndarray]:
    """Release 0.1's true abundances are normal, so its nodes stop at no fish."""
    lowest = -np.minimum(measures.data.abundance / measures.data.abundance_se, 6)[measures.has_july, None]
    sharpest = (measures.july_se / measures.july / (1 - measures.residency) / measures.error).max()
    nodes, weights = np.polynomial.legendre.leggauss(int(min(24 * np.hypot(1.5, sharpest), MOST_NODES)))
    scores = lowest + (6 - lowest) * (nodes + 1) / 2
    return scores, _normalised(weights * np.exp(-(scores**2) / 2))


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=-1, keepdims=True)
