"""Huggins' pseudo-likelihood for batch marks: a comparator for ``batch``, and not an entry of the catalogue.

Huggins, R., Wang, Y. and Kearns, J. (2010). Analysis of an extended batch marking experiment using estimating
equations. Journal of Agricultural, Biological, and Environmental Statistics 15: 279-289; as described by Cowen et al.
(2014), who don't print the equations.

Each count is binomial on its own, r[i, j] ~ Bin(R[i], phi^(j - i) p). The estimating equations are the score of the
product of these, as if they were independent. A batch's counts are not, so the standard errors are a sandwich.
"""

import numpy as np
import pandas as pd

from zoo import Batches, DataError, Histories

from . import batch as batch_model

Z = 1.959964
LEAST = 1e-9  # the bounds on phi and p are this and 1


def huggins(data: Batches | Histories) -> pd.DataFrame:
    """Constant ``phi`` and ``p``, and ``abundance`` as the catch over p, in a table like ``Fit.summary()``."""
    from scipy.optimize import minimize
    from scipy.special import expit, logit

    batches = batch_model.ENTRY.accept(data)
    assert isinstance(batches, Batches)
    elapsed = np.concatenate([[0], np.cumsum(batches.intervals)])
    at_large = (np.arange(batches.n_occasions) > batches.released_on[:, None]) & (batches.releases[:, None] > 0)
    batch, when = np.nonzero(at_large & batches.sampled)
    lag, released = elapsed[when] - elapsed[batches.released_on[batch]], batches.releases[batch]
    recaptured = batches.recaptures[batch, when]
    if len(set(lag)) < 2 or not recaptured.any():
        raise DataError("Huggins' estimator needs recaptures, and counts at two or more times since release.")
    design = np.column_stack([lag, np.ones(len(lag))])  # log of the expected share, in log phi and log p

    def cost(logs: np.ndarray) -> tuple[float, np.ndarray]:
        share = np.minimum(np.exp(design @ logs), 1 - 1e-12)
        loglik = recaptured @ (design @ logs) + (released - recaptured) @ np.log1p(-share)
        return -loglik, -design.T @ ((recaptured - released * share) / (1 - share))

    # The pseudo-likelihood is concave in the logs, so one start will do.
    options = {"ftol": 1e-14, "gtol": 1e-8}
    logs = minimize(cost, [-0.7, -0.7], jac=True, bounds=[(np.log(LEAST), 0)] * 2, options=options).x
    rates, share = np.exp(logs), np.minimum(np.exp(design @ logs), 1 - 1e-12)
    inside = (rates > 1e-6) & (rates < 1 - 1e-6)

    # To be caught at two lags, an animal must live to the later one.
    both = rates[0] ** np.maximum.outer(lag, lag) * rates[1] ** 2
    np.fill_diagonal(both, share)
    covariance = (batch[:, None] == batch) * released * (both - np.outer(share, share))
    weights = design[:, inside] / (1 - share[:, None])
    bread = np.linalg.pinv(weights.T @ (design[:, inside] * (released * share)[:, None]))
    relative = np.full(2, np.nan)
    relative[inside] = np.sqrt(np.diag(bread @ weights.T @ covariance @ weights @ bread))

    with np.errstate(all="ignore"):
        reach = Z * relative / (1 - rates)  # on the logit scale
        lower, upper = expit(logit(rates) - reach), expit(logit(rates) + reach)
        counted = np.isin(range(batches.n_occasions), batches.released_on) | (batches.unmarked is not None)
        known = counted & (batches.catch > 0)
        abundance = batches.catch[known] / rates[1]
        spread = np.sqrt((1 - rates[1]) / batches.catch[known] + relative[1] ** 2)  # of its log, by the delta method
        return pd.DataFrame(
            {
                "parameter": ["phi", "p", *["abundance"] * len(abundance)],
                "time": pd.Series([None, None, *batches.occasions.index[known]], dtype=object),
                "estimate": [*rates, *abundance],
                "sd": [*rates * relative, *abundance * spread],
                "lower": [*lower, *abundance * np.exp(-Z * spread)],
                "upper": [*upper, *abundance * np.exp(Z * spread)],
                "note": np.where([*inside, *[inside[1]] * len(abundance)], "", "on a boundary"),
            }
        )


COMPARATOR = huggins
