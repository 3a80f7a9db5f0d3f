"""What the steps share: priors for numbers of fish, and the normal errors of estimates that are taken as data."""

import numpy as np
from numpy.typing import ArrayLike

from zoo import Cohorts
from zoo.extend import Builder, Cells, Chance, Tensor, over_time, pt, simulation

DZUL = (
    "Dzul, M. C. (2021). Life history and population dynamics of humpback chub in the Grand Canyon. "
    "Dissertation, Colorado State University, "
)
LOG_SDS = {"N": 4, "abundance": 3, "initial": 3, "arrivals": 2, "M": 1.5, "july": 3, "recruits": 3}  # of the priors
RELEASED_PRIORS = {  # release 0.1's, which suit the chub alone; and where its maximum likelihood started
    "N": ("LogNormal(8, 4)", 3000),
    "abundance": ("LogNormal(9, 3)", 1e4),
    "initial": ("LogNormal(7, 3)", 2e3),
    "arrivals": ("LogNormal(3, 2)", 20),
    "M": ("Uniform(0, 30000)", 1e4),
    "recruits": ("LogNormal(9, 3)", 1e4),
}


def year_labels(years: ArrayLike) -> np.ndarray:
    """For the simulators: from the number of years, or the years themselves."""
    return np.arange(1, simulation.whole("years", years) + 1) if np.isscalar(years) else np.array(years)


def by_year(data: Cohorts) -> Cells:
    return over_time(data.covariates.assign(year=data.year).set_axis(data.year), data.year, slice(None), "year")


def scaled_parameter(b: Builder, name: str, cells: Cells | None, about: float) -> Tensor:
    """A number of fish. Its prior is wide, and is centred on a rough figure from the data, so as to suit any river."""
    if b.defaults == "0.1":
        prior, typical = RELEASED_PRIORS[name]
        return b.parameter(name, cells, prior=prior, typical=typical)
    return b.parameter(name, cells, prior=f"LogNormal({np.log(about):.2f}, {LOG_SDS[name]:g})", typical=float(about))


def scaled_prior(name: str, about: str) -> str:
    """The same prior in words, for the entry."""
    return f"LogNormal(log of {about}, {LOG_SDS[name]:g})"


def is_diagonal(matrix: np.ndarray) -> bool:
    return not np.triu(matrix, 1).any()


def log_normal(misfit: Tensor, variance: Tensor) -> Tensor:
    return -(misfit**2 / variance + pt.log(2 * np.pi * variance)) / 2


def normal_nodes(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Hermite nodes and weights for a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(n)
    return nodes, weights / weights.sum()


def log_sum(logs: Tensor) -> Tensor:
    """Of each row."""
    top = logs.max(axis=1)
    return top + pt.log(pt.exp(logs - top[:, None]).sum(axis=1))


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
