"""The census of zoo.kernels.spells for many animals that each have rates of their own, in many draws side by side.

The animals seen take the same walks. The unseen take none: for each animal seen, those missed are Poisson, with a mean
that is exponential. So their sum on each occasion is Poisson too, and only its mean is added up here.
"""

from functools import cache

import numpy as np

from zoo.kernels.compiling import compiled
from zoo.kernels.simd import add_to, full, load, store
from zoo.kernels.spells import ARRIVAL, CAPTURE, ENTRY, SURVIVAL

LANES = 16  # draws at once
# Random numbers are runs of LANES, from anywhere in a shuffled table of the middles of so many equal strata.
STRATA = 2**14

ARRIVALS, DEPARTURES, ARRIVING, STAYING = range(4)  # the tallies
# By occasion, the chances of: being present and unmarked; being missed and surviving; being missed, and not seen later.
UNMARKED, STAYS, UNSEEN = range(3)

u = np.uint64  # unsigned indices spare numba's test for negative ones


def tallied(
    values: np.ndarray,
    rates: np.ndarray,
    classes: np.ndarray,
    starts: np.ndarray,
    groups: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Tally x draw x group x occasion. ``values`` are by value and draw, and the rest are as for ``spells.census``.

    ARRIVALS, DEPARTURES: the animals seen that were first, and last, present then.
    ARRIVING, STAYING: the means of the unseen that were present, and had just come, or had been there before.
    """
    draws, occasions = values.shape[1], rates.shape[1]
    if draws % LANES:
        values = np.pad(values, [(0, 0), (0, -draws % LANES)], mode="edge")
    tallies = np.zeros((values.shape[1] // LANES, groups, 4, occasions, LANES))
    flat, room = tallies.reshape(len(tallies), groups, -1), np.empty((occasions + 1) * 3 * LANES)
    _tally(values.ravel(), rates, classes, starts, *_tables(), flat, room[-room.ctypes.data % 64 // 8 :], rng)
    return tallies.transpose(2, 0, 4, 1, 3).reshape(4, -1, groups, occasions)[:, :draws]


@cache
def _tables() -> tuple[np.ndarray, np.ndarray]:
    """Uniform and exponential. The order is of no account, so its seed is fixed."""
    uniform = np.resize((np.random.default_rng(0).permutation(STRATA) + 0.5) / STRATA, STRATA + LANES)
    return uniform, -np.log(uniform)


@compiled(inline="always")
def _random(table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return load(table, np.int64(rng.random() * STRATA), LANES)


@compiled(inline="always")
def _at(t: int, chance: int) -> int:
    return (3 * t + chance) * LANES


@compiled(_nrt=False)
def _tally(
    values: np.ndarray,
    rates: np.ndarray,
    classes: np.ndarray,
    starts: np.ndarray,
    uniform: np.ndarray,
    exponential: np.ndarray,
    tallies: np.ndarray,
    chances: np.ndarray,
    rng: np.random.Generator,
) -> None:
    occasions, draws = rates.shape[1], len(tallies) * LANES
    for c in range(len(classes)):
        group, seen, first_row, last_row = classes[c]
        for block in range(len(tallies)):
            tally, places, own = tallies[block, group], rates[c], values[block * LANES :]
            p_seen = _lay_unmarked(own, draws, places, chances)
            weight = full(LANES, 0.0)
            for _ in range(seen):
                weight = weight + _random(exponential, rng)
            _lay_unseen(own, draws, places, chances, weight / (p_seen + 1e-100), tally)

            for row in range(first_row, last_row):
                kind, start, n = starts[u(row), 0], starts[u(row), 1], starts[u(row), 2]
                for _ in range(n):
                    if kind == ARRIVAL:
                        _arrive(chances, start, _random(uniform, rng), tally, occasions)
                    else:
                        _depart(own, draws, places, chances, start, _random(uniform, rng), tally)


@compiled(inline="always")
def _rate(values: np.ndarray, draws: int, places: np.ndarray, t: int, rate: int) -> np.ndarray:
    return load(values, np.int64(places[u(t), rate]) * draws, LANES)


@compiled(inline="always")
def _lay_unmarked(values: np.ndarray, draws: int, places: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Fills in UNMARKED and STAYS, and gives the chance of being seen."""
    carried = p_seen = full(LANES, 0.0)
    for t in range(len(places)):
        unmarked, p = carried + _rate(values, draws, places, t, ENTRY), _rate(values, draws, places, t, CAPTURE)
        stays = (1.0 - p) * _rate(values, draws, places, t, SURVIVAL)
        store(chances, _at(t, UNMARKED), unmarked)
        store(chances, _at(t, STAYS), stays)
        carried, p_seen = unmarked * stays, p_seen + unmarked * p
    return p_seen


@compiled(inline="always")
def _lay_unseen(
    values: np.ndarray, draws: int, places: np.ndarray, chances: np.ndarray, weight: np.ndarray, tally: np.ndarray
) -> None:
    """Fills in UNSEEN, and adds the unseen of a class that has ``weight`` animals in all."""
    occasions, unseen = len(places), full(LANES, 0.0)
    for t in range(occasions - 1, -1, -1):
        survival = _rate(values, draws, places, t, SURVIVAL)
        unseen = (1.0 - _rate(values, draws, places, t, CAPTURE)) * (1.0 - survival + survival * unseen)
        store(chances, _at(t, UNSEEN), unseen)
        entry, weighted = _rate(values, draws, places, t, ENTRY), weight * unseen
        add_to(tally, (ARRIVING * occasions + t) * LANES, weighted * entry)
        add_to(tally, (STAYING * occasions + t) * LANES, weighted * (load(chances, _at(t, UNMARKED), LANES) - entry))


@compiled(inline="always")
def _arrive(chances: np.ndarray, first: int, uniform: np.ndarray, tally: np.ndarray, occasions: int) -> None:
    """Goes back from a first capture, while the animal was there already."""
    needed, present = uniform * load(chances, _at(first, UNMARKED), LANES), full(LANES, 1.0)
    stayed = present
    for t in range(first, 0, -1):
        stayed = stayed * load(chances, _at(t - 1, STAYS), LANES)
        before = needed < stayed * load(chances, _at(t - 1, UNMARKED), LANES)
        add_to(tally, (ARRIVALS * occasions + t) * LANES, present - before)
        present = before * 1.0
    add_to(tally, ARRIVALS * occasions * LANES, present)


@compiled(inline="always")
def _depart(
    values: np.ndarray,
    draws: int,
    places: np.ndarray,
    chances: np.ndarray,
    last: int,
    uniform: np.ndarray,
    tally: np.ndarray,
) -> None:
    """Goes on from a last capture, while the animal is still there."""
    occasions, present = len(places), full(LANES, 1.0)
    if last + 1 < occasions:
        stayed = _rate(values, draws, places, last, SURVIVAL)
        needed = uniform * (1.0 - stayed + stayed * load(chances, _at(last + 1, UNSEEN), LANES))
        for t in range(last + 1, occasions):
            still = needed < stayed * load(chances, _at(t, UNSEEN), LANES)
            add_to(tally, (DEPARTURES * occasions + t - 1) * LANES, present - still)
            present, stayed = still * 1.0, stayed * load(chances, _at(t, STAYS), LANES)
    add_to(tally, (DEPARTURES * occasions + occasions - 1) * LANES, present)
