"""Counts of a dwindling, unseen number of animals, on the counts kernel."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from zoo.lazy import Tensor, pt
from zoo.modelling.draws import Chance, Draws

DENSE_COST = 10_000  # the dense sum is the quicker way to the points while animals squared is below this times steps


def log_binomial(successes: np.ndarray, trials: np.ndarray, p: Tensor) -> Tensor:
    from scipy.special import gammaln

    failures = trials - successes
    ways = gammaln(trials + 1) - gammaln(successes + 1) - gammaln(failures + 1)
    hits, misses = pt.switch(successes > 0, p, 1.0), pt.switch(failures > 0, 1 - p, 1.0)
    return ways + successes * pt.log(hits) + failures * pt.log(misses)


class Chains:
    """Chains that start with ``sizes`` animals and have ``lengths`` steps, the steps laid end to end.

    At each step the animals ``survive``, ``seen`` of them are counted with probability ``detect``, and their number
    then changes by ``shift``. With ``removed``, the shift includes the departure of those seen.
    """

    def __init__(
        self,
        sizes: np.ndarray,
        lengths: np.ndarray,
        survive: Tensor,
        detect: Tensor,
        seen: np.ndarray,
        shift: np.ndarray,
        removed: bool = False,
    ) -> None:
        self.removed = removed
        self.sizes, self.survive, self.detect, self.seen, self.shift = sizes, survive, detect, seen, shift
        self._steps = np.split(np.arange(len(seen)), np.cumsum(lengths)[:-1])
        self.loglik = self._run(sizes, self._steps).sum()
        # A count given the earlier ones is the ratio of two shortened chains' likelihoods.
        self._shortened = [
            self._run(np.full(len(steps), size), [steps[: t + 1] for t in range(len(steps))])
            if len(steps) and float(size + shift[steps].cumsum().max()) ** 2 > DENSE_COST * len(steps)
            else None
            for size, steps in zip(sizes, self._steps, strict=True)
        ]

    def _run(self, sizes: np.ndarray, chains: Sequence[np.ndarray]) -> Tensor:
        from zoo.kernels.counts import pack
        from zoo.kernels.op import Forward

        steps = np.concatenate(chains)
        plan = pack(sizes, np.array([len(chain) for chain in chains]), self.seen[steps], self.shift[steps])
        x = pt.concatenate([self.survive[steps], self.detect[steps]])
        return Forward("counts").on(x, plan, len(sizes) + len(steps))[: len(sizes)]

    @cached_property
    def _if_none_lost(self) -> Tensor:
        chains = zip(self.sizes, self._steps, strict=True)
        most = np.concatenate([size + self.shift[steps].cumsum() - self.shift[steps] for size, steps in chains])
        return log_binomial(self.seen, most, self.survive * self.detect)

    def replicate(self, draws: Draws, chance: Chance) -> np.ndarray:
        """New counts by draw and step, with the known arrivals and departures as they were."""
        survive, detect = draws(self.survive), draws(self.detect)
        known, counts = self.shift + self.removed * self.seen, np.zeros(survive.shape)
        for size, steps in zip(self.sizes, self._steps, strict=True):
            alive = np.full(len(draws), size)
            for t in steps:
                alive = chance.binomial(alive, survive[:, t])
                counts[:, t] = chance.binomial(alive, detect[:, t])
                alive = np.maximum(alive + known[t] - self.removed * counts[:, t], 0)
        return counts

    def points(
        self,
        draws: Draws,
        on_survive: Sequence[Tensor] = (),
        on_detect: Sequence[Tensor] = (),
        also: Tensor | None = None,
    ) -> np.ndarray:
        """By draw and step, the log-probability of the count given the chain's earlier ones.

        ``on_survive`` and ``on_detect`` are random effects with a level for each step, which are integrated out.
        ``also`` is, by step, the log-probability of other data that depend on ``survive``.
        """
        from zoo.kernels.filtering import predictive

        def roughly(node: Draws) -> np.ndarray:
            """As if no animal had been lost before the step. The nodes are set close enough for this."""
            return node(self._if_none_lost) + (0 if also is None else node(also))

        weights, survive, log_also = [], [], []
        for weight, node in draws.over(on_survive, roughly):
            survive.append(node(self.survive))
            log_also.append(np.zeros_like(survive[-1]) if also is None else node(also))
            weights.append(weight)
        top = np.nan_to_num(np.max(log_also, axis=0), neginf=0.0)
        survive_weight = np.exp(np.stack(log_also, axis=-1) - top[..., None]) * weights
        nodes = [(weight, node(self.detect)) for weight, node in draws.over(on_detect, roughly)]
        detect_weight = np.array([weight for weight, _ in nodes])
        by_step = np.stack(survive, axis=-1), survive_weight, np.stack([values for _, values in nodes], axis=-1)

        for size, steps, shortened in zip(self.sizes, self._steps, self._shortened, strict=True):
            if shortened is not None and not (on_survive or on_detect):
                with np.errstate(invalid="ignore"):
                    top[:, steps] += np.diff(draws(shortened), prepend=0.0)
            elif len(steps):
                rates = [np.ascontiguousarray(array[:, steps]) for array in by_step]
                top[:, steps] += predictive(int(size), self.seen[steps], self.shift[steps], *rates, detect_weight)
        return top
