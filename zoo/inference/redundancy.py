"""The directions in which the parameters can move without changing the probability of anything observed.

They are the null space of the Jacobian of the points' log-likelihoods, taken at a general point. Unlike the Hessian at
the maximum, it can't mistake a value on its boundary for a redundant one, nor the other way round.

A point may hold many counts, as a reach's catches do, and then there can be fewer points than parameters. So a
direction that the points don't see must also leave alone the expected cells of the model's tables of fit, and any
other moments that its likelihood lists.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zoo.inference.optimum import STEP, hessian_rows
from zoo.modelling.builder import Builder
from zoo.modelling.draws import Chance, Draws
from zoo.modelling.exposure import Exposure
from zoo.modelling.joint import Joint
from zoo.tape.program import Space

MOST_VARIABLES = 400
LARGEST_ERROR = 1e-5  # of the differences, as a share of the Jacobian; past this its rank can't be told
SEEN = 1e-3  # a moment is moved if it changes by this share in a step of 1


@dataclass(frozen=True)
class Redundancy:
    point: np.ndarray
    directions: np.ndarray  # variables x directions, each of length 1
    # With N as a variable, its binomial term tilts each ridge a little, so the maximum is at one end and looks sharp.
    tilted: bool

    @property
    def lost(self) -> int:
        return self.directions.shape[1]


def general_points(point: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """Two points well off the boundaries, with no two values alike. The seed is fixed: any would do."""
    near = middle + (point - middle).clip(-1.5, 1.5)
    return near + np.random.default_rng(0).uniform(-0.7, 0.7, (2, len(point)))


def redundancy(b: Builder, space: Space, free: np.ndarray, points: Sequence[np.ndarray]) -> Redundancy | None:
    """Among the ``free`` variables, at whichever of the points has the least. None if it can't be told."""
    least = None
    for point in points if 0 < free.sum() <= MOST_VARIABLES else ():
        with np.errstate(all="ignore"):
            found = _at(b, space, free, point)
            if found and found.lost:
                found = _unseen_in_moments(b, space, found)
        if found and (least is None or found.lost < least.lost):
            least = found
        if least and not least.lost:
            break
    return least


def _at(b: Builder, space: Space, free: np.ndarray, point: np.ndarray) -> Redundancy | None:
    axes = np.eye(len(point))[free]
    fine, coarse = (_jacobian(b, space, point, axes, step) for step in (STEP, 2 * STEP))  # points x free variables
    unseen = np.zeros(len(point), bool)
    unseen[free] = ~fine.any(axis=0)
    rest, tilted = _outside_the_points(b, space, point, unseen)

    jacobian = np.vstack([fine, rest[:, free], np.zeros((len(axes), len(axes)))])
    if not np.isfinite(jacobian).all() or not np.isfinite(coarse).all():
        return None
    scale = np.maximum(np.linalg.norm(jacobian, axis=1, keepdims=True), 1)
    _, singular, directions = np.linalg.svd(np.linalg.qr(jacobian / scale, mode="r"))
    error = max(float(np.linalg.norm((fine - coarse) / scale[: len(fine)])), 1e-9 * singular[0])
    if error > LARGEST_ERROR * singular[0]:
        return None
    return Redundancy(point, axes.T @ directions[singular <= 10 * error].T, tilted)


def _unseen_in_moments(b: Builder, space: Space, found: Redundancy) -> Redundancy:
    """Keeps the directions along which nothing that is expected of the data changes."""
    shifts, chance = STEP * found.directions.T, Chance(np.random.default_rng(0), expected=True)
    around = Draws(space, found.point + np.vstack([shifts, -shifts]))
    builders = [part.builder for part in b.parts] if isinstance(b, Joint) else [b]
    moments = [tally.function(around, chance) for each in builders for tally in each.tallies]
    moments += [around(moment).reshape(len(around), -1) for part in b.likelihoods for moment in part.moments]
    if not moments:
        return found
    up, down = np.split(np.hstack(moments), 2)
    changes = np.nan_to_num((up - down) / (2 * STEP) / np.maximum(np.abs(up), 1), posinf=0, neginf=0).T
    _, singular, directions = np.linalg.svd(np.vstack([changes, np.zeros((found.lost,) * 2)]), full_matrices=False)
    return replace(found, directions=found.directions @ directions[singular <= SEEN].T)


def _jacobian(b: Builder, space: Space, point: np.ndarray, axes: np.ndarray, step: float) -> np.ndarray:
    around = Draws(space, point + step * np.vstack([axes, -axes]))
    points = [part.points(around, slice(None)) for part in b.likelihoods]
    watches = [part.process for part in b.likelihoods if isinstance(part.process, Exposure)]
    up, down = np.split(np.hstack([*points, *(watch.trials(around) for watch in watches)]), 2)
    return (up - down).T / (2 * step)


def _outside_the_points(b: Builder, space: Space, point: np.ndarray, unseen: np.ndarray) -> tuple[np.ndarray, bool]:
    """Rows for what a part's total holds beside its points, such as the chance of the number seen.

    A variable that no point sees, such as N, follows the others so as to stay at its own best: its score is what
    must not change.
    """
    rows, tilted = [], False
    for total in [part.total for part in b.likelihoods] if len(b.likelihoods) > 1 else [b.loglik]:
        gradient = space.program(total).gradient(seldom=True)
        slope = gradient(point)[1]
        own = unseen & (slope != 0)
        rows.append(hessian_rows(gradient, point, own) if own.any() else slope[None])
        tilted |= bool(own.any())
    return np.vstack(rows), tilted
