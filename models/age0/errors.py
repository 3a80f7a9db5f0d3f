"""For the steps that take another step's estimates as their data."""

import numpy as np
from numpy.typing import ArrayLike

from zoo import Cohorts
from zoo.extend import Cells, Chance, Tensor, over_time, pt, simulation

DZUL = (
    "Dzul, M. C. (2021). Life history and population dynamics of humpback chub in the Grand Canyon. "
    "Dissertation, Colorado State University, "
)


def year_labels(years: ArrayLike) -> np.ndarray:
    """For the simulators: from the number of years, or the years themselves."""
    return np.arange(1, simulation.whole("years", years) + 1) if np.isscalar(years) else np.array(years)


def by_year(data: Cohorts) -> Cells:
    return over_time(data.covariates.assign(year=data.year).set_axis(data.year), data.year, slice(None), "year")


def is_diagonal(matrix: np.ndarray) -> bool:
    return not np.triu(matrix, 1).any()


def log_normal(misfit: Tensor, variance: Tensor) -> Tensor:
    return -(misfit**2 / variance + pt.log(2 * np.pi * variance)) / 2


def in_turn(misfit: Tensor, covariance: Tensor, n: int) -> Tensor:
    """The log-density of each of ``n`` jointly normal errors, given those before it."""
    misfits, variances = [misfit[0]], [covariance[0, 0]]
    for _ in range(n - 1):
        gain = covariance[1:, 0] / variances[-1]
        misfit, covariance = misfit[1:] - gain * misfits[-1], covariance[1:, 1:] - gain[:, None] * covariance[:1, 1:]
        misfits.append(misfit[0])
        variances.append(covariance[0, 0])
    return log_normal(pt.stack(misfits), pt.stack(variances))


def normal_draws(rng: np.random.Generator, covariance: np.ndarray, draws: int) -> np.ndarray:
    """A row for each draw; ``covariance`` is one matrix, or one for each draw."""
    noise = rng.standard_normal((draws, covariance.shape[-1], 1))
    return (np.linalg.cholesky(covariance + 1e-12 * np.eye(covariance.shape[-1])) @ noise)[..., 0]


def given_misfit(
    chance: Chance, own: np.ndarray, shared: np.ndarray, total: np.ndarray, misfit: np.ndarray
) -> np.ndarray:
    """Errors of covariance ``own``, given a ``misfit`` of covariance ``total`` with which they have ``shared``."""
    gain = np.linalg.solve(total, shared.swapaxes(-1, -2)).swapaxes(-1, -2)
    mean = (gain @ misfit[..., None])[..., 0]
    if chance.expected:
        return mean
    return mean + normal_draws(chance.rng, own - gain @ shared.swapaxes(-1, -2), len(mean))


def correlation_column(correlation: np.ndarray, n: int) -> list[np.ndarray]:
    """For a likelihood's outcomes, so that fits to data with other correlations are not compared."""
    return [] if is_diagonal(correlation) else [correlation[:n].sum(axis=1).round(9)]
