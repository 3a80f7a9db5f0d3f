"""Random effects integrated out by Laplace's approximation.

With z the standard normal effects, the marginal log-likelihood is the most that loglik - z'z/2 reaches over z, less
half the log-determinant of its curvature H there. Taking that last term from loglik - z'z/2 at *every* z gives a
function of all the variables whose maximum is the marginal one, and whose inverse curvature is the joint covariance of
the estimates and the effects. So the search, the standard errors and the profiles need not know of random effects.
"""

import numpy as np

from zoo.inference.climbing import climb, look
from zoo.inference.optimum import hessian_rows
from zoo.tape.program import Gradient

BEND_STEP = 0.01  # for third derivatives, in standard errors of the effects


class Laplace:
    """A Gradient, of all the variables. ``effects`` is a mask of them."""

    def __init__(self, loglik: Gradient, effects: np.ndarray) -> None:
        self._loglik, self._effects = loglik, effects
        self._at = np.full((~effects).sum(), np.nan)  # the other variables, when last asked
        self._mode, self._covariance = np.zeros(effects.sum()), np.eye(effects.sum())
        self._correction = 0.0, np.zeros(len(effects))

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        height, slope = self._joint(point)
        if not np.isfinite(height):
            return -np.inf, slope
        if not np.array_equal(point[~self._effects], self._at):
            self._at, self._correction = point[~self._effects], self._half_log_determinant(point)
        return height - self._correction[0], slope - self._correction[1]

    def _joint(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        (height, slope), z = self._loglik(point), point * self._effects
        return height - z @ z / 2, slope - z

    def _half_log_determinant(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient, which allows for the mode's moving with the other variables."""
        effects = self._effects
        mode, rows = self._find_mode(point)  # rows: effects x variables
        curvature, directions = np.linalg.eigh(-(rows[:, effects] + rows[:, effects].T) / 2)
        if not curvature.min() > 0:
            return np.inf, np.zeros(len(point))
        root = directions / np.sqrt(curvature)
        self._mode, self._covariance = mode[effects], root @ root.T

        # d log|H| is the sum of d(v'Hv) over the columns v of the root, and each of those is a second difference.
        steps = np.zeros((len(curvature), len(point)))
        steps[:, effects] = BEND_STEP * root.T
        around = np.sum([look(self._joint, mode + step).slope for step in (*steps, *-steps)], axis=0)
        direct = (2 * len(steps) * self._joint(mode)[1] - around) / (2 * BEND_STEP**2)
        through_mode = direct[effects] @ self._covariance @ rows
        return float(np.log(curvature).sum() / 2), np.where(effects, 0.0, direct + through_mode)

    def _find_mode(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The point with the likeliest effects, found from the last such, and the effects' rows of the Hessian."""
        effects, mode = self._effects, point.copy()

        def of_effects(z: np.ndarray) -> tuple[float, np.ndarray]:
            mode[effects] = z
            height, slope = self._joint(mode)
            return height, slope[effects]

        start = self._mode if np.isfinite(of_effects(self._mode)[0]) else point[effects]
        mode[effects] = climb(of_effects, start, self._covariance).point
        for _ in range(10):  # Newton's steps, since third derivatives need the mode to many digits
            rows = hessian_rows(self._joint, mode, effects)
            move = np.linalg.lstsq(-rows[:, effects], look(self._joint, mode).slope[effects])[0]
            if not 1e-9 < np.abs(move).max() < 1:
                break
            mode[effects] += move
        return mode, rows
