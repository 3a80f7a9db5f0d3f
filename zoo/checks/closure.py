"""Whether a population is closed, and its animals alike, judged from the histories with no model fitted.

Each is a test of trend (Cochran-Armitage), summed over the occasions: among the animals that could be caught on an
occasion, does capture go with something in the rest of the history? Animals are compared with each other, and occasions
are not, so capture may vary with time in any way. The variance is summed by animal, since each counts many times.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

LEAST_ANIMALS = 5  # that bear on a test
LAGS = (1, 2, 3, 4, 6, 9, 14, 20, 30)  # between the occasions of a pair; more would add time and little power

type Comparison = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # by row: takes part, stratum, score, caught


@dataclass(frozen=True)
class Sightings:
    seen: np.ndarray  # row x occasion
    looked_for: np.ndarray  # row x occasion: it was sampled, and the animal had not been removed
    removed: np.ndarray  # by row: not released after its last capture
    counts: np.ndarray
    group: np.ndarray  # by row: animals are compared only within these

    @property
    def first(self) -> np.ndarray:
        return self.seen.argmax(axis=1)

    @property
    def last(self) -> np.ndarray:
        return self.seen.shape[1] - 1 - self.seen[:, ::-1].argmax(axis=1)

    def backwards(self) -> "Sightings":
        return Sightings(self.seen[:, ::-1], self.looked_for[:, ::-1], self.removed, self.counts, self.group)


def losses(animals: Sightings) -> float | None:
    """Positive if marked animals die or leave. It joins two tests, each with the same weight.

    Neither takes unequal catchability, or a lasting response to the first capture, for losses. A spell away from the
    traps, or a liking for them that soon fades, does look like leaving.
    """
    return _z(animals, _by_time_since_marking(animals), _by_later_captures(animals))


def arrivals(animals: Sightings) -> float | None:
    """Positive if those last seen late are missing early. Arriving is leaving, with time run backwards.

    Of the two tests of losses it has the one that trap-happiness sways little.
    """
    return _z(animals, _by_time_since_marking(animals.backwards()))


def trap_response(animals: Sightings) -> float | None:
    """In a closed population: positive if a first capture makes others more likely. It is that other test."""
    return _z(animals, _by_later_captures(animals.backwards()))


def _by_time_since_marking(animals: Sightings) -> Iterator[Comparison]:
    """Losses leave fewer of those marked long ago. Unequal catchability marks the easily caught first: the reverse."""
    first, ever = animals.first, animals.seen.any(axis=1)
    for t in range(2, animals.seen.shape[1]):
        yield ever & (first < t) & animals.looked_for[:, t], animals.group, first, animals.seen[:, t]


def _by_later_captures(animals: Sightings) -> Iterator[Comparison]:
    """Of the marked animals caught on just one of two occasions, losses put those never seen again on the earlier.

    Which of the two it was doesn't depend on an animal's own catchability, if that adds to the occasion's logit.
    """
    first, last, seen, looked_for = animals.first, animals.last, animals.seen, animals.looked_for
    for t in range(1, seen.shape[1]):
        for u in (t + lag for lag in LAGS if t + lag < seen.shape[1] - 1):
            among = (first < t) & (seen[:, t] != seen[:, u]) & looked_for[:, t] & looked_for[:, u]
            yield among & ~animals.removed, animals.group, last > u, seen[:, u]


def unequal_capture(animals: Sightings, is_open: bool) -> float | None:
    """Positive if the marked animals that were caught often go on being caught more often than the others.

    In an open population only those seen later count, so that deaths and transients play no part; and only those
    alike on the occasion before are compared, so that trap dependence plays none.
    """

    def comparisons() -> Iterator[Comparison]:
        first, last, seen = animals.first, animals.last, animals.seen
        captures, chances = np.zeros((2, len(seen)))
        lag = 2 if is_open else 1
        for t in range(lag, seen.shape[1]):
            counted = animals.looked_for[:, t - lag] & ((first < t - lag) | (not is_open))
            captures, chances = captures + seen[:, t - lag] * counted, chances + counted
            among = animals.looked_for[:, t] & ((chances > 0) & (t < last) if is_open else captures > 0)
            stratum = 2 * animals.group + (seen[:, t - 1] & is_open)
            yield among, stratum, captures / np.maximum(chances, 1), seen[:, t]

    return _z(animals, comparisons())


def _z(animals: Sightings, *tests: Iterable[Comparison]) -> float | None:
    """None where too few animals bear on it."""
    by_row = np.zeros(len(animals.counts))
    for comparisons in tests:
        own = np.zeros(len(by_row))
        for among, stratum, score, caught in comparisons:
            counts, stratum = animals.counts[among], stratum[among]
            own[among] += _centred(score[among], stratum, counts) * _centred(caught[among], stratum, counts)
        if animals.counts @ (np.abs(own) > 1e-9) >= LEAST_ANIMALS:
            by_row += own / np.sqrt(animals.counts @ own**2)
    spread = np.sqrt(animals.counts @ by_row**2)
    return float(animals.counts @ by_row / spread) if spread > 1e-9 else None


def _centred(values: np.ndarray, stratum: np.ndarray, counts: np.ndarray) -> np.ndarray:
    means = np.bincount(stratum, counts * values) / np.maximum(np.bincount(stratum, counts), 1)
    return values - means[stratum]
