"""Link functions, on tensors and on arrays."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf, pi, sqrt

import numpy as np

from zoo.errors import DataError, unknown
from zoo.lazy import Tensor, pt


@dataclass(frozen=True)
class Link:
    bounds: tuple[float, float]
    inverse: Callable[[Tensor], Tensor]
    apply: Callable[[Tensor], Tensor]
    on_arrays: Callable[[np.ndarray], np.ndarray]
    back: Callable[[np.ndarray], np.ndarray]
    slope: Callable[[np.ndarray], np.ndarray]  # of the value by its link, given the value
    name: str = ""


def _probit(value: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    return ndtri(value)


def _normal_cdf(eta: np.ndarray) -> np.ndarray:
    from scipy.special import ndtr

    return ndtr(eta)


LOGIT = Link(
    (0, 1),
    lambda eta: pt.sigmoid(eta),
    lambda value: pt.log(value) - pt.log1p(-value),
    lambda value: np.log(value) - np.log1p(-value),
    lambda eta: 1 / (1 + np.exp(-eta)),
    lambda value: value * (1 - value),
    "logit",
)
# The links that a model may declare, which say what kind of number a parameter is.
LINKS = {
    "logit": LOGIT,
    "mlogit": replace(LOGIT, name="mlogit"),  # each share's interval is worked out as a probability's
    "log": Link((0, inf), lambda eta: pt.exp(eta), lambda value: pt.log(value), np.log, np.exp, np.asarray, "log"),
    "identity": Link((-inf, inf), lambda x: x, lambda x: x, np.asarray, np.asarray, np.ones_like, "identity"),
}

# These links come within rounding of 0 or 1 at modest values, where one animal's history would become impossible and
# the likelihood would have no slope. So they stop short of both by this much.
_MARGIN = 1e-13


def _inside(value: Tensor) -> Tensor:
    return _MARGIN + (1 - 2 * _MARGIN) * value


# The links that a user may choose for a probability. All rise with the predictor, as in RMark.
OF_PROBABILITIES = {
    "logit": LOGIT,
    "cloglog": Link(
        (0, 1),
        lambda eta: _inside(-pt.expm1(-pt.exp(pt.minimum(eta, 30.0)))),
        lambda value: pt.log(-pt.log1p(-value)),
        lambda value: np.log(-np.log1p(-value)),
        lambda eta: -np.expm1(-np.exp(eta)),
        lambda value: -(1 - value) * np.log1p(-value),
        "cloglog",
    ),
    "loglog": Link(
        (0, 1),
        lambda eta: _inside(pt.exp(-pt.exp(pt.minimum(-eta, 30.0)))),
        lambda value: -pt.log(-pt.log(value)),
        lambda value: -np.log(-np.log(value)),
        lambda eta: np.exp(-np.exp(-eta)),
        lambda value: -value * np.log(value),
        "loglog",
    ),
    "probit": Link(
        (0, 1),
        lambda eta: _inside(pt.erfc(-eta / sqrt(2)) / 2),
        lambda value: -sqrt(2) * pt.erfcinv(2 * value),
        _probit,
        _normal_cdf,
        lambda value: np.exp(-(_probit(value) ** 2) / 2) / sqrt(2 * pi),
        "probit",
    ),
}


def link_for(parameter: str, declared: str, chosen: str) -> Link:
    if chosen in ("", declared):
        return LINKS[declared]
    if declared != "logit":
        raise DataError(f"{parameter} has the {declared} link. Only a probability that stands alone can have another.")
    if chosen == "sin":
        raise DataError(
            f"There is no sin link. Leave it out: where each value of {parameter} has a parameter of its own, every "
            "link gives the same fit."
        )
    if chosen not in OF_PROBABILITIES:
        raise unknown("link", chosen, OF_PROBABILITIES, f"for {parameter}")
    return OF_PROBABILITIES[chosen]
