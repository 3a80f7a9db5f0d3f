"""The animals present on each occasion: those that carry a mark, and those that don't."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo import Batches
from zoo.extend import ONE_ROW, Builder, Caution, Chance, Draws, Tensor, Values, listed, population


@dataclass(frozen=True)
class Marked:
    data: Batches
    survive: Tensor  # by batch and interval: alive, and with its mark
    p: Tensor  # by batch and occasion

    def alive(self, draws: Draws, chance: Chance) -> np.ndarray:
        """By draw and occasion: the animals of the earlier batches that are there, given all the recaptures.

        The batches are simulated anew, and then moved by as much as the real recaptures differ from the simulated.
        The move is a Kalman smoother's, with the binomials' variances, so the result has the right mean and variance
        to that approximation. The arrays are by draw, batch and occasion.
        """
        data, survive, p = self.data, draws(self.survive), draws(self.p)
        new, move, variance, foreseen = np.zeros((4, *p.shape))
        mean, alive = np.zeros((2, *p.shape[:2]))
        for t in range(1, data.n_occasions):
            s, released = survive[..., t - 1], data.releases * (data.released_on == t - 1)
            new[..., t] = alive = chance.binomial(alive + released, s)
            mean = (mean + released) * s
            foreseen[..., t] = variance[..., t - 1] * s**2 + mean * (1 - s)
            gain = foreseen[..., t] / np.maximum(foreseen[..., t] * p[..., t] + mean * (1 - p[..., t]), 1e-300)
            move[..., t] = move[..., t - 1] * s
            surprise = data.recaptures[:, t] - chance.binomial(alive, p[..., t]) - move[..., t] * p[..., t]
            move[..., t] += gain * surprise
            variance[..., t] = foreseen[..., t] * (1 - gain * p[..., t])
        for t in reversed(range(1, data.n_occasions - 1)):
            back = variance[..., t] * survive[..., t] / np.maximum(foreseen[..., t + 1], 1e-300)
            move[..., t] += back * (move[..., t + 1] - move[..., t] * survive[..., t])
        at_large = np.arange(data.n_occasions) > data.released_on[:, None]
        total = (new + move).sum(axis=1).clip(data.recaptures.sum(axis=0), data.releases @ at_large)
        return total if chance.expected else total.round()


@dataclass(frozen=True)
class Unmarked:
    catch: np.ndarray  # by occasion
    everyone: population.Population
    shares: Tensor  # by occasion: entry, the share of N that is there and has never been caught, and p
    phi: Tensor  # by interval

    def alive(self, never_caught: np.ndarray, draws: Draws, chance: Chance) -> np.ndarray:
        """By draw and occasion. Each is last unmarked when it is caught or dies, and is traced back to its entry."""
        entry, uncaught, p = np.moveaxis(draws(self.shares), 1, 0)
        dies = np.pad(1 - draws(self.phi), ((0, 0), (0, 1)), constant_values=1)
        alive = self.catch + chance.split(never_caught, uncaught * (1 - p) * dies).astype(float)
        was_there = 1 - entry / np.maximum(uncaught, 1e-300)
        for t in reversed(range(1, len(self.catch))):
            alive[:, t - 1] += chance.binomial(alive[:, t].clip(0, 1e18), was_there[:, t])
        return alive


def derive_from_catch(b: Builder, marked: Marked, has_p: np.ndarray) -> None:
    """The paper's estimator, the catch over p, with the chance in the catch itself.

    Where p varies, an occasion's recaptures are what estimates it, so they are not by chance as well: only the
    unmarked catch is then divided by p, and the marked animals are added. With a p for each occasion the two agree.
    """
    data, design = marked.data, b.variables["p"].design
    known = has_p & (data.catch > 0)
    if data.unmarked is None:
        known &= np.isin(range(data.n_occasions), data.released_on)
    if not known.all():
        b.notes.append(
            f"There is no abundance for occasion {listed(data.occasions.index[~known])}: it needs an estimate of p and "
            "a catch that includes the unmarked animals."
        )
    earliest, unmarked = int(data.released_on.argmin()), data.catch - data.recaptures.sum(axis=0)
    is_constant = design.n_free == 0 or (design.n_free == 1 and not design.fixed.any())
    is_by_time = design.saturated and "time" in b.names_used("p")

    def abundance(draws: Draws, chance: Chance) -> Values:
        p = draws(marked.p)[:, earliest, known]
        if is_constant or (is_by_time and chance.expected):
            return {"abundance": data.catch[known] + chance.unseen(data.catch[known], p)}
        return {
            "abundance": marked.alive(draws, chance)[:, known] + unmarked[known] + chance.unseen(unmarked[known], p)
        }

    if known.any():
        b.derive(abundance, abundance=pd.DataFrame({"time": data.occasions.index[known]}))


def derive_with_unmarked(b: Builder, marked: Marked, unmarked: Unmarked) -> None:
    """N and the abundances are counts of the same animals, so that none exceeds N."""
    data, everyone = marked.data, unmarked.everyone
    confounded = _has_p_of_its_own(b, data) & (data.catch > 0)
    known = (data.catch > 0) & ~confounded
    if not data.catch.all():
        b.notes.append(f"There is no abundance for occasion {listed(data.occasions.index[data.catch == 0])}: no catch.")

    def numbers(draws: Draws, chance: Chance) -> Values:
        never_caught = everyone.unseen(draws, chance)
        present = unmarked.alive(never_caught[:, 0], draws, chance) + marked.alive(draws, chance)
        return {
            "abundance": present[:, known],
            **({} if everyone.sized else {"N": unmarked.catch.sum() + never_caught}),
        }

    time = pd.DataFrame({"time": data.occasions.index[known]})
    b.derive(numbers, {}, **({} if everyone.sized else {"N": ONE_ROW}), abundance=time)
    if confounded.any():
        explanation = (
            f"There is no abundance for occasion {listed(data.occasions.index[confounded])}, and N is not determined: "
            "no marked animals were at large then, so a large catch may be of many animals or of a high p. Use the "
            "later abundances, which are not affected. N needs a p that the first occasion shares with others, as in "
            "p='~ 1' or a formula in the effort, if that is true of the study."
        )
        note = "not estimable" if b.ml else "depends on the prior"
        b.caution(lambda values: [Caution("N", True, explanation, note, no_interval=b.ml)])


def _has_p_of_its_own(b: Builder, data: Batches) -> np.ndarray:
    """By occasion. Before any recapture only p times the number present is known, unless a formula ties either."""
    p, entry, own = b.variables["p"].design, b.variables["entry"].design, np.zeros(data.n_occasions, bool)
    if not isinstance(b.setting("N"), str) or entry.n_free < (data.intervals > 0).sum() or not entry.saturated:
        return own
    value = p.index[0]
    is_free, is_early = (value >= 0) & (value < p.n_free), np.arange(data.n_occasions) <= data.released_on.min()
    later = p.matrix[value[is_free & ~is_early]]
    for t in np.flatnonzero(is_free & is_early):
        with_it = np.linalg.matrix_rank(np.vstack([later, p.matrix[value[t]]]))
        own[t] = with_it > (np.linalg.matrix_rank(later) if len(later) else 0)
    return own
