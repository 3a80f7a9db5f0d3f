"""The rows that a prior drives, found from the posterior draws alone.

Raising a prior to a power a tilts the posterior, and any mean changes with a at the rate of its covariance with the
log prior (Kallioinen et al. 2024). We take the prior's density on the scale that is sampled, such as the logit. There
no prior is flat: a uniform one has the density p(1 - p), and a Dirichlet's power changes its concentration.

With a value as normal scores z, two covariances matter. For a normal prior and likelihood they are exactly
- cov(z, log prior): the posterior SDs by which the prior moves the estimate, to first order;
- -cov(z^2, log prior): the share of the posterior's precision that is the prior's.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from zoo.errors import listed
from zoo.lazy import Tensor, pt
from zoo.modelling.builder import Builder, Values
from zoo.modelling.draws import Draws
from zoo.modelling.hooks import Caution

# A rate with no failures in the data has 1.25 and 0.4, whatever its prior, and needs no warning.
LARGEST_PULL, LARGEST_SHARE = 1.4, 0.6
BATCHES, MOST_DRAWS, LEAST_DRAWS = 20, 2000, 200
ERRORS = 2  # by so many Monte Carlo errors a figure must pass its limit


@dataclass(frozen=True)
class Influence:
    """On one quantity: priors x rows, each figure less its Monte Carlo allowance."""

    pull: np.ndarray
    share: np.ndarray

    @property
    def driven(self) -> np.ndarray:
        return (self.pull > LARGEST_PULL) | (self.share > LARGEST_SHARE)


def cautions(b: Builder, draws: Draws, values: Values) -> Iterator[Caution]:
    priors, influences = measure(b, draws, values)
    driven = {name: found.driven for name, found in influences.items() if found.driven.any()}
    if not driven:
        return
    drivers = [prior for i, prior in enumerate(priors) if any(rows[i].any() for rows in driven.values())]
    explanation = (
        f"The marked values of {listed(driven, 6)} depend on the prior for {listed(drivers, 6)}: the data say little "
        "about them, or disagree with it. Share them with other values through the formula, or fit again with another "
        "prior and report the difference."
    )
    for name, rows in driven.items():
        yield Caution(name, rows.any(axis=0), explanation)


def measure(b: Builder, draws: Draws, values: Values) -> tuple[list[str], dict[str, Influence]]:
    """The parameters that have priors, and their influence on each quantity of the summary."""
    priors = _log_priors(b)
    if not priors or len(draws) < LEAST_DRAWS:
        return [], {}
    n = min(len(draws), MOST_DRAWS) // BATCHES * BATCHES
    chosen = np.linspace(0, len(draws) - 1, n, dtype=int)
    log_priors = Draws(draws.space, draws.points[chosen])(pt.stack(list(priors.values())))  # draws x priors
    log_priors = log_priors - log_priors.mean(axis=0)

    influences = {}
    for quantity in b.quantities:
        if quantity.role in ("parameter", "coefficient", "derived") and quantity.name in values:
            z = _normal_scores(values[quantity.name][chosen])
            pull, pull_error = _covariance(log_priors, z)
            spread, spread_error = _covariance(log_priors, z**2)
            influences[quantity.name] = Influence(np.abs(pull) - ERRORS * pull_error, -spread - ERRORS * spread_error)
    return list(priors), influences


def _log_priors(b: Builder) -> dict[str, Tensor]:
    """By parameter. Random effects' own normals are part of the model, and so are a user's own variables."""
    variables = {name: list(made.with_priors) for name, made in b.variables.items()}
    for variable in [*b.model.free_RVs, *b.model.potentials]:
        name = variable.name.removesuffix("_prior")
        if name != variable.name or name.endswith("N_free"):
            own = variables.setdefault(name.removesuffix("_free"), [])
            own += [] if variable in own else [variable]
    every = [variable for own in variables.values() for variable in own]
    densities = dict(zip(every, b.model.logp(every, jacobian=True, sum=False), strict=True)) if every else {}
    return {name: pt.add(0.0, *(densities[each].sum() for each in own)) for name, own in variables.items() if own}


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Draws x rows. Equal values, as of a count, share a score, so a constant has 0."""
    n = len(values)
    by_row = np.ascontiguousarray(values.T)
    order = np.argsort(by_row, axis=1)
    scores, grid = np.zeros(by_row.shape), ndtri((np.arange(n) + 0.5) / n)
    for row, ordered, places in zip(scores, np.take_along_axis(by_row, order, axis=1), order, strict=True):
        if ordered[-1] - ordered[0] > 1e-9 * np.abs(ordered[n // 2]):
            tie = np.concatenate([[0], np.cumsum(ordered[1:] != ordered[:-1])])
            row[places] = (np.bincount(tie, grid) / np.bincount(tie))[tie]
    return scores.T


def _covariance(centred: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Priors x rows, and its Monte Carlo error from consecutive batches of draws."""
    size = len(values) // BATCHES
    left = centred.reshape(BATCHES, size, -1).transpose(0, 2, 1)
    by_batch = left @ (values - values.mean(axis=0)).reshape(BATCHES, size, -1) / size
    return by_batch.mean(axis=0), by_batch.std(axis=0, ddof=1) / np.sqrt(BATCHES)
