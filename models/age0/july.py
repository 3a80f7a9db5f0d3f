"""The true July abundances, given their estimates and before anything is known of residency."""

from dataclasses import dataclass

import numpy as np

from zoo import Cohorts
from zoo.extend import LINKS, Builder, Chance, Draws, Likelihood, Observed, Tensor, pt

from . import errors


@dataclass(frozen=True)
class Spread:
    """Among years, log abundance is normal."""

    mean: Tensor
    sd: Tensor


@dataclass(frozen=True, kw_only=True)
class July:
    """By year with an estimate. On the scale of ``link`` the true abundances are jointly normal."""

    centre: Tensor
    sd: Tensor
    root: Tensor  # year x year: root @ root.T is their covariance
    link: str = "log"

    def at(self, scores: np.ndarray) -> Tensor:
        """By year and node, the abundance so many SDs from the centre."""
        return LINKS[self.link].inverse(self.centre[:, None] + self.sd[:, None] * scores)


def observe_july(b: Builder, data: Cohorts) -> tuple[July, Spread]:
    """Fits the spread among years. An estimate that is extreme is so partly by error, and its truth is drawn inwards.

    Without that, error in July abundance would flatten the curve however many years there were.
    """
    given = np.isfinite(data.abundance)
    observed, n = np.log(data.abundance[given]), int(given.sum())
    covariance = _covariance(data)
    median = errors.scaled_parameter(b, "july", None, about=np.exp(observed.mean()))
    spread = Spread(pt.log(median), b.parameter("july_sd"))
    misfit, among = observed - spread.mean, spread.sd**2
    if errors.is_diagonal(covariance):
        points = errors.log_normal(misfit, covariance.diagonal() + among)
        gain = covariance.diagonal() / (covariance.diagonal() + among)
        sd = pt.sqrt(gain * among)
        july = July(centre=observed - gain * misfit, sd=sd, root=sd * np.eye(n))
    else:
        points = errors.in_turn(misfit, covariance + among * np.eye(n), n)
        sizes, axes = np.linalg.eigh(covariance)  # along its axes the errors are independent again
        gain = sizes / (sizes + among)
        root = axes * pt.sqrt(gain * among)
        centre = observed - pt.dot(axes, gain * pt.dot(axes.T, misfit))
        july = July(centre=centre, sd=pt.sqrt((root**2).sum(axis=1)), root=root)

    def replicate(draws: Draws, chance: Chance) -> np.ndarray:
        mean = draws(spread.mean)[:, None] + np.zeros(n)
        if chance.expected:
            return mean
        true = chance.rng.normal(mean, draws(spread.sd)[:, None])
        return true + errors.normal_draws(chance.rng, covariance, len(draws))

    b.observe(
        Likelihood(
            total=points.sum(),
            points=lambda draws, part: draws(points, part),
            outcomes=np.column_stack([data.year[given], observed, covariance.sum(axis=1).round(9)]),
            given="the log of the July estimates",
            sample_size=n,
            name_row=lambda i: data.place(np.flatnonzero(given)[i]),
            observed=Observed("log_july", observed, replicate),
        )
    )
    return july, spread


def flat_july(data: Cohorts, independent: bool) -> July:
    """Release 0.1's, with no spread among years: normal about independent estimates, and lognormal about others."""
    given = np.isfinite(data.abundance)
    estimate, se = data.abundance[given], data.abundance_se[given]
    if independent:
        return July(centre=pt.as_tensor(estimate), sd=pt.as_tensor(se), root=pt.as_tensor(np.diag(se)), link="identity")
    root = np.linalg.cholesky(_covariance(data))
    return July(centre=pt.as_tensor(np.log(estimate)), sd=pt.as_tensor(se / estimate), root=pt.as_tensor(root))


def _covariance(data: Cohorts) -> np.ndarray:
    """Of the errors of the logs."""
    given = np.isfinite(data.abundance)
    cv = (data.abundance_se / data.abundance)[given]
    return data.correlated(abundance=given) * np.outer(cv, cv)
