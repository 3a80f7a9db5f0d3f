"""Intervals from the curvature at the maximum."""

from typing import Any

import numpy as np

from zoo.inference.evaluation import Evaluator
from zoo.inference.optimum import FAR, STEP, Optimum
from zoo.modelling.builder import Values
from zoo.modelling.draws import Draws
from zoo.parameters.links import LINKS
from zoo.parameters.variables import BOUNDARY, CONFOUNDED, Quantity
from zoo.tape.program import Space

Z = 1.959964


def neighbours(space: Space, best: Optimum) -> Draws:
    """The optimum, then a step up each axis, then a step down each."""
    steps = STEP * np.eye(len(best.point))
    return Draws(space, best.point + np.vstack([0 * best.point, steps, -steps]))


def direct_statistics(evaluator: Evaluator, space: Space, best: Optimum) -> tuple[dict[str, Any], Values, int]:
    """Each parameter's statistics, how its values move along the flat directions, and the parameters lost to these."""
    near, statistics, drifts = evaluator.parameters(neighbours(space, best)), {}, {}
    for quantity in evaluator.direct:
        statistics[quantity.name], drift = wald(quantity, near[quantity.name], best)
        is_primary = quantity.link != "identity" or quantity.name in evaluator.builder.variables
        if is_primary or quantity.name.removesuffix("_coef") not in near:
            drifts[quantity.name] = drift
    # A value on its boundary was estimated; only the directions that move other values are lost.
    drifting = np.vstack([np.empty((0, best.flat.shape[1])), *drifts.values()])
    return statistics, drifts, int(np.linalg.matrix_rank(drifting, tol=1e-3)) if drifting.size else 0


def wald(quantity: Quantity, near: np.ndarray, best: Optimum) -> tuple[dict[str, Any], np.ndarray]:
    """Intervals symmetric on the link scale, and how the values off a boundary move along the flat directions."""
    link, (value, up, down) = LINKS[quantity.link], np.split(near - quantity.floor, [1, 1 + len(best.point)])
    value = value[0]
    with np.errstate(all="ignore"):
        eta = link.on_arrays(value)
        jacobian = np.nan_to_num((up - down).T / (2 * STEP) / link.slope(value)[:, None])
        far = (quantity.link != "identity") & ~(np.abs(eta - link.on_arrays(np.array(quantity.typical))) < FAR)
        drift = jacobian @ best.flat
        unheld = np.abs(drift).max(axis=1, initial=0) > 1e-3
        se = np.linalg.norm(jacobian @ best.root, axis=1)
        boundary = far & (unheld | (se > 10) | (link.slope(value) < 1e-10))
        se = np.where(boundary | unheld, np.nan, se)
        statistics = {
            "estimate": value + quantity.floor,
            "sd": se * link.slope(value),
            "lower": link.back(eta - Z * se) + quantity.floor,
            "upper": link.back(eta + Z * se) + quantity.floor,
            "note": np.select([boundary, unheld], [BOUNDARY, CONFOUNDED], ""),
        }
    return statistics, np.where(boundary[:, None], 0.0, drift)
