"""A curve of logit residency on abundance, fitted to estimates of both. The true abundances are integrated out."""

from collections.abc import Callable

import numpy as np

from zoo import Cohorts
from zoo.extend import LINKS, Chance, Draws, Tensor, pt

from . import errors

LOGIT = LINKS["logit"]

type Curve = Callable[[np.ndarray], Tensor]  # by year and node


def true_abundance(estimate: np.ndarray, se: np.ndarray, sharpness: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for equation 3.11 with a flat prior: normal about the estimate, and above 0.

    ``sharpness`` is how many times better than its estimate a year's residency may pin its abundance down.
    """
    nodes, weights = np.polynomial.legendre.leggauss(int(min(24 * np.hypot(1.5, sharpness), 600)))
    low, high = np.maximum(estimate - 6 * se, 0), estimate + 6 * se
    july = low + (high - low) * (nodes + 1) / 2
    weights = weights * np.exp(-(((july - estimate) / se) ** 2) / 2)
    return july, weights / weights.sum(axis=-1, keepdims=True)


class _Years:
    points: Tensor

    def __init__(self, data: Cohorts, fitted: np.ndarray) -> None:
        self.estimate, self.se, self.residency = (
            data.abundance[fitted],
            data.abundance_se[fitted],
            data.residency[fitted],
        )
        self.observed = LOGIT.on_arrays(self.residency)
        self.error = data.residency_se[fitted] / LOGIT.slope(self.residency)


class Independent(_Years):
    """By quadrature, year by year."""

    def __init__(self, data: Cohorts, fitted: np.ndarray, curve: Curve, process_sd: Tensor) -> None:
        super().__init__(data, fitted)
        sharpness = (self.se / self.estimate / (1 - self.residency) / self.error).max()
        self.july, self.weights = true_abundance(self.estimate[:, None], self.se[:, None], sharpness)
        self.expected, self.variance = curve(self.july), self.error**2 + process_sd**2
        self.joint = np.log(self.weights) - (self.observed[:, None] - self.expected) ** 2 / (2 * self.variance[:, None])
        top = self.joint.max(axis=1)
        self.points = (
            top + pt.log(pt.exp(self.joint - top[:, None]).sum(axis=1)) - pt.log(2 * np.pi * self.variance) / 2
        )

    def abundance(self, draws: Draws, chance: Chance) -> np.ndarray:
        at_once = max(1, 10**7 // self.july.size)
        parts = []
        for start in range(0, len(draws), at_once):
            joint = Draws(draws.space, draws.points[start : start + at_once])(self.joint)
            parts.append(np.column_stack([chance.pick(grid, joint[:, i]) for i, grid in enumerate(self.july)]))
        return np.vstack(parts)

    def replicate(self, draws: Draws, chance: Chance) -> np.ndarray:
        expected = draws(self.expected)
        if chance.expected:
            return (expected * self.weights).sum(axis=-1)
        node = (self.weights.cumsum(axis=1)[:, :-1] < chance.rng.random((*expected.shape[:2], 1))).sum(axis=-1)
        return chance.rng.normal(
            np.take_along_axis(expected, node[..., None], -1)[..., 0], np.sqrt(draws(self.variance))
        )


class Correlated(_Years):
    """All years at once, as a normal with the right moments. Abundance is lognormal about its estimate.

    A year's curve is split into its mean, its regression on the error of abundance, and a rest.
    """

    def __init__(self, data: Cohorts, fitted: np.ndarray, curve: Curve, process_sd: Tensor) -> None:
        super().__init__(data, fitted)
        n, (nodes, weights) = len(self.estimate), np.polynomial.hermite_e.hermegauss(7)
        weights, self.cv = weights / weights.sum(), self.se / self.estimate
        values = curve(self.estimate[:, None] * np.exp(self.cv[:, None] * nodes))
        self.expected, slope = pt.dot(values, weights), pt.dot(values, weights * nodes)
        rest = pt.dot((values - self.expected[:, None] - slope[:, None] * nodes) ** 2, weights)
        correlation = data.correlated(abundance=fitted, residency=fitted)
        self.own, across, others = correlation[:n, :n], correlation[:n, n:] * self.error, correlation[n:, n:]
        # An estimate that is too high has its truth below it, so the two errors enter with opposite signs.
        self.shared = self.own * slope - across
        rest = (rest + process_sd**2) * np.eye(n)
        self.total = slope[:, None] * self.shared - across.T * slope + others * np.outer(self.error, self.error) + rest
        self.points = errors.in_turn(self.observed - self.expected, self.total, n)

    def abundance(self, draws: Draws, chance: Chance) -> np.ndarray:
        misfit = self.observed - draws(self.expected)
        scores = errors.given_misfit(chance, self.own, draws(self.shared), draws(self.total), misfit)
        return self.estimate * np.exp(self.cv * scores)

    def replicate(self, draws: Draws, chance: Chance) -> np.ndarray:
        noise = 0 if chance.expected else errors.normal_draws(chance.rng, draws(self.total), len(draws))
        return draws(self.expected) + noise
