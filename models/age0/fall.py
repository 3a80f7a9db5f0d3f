"""What a fall count says of the number in July, with the year's process error integrated out."""

from dataclasses import dataclass

import numpy as np

from zoo.extend import Chance

BLOCK = 100  # draws that share their proposals
GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class FallCount:
    """Either the process error or the count's may be much the narrower, so the year's true residency is proposed from
    each, and the two are weighed by the balance heuristic of multiple importance sampling."""

    estimate: float
    se: float
    lognormal: bool  # otherwise normal, as in release 0.1

    def log_likelihood(self, chance: Chance, july: np.ndarray, logits: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """By draw and value of ``july``, as are the curve's ``logits``. ``sd`` is a column of the process error's.

        Among thousands of draws one proposal of each kind does. An expected value has them at even steps.
        """
        july, logits, sd = (values.astype(np.float32) for values in (july, logits, sd))  # three times as fast
        if chance.expected:
            scores = np.linspace(-4, 4, 17, dtype=np.float32)[:, None, None]
            return np.logaddexp.reduce(self._at(scores, july, logits, sd) - scores**2 / 2)
        blocks = [slice(start, start + BLOCK) for start in range(0, len(logits), BLOCK)]
        return np.vstack([self._at(_even_scores(chance.rng, len(july)), july, logits[at], sd[at]) for at in blocks])

    def _at(self, scores: np.ndarray, july: np.ndarray, logits: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """With each proposal so many SDs from its middle."""
        from_process = self._weighed(july, logits + sd * scores, -(scores**2) / 2 - np.log(sd))

        relative = float(self.se / self.estimate) * scores
        stays = float(self.estimate) * (np.exp(relative) if self.lognormal else 1 + relative) / july
        possible = (stays > 0) & (stays < 1)
        stays = np.where(possible, stays, 0.5)
        counted = np.log(stays / (1 - stays))
        from_count = self._weighed(july, counted, -(((counted - logits) / sd) ** 2) / 2 - np.log(sd))
        return _log_add(from_process, np.where(possible, from_count, -np.inf))

    def _weighed(self, july: np.ndarray, proposal: np.ndarray, log_process: np.ndarray) -> np.ndarray:
        """The log of process x count, over the sum of the two proposals' densities at this logit of residency."""
        log_stays = -_log_add(-proposal, 0)
        log_ratio = np.log(july / float(self.estimate)) + log_stays  # of the residents to their estimate
        log_stretch = log_stays - proposal  # of the count's scale, per logit
        if self.lognormal:
            misfit = log_ratio
        else:
            misfit, log_stretch = np.expm1(log_ratio), log_stretch + log_ratio
        cv = np.float32(self.se / self.estimate)
        log_count = -((misfit / cv) ** 2) / 2 - np.log(cv)
        return -_log_add(-log_count, log_stretch - log_process)


def _even_scores(rng: np.random.Generator, n: int) -> np.ndarray:
    """Standard normal, and any few neighbours span the distribution, so that their errors cancel."""
    from scipy.special import ndtri

    return ndtri(((rng.random() + GOLDEN * np.arange(n)) % 1).clip(1e-12)).astype(np.float32)


def _log_add(one: np.ndarray, other: np.ndarray | float) -> np.ndarray:
    """``np.logaddexp``, from functions that NumPy vectorises."""
    return np.maximum(one, other) + np.log(1 + np.exp(-np.minimum(np.abs(one - other), 30)))
