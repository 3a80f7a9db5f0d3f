"""Draws when each animal of an open population came and when it was last there. See zoo.modelling.spells.

Each is where a *walk* along the occasions ends. A walk has three weights on each occasion: that of ending there, that
of going on, and that of all the ways from there, which is ``ends + goes_on * (all the ways from the next)``.

    ARRIVAL     back from where an animal is present and unmarked. It ends where the animal entered
    DEPARTURE   on from a last capture. It ends on the last occasion present
    UNSEEN      on from the first occasion, to the last on which an animal that was never caught was present
"""

import numpy as np

from zoo.kernels.compiling import compiled
from zoo.kernels.hidden import FEW

ENTRY, SURVIVAL, CAPTURE = range(3)
ARRIVAL, DEPARTURE, UNSEEN = range(3)
ENDS, GOES_ON, ALL_WAYS = range(3)
MOST_UNSEEN = 1e18

u = np.uint64  # unsigned indices spare numba's test for negative ones
type Generator = np.random.Generator
_uncounted = compiled(_nrt=False)


@compiled(inline="always")
def _lay_walks(x: np.ndarray, rates: np.ndarray, walks: np.ndarray) -> float:
    """Fills in the weights of one class in one draw, and gives its chance of being seen."""
    stays, unmarked, seen = 0.0, 0.0, 0.0
    for t in range(len(rates)):
        entry, survival, p = x[rates[t, ENTRY]], x[rates[t, SURVIVAL]], x[rates[t, CAPTURE]]
        unmarked = entry + stays * unmarked
        walks[ARRIVAL, t, ENDS], walks[ARRIVAL, t, GOES_ON], walks[ARRIVAL, t, ALL_WAYS] = entry, stays, unmarked
        walks[UNSEEN, t, ENDS] = unmarked * (1 - p) * (1 - survival)
        stays, seen = (1 - p) * survival, seen + unmarked * p
    missed_next, not_again, never = 0.0, 0.0, 0.0
    for back in range(len(rates)):
        t = u(len(rates) - 1 - back)  # type: ignore[assignment]
        survival = x[rates[t, SURVIVAL]]
        not_again, never = 1 - survival + survival * missed_next * not_again, never + walks[UNSEEN, t, ENDS]
        walks[DEPARTURE, t, ENDS], walks[DEPARTURE, t, GOES_ON] = 1 - survival, survival * missed_next
        walks[DEPARTURE, t, ALL_WAYS], walks[UNSEEN, t, GOES_ON], walks[UNSEEN, t, ALL_WAYS] = not_again, 1.0, never
        missed_next = 1 - x[rates[t, CAPTURE]]
    return min(max(seen, 1e-100), 1.0)


@compiled(inline="always")
def _end(walks: np.ndarray, kind: int, start: int, uniform: float) -> int:
    """Where one animal's walk ends. Stopping early would be slower, as the processor couldn't foresee it."""
    step, length = (-1, start) if kind == ARRIVAL else (1, walks.shape[1] - 1 - start)
    left, weight, taken = uniform * walks[u(kind), u(start), ALL_WAYS], 1.0, 0
    for i in range(length):
        left -= weight * walks[u(kind), u(start + step * i), ENDS]
        weight *= walks[u(kind), u(start + step * i), GOES_ON]
        taken += left > 0
    return start + step * taken


@_uncounted
def _walk_many(walks: np.ndarray, kind: int, t: int, n: float, into: np.ndarray, rng: Generator, mean: bool) -> None:
    """Counts ``n`` animals where their walks end."""
    step, last = (-1, 0) if kind == ARRIVAL else (1, len(into) - 1)
    while t != last and n > 0:
        ends, all_ways = walks[kind, t, ENDS], walks[kind, t, ALL_WAYS]
        chance = ends / all_ways if ends < all_ways else 1.0
        stopped = n * chance if mean or n > 1e15 else float(rng.binomial(int(n), chance))
        into[t] += stopped
        n -= stopped
        t += step
    into[t] += n


@_uncounted
def _many_unseen(walks: np.ndarray, n: float, tally: np.ndarray, rng: Generator, mean: bool) -> None:
    _walk_many(walks, np.int64(UNSEEN), np.int64(0), n, tally[UNSEEN], rng, mean)
    for t in range(tally.shape[1]):
        _walk_many(walks, np.int64(ARRIVAL), t, tally[UNSEEN, t], tally[ARRIVAL], rng, mean)
        tally[DEPARTURE, t] += tally[UNSEEN, t]
        tally[UNSEEN, t] = 0.0


@compiled(inline="always")
def _unseen(seen: int, p: float, rng: Generator, mean: bool) -> float:
    """As Chance.unseen. For each animal seen, the number missed is geometric."""
    missed = seen * (1 - p) / p if mean else 0.0
    for _ in range(0 if mean else seen):
        uniform = 1 - rng.random()
        missed += uniform <= 1 - p if uniform > (1 - p) * (1 - p) else np.floor(np.log(uniform) / np.log1p(-p))
    return missed


@_uncounted
def census(
    values: np.ndarray,
    rates: np.ndarray,
    classes: np.ndarray,
    starts: np.ndarray,
    given: np.ndarray,
    tallies: np.ndarray,
    walks: np.ndarray,
    rng: Generator,
    mean: bool,
) -> None:
    """With ``mean`` the expected numbers are counted, and nothing is drawn.

    values: by draw. rates: class x occasion x rate, places in the values. The last occasion's survival is 0.
    classes: each one's group, its number of animals seen, and where its rows in ``starts`` begin and end.
    starts: rows of a kind of walk, its first occasion, and the number of animals that take it.
    given: draw x class, the animals never seen; with no columns they are drawn here.
    tallies: draw x group x kind x occasion. The unseen are counted among the arrivals and departures.
    walks: room to work in, kind x occasion x weight.
    """
    for c in range(len(classes)):
        group, seen, first_row, last_row = classes[c]
        for draw in range(len(values)):
            tally, p_seen = tallies[draw, group], _lay_walks(values[draw], rates[c], walks)
            for row in range(first_row, last_row):
                kind, start, n = starts[u(row), 0], starts[u(row), 1], starts[u(row), 2]
                if mean or n > FEW:
                    _walk_many(walks, kind, start, float(n), tally[kind], rng, mean)
                    continue
                for _ in range(n):
                    tally[u(kind), u(_end(walks, kind, start, rng.random()))] += 1

            missed = min(given[draw, c] if given.shape[1] else _unseen(seen, p_seen, rng, mean), MOST_UNSEEN)
            if mean or not missed <= FEW:
                _many_unseen(walks, missed, tally, rng, mean)
                continue
            for _ in range(int(missed)):
                last = _end(walks, UNSEEN, 0, rng.random())
                tally[DEPARTURE, u(last)] += 1
                tally[ARRIVAL, u(_end(walks, ARRIVAL, last, rng.random()))] += 1
