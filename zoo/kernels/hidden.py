"""Animals' hidden states, from the state vectors that the paths kernel leaves. ``x`` and ``out`` are by draw."""

import numpy as np

from zoo.kernels.compiling import compiled
from zoo.kernels.trees import unpack

FEW = 4  # animals, up to which it is quicker to draw the state of each than binomial numbers

u = np.uint64  # unsigned indices spare numba's test for negative ones
_uncounted = compiled(_nrt=False)  # counting references to the arrays would take longer than the work


@compiled(inline="always")
def _weigh(x: np.ndarray, plan: np.ndarray, out: np.ndarray, end: int, weights: np.ndarray) -> None:
    """The joint probability, up to scale, of a piece and each state on the step where its halves meet."""
    states = len(weights)
    (_, ends, _), (_, emissions), (_, vectors) = unpack(plan, states)
    before, row, after = plan[u(ends + 3 * end)], plan[u(ends + 3 * end + 1)], plan[u(ends + 3 * end + 2)]
    for j in range(states):
        weights[j] = out[u(vectors + before * (states + 2) + j)] * out[u(vectors + after * (states + 2) + j)]
        weights[j] *= 1.0 if row < 0 else x[u(emissions + row * states + j)]


@compiled(inline="always")
def _share_out(animals: float, weights: np.ndarray, into: np.ndarray, rng: np.random.Generator, expected: bool) -> None:
    total, last, possible = 0.0, 0, 0
    for i in range(len(weights)):
        if weights[i] > 0:
            total, last, possible = total + weights[i], i, possible + 1
    if possible == 1:
        into[u(last)] += animals
    elif possible > 1 and not expected and animals <= FEW:
        for _ in range(int(animals)):
            left, state = rng.random() * total, 0
            while state < last and left >= weights[u(state)]:
                left -= weights[u(state)]
                state += 1
            into[u(state)] += 1
    elif possible > 1:
        _share_many(animals, weights, into, rng, expected)


@_uncounted
def _share_many(
    animals: float, weights: np.ndarray, into: np.ndarray, rng: np.random.Generator, expected: bool
) -> None:
    for i in range(len(weights)):
        if animals > 0 and weights[i] > 0:
            rest = 0.0
            for j in range(i, len(weights)):
                rest += weights[j]
            chance = weights[i] / rest
            taken = animals * chance if expected or chance == 1 else float(rng.binomial(int(animals), chance))
            into[i] += taken
            animals -= taken


@_uncounted
def assign(
    weights: np.ndarray, animals: np.ndarray, slot: np.ndarray, tally: np.ndarray, rng: np.random.Generator, mean: bool
) -> None:
    """Draws the states of ``animals[k]`` by ``weights[draw, k]``, into ``tally[draw, slot[k]]``.

    With ``mean`` they are shared out by their probabilities instead.
    """
    for draw in range(len(weights)):
        for k in range(len(animals)):
            _share_out(animals[k], weights[draw, k], tally[draw, slot[k]], rng, mean)


def occupancy(
    x: np.ndarray,
    plan: np.ndarray,
    out: np.ndarray,
    animals: np.ndarray,
    slot: np.ndarray,
    tally: np.ndarray,
    rng: np.random.Generator,
    expected: bool,
) -> None:
    """Draws whole paths for the ``animals[draw, piece]``, backwards, in a plan whose pieces meet at their ends.

    ``tally[draw, slot[step]]`` gets the animals that each of the plan's steps leads to.
    """
    vectors, states = plan[0] + plan[1], tally.shape[2]
    _occupancy(x, plan, out, animals, slot, tally, rng, expected, np.zeros((vectors, states)), np.empty(states))


@_uncounted
def _occupancy(
    xs: np.ndarray,
    plan: np.ndarray,
    outs: np.ndarray,
    animals: np.ndarray,
    slot: np.ndarray,
    tally: np.ndarray,
    rng: np.random.Generator,
    expected: bool,
    counts: np.ndarray,
    weights: np.ndarray,
) -> None:
    """``counts`` is by vector and state: the animals that are still to be followed back from there."""
    states, roots = len(weights), plan[0]
    (steps, ends, _), (_, emissions), (_, vectors) = unpack(plan, states)
    for draw in range(len(xs)):
        x, out = xs[draw], outs[draw]
        for piece in range(plan[3]):
            if animals[draw, piece] > 0:
                _weigh(x, plan, out, piece, weights)
                _share_out(animals[draw, piece], weights, counts[u(plan[u(ends + 3 * piece)])], rng, expected)
        for k in range(plan[1] - 1, -1, -1):
            for j in range(states):
                arrived = counts[u(roots + k), j]
                if not arrived > 0:
                    continue
                counts[u(roots + k), j] = 0.0
                tally[draw, u(slot[u(k)]), j] += arrived
                source, row, matrix = plan[u(steps + 3 * k)], plan[u(steps + 3 * k + 1)], plan[u(steps + 3 * k + 2)]
                if source >= roots:
                    for i in range(states):
                        weight = out[u(vectors + source * (states + 2) + i)]
                        weight *= 1.0 if row < 0 else x[u(emissions + row * states + i)]
                        weights[i] = weight * (i == j if matrix < 0 else x[u((matrix * states + i) * states + j)])
                    _share_out(arrived, weights, counts[u(source)], rng, expected)


@compiled()
def viterbi(
    transitions: np.ndarray,
    initials: np.ndarray,
    emissions: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    initial: np.ndarray,
    transition: np.ndarray,
    emission: np.ndarray,
    restart: np.ndarray,
) -> np.ndarray:
    """Each history's most likely states. The last six arguments are those of ``make_plan``."""
    states = initials.shape[1]
    paths, came_from = np.full(transition.shape, -1), np.zeros((transition.shape[1], states), np.int64)
    best, before = np.empty(states), np.empty(states)
    for h in range(len(paths)):
        begun = start[h]
        for t in range(start[h], stop[h]):
            top = 0.0
            for j in range(states):
                before[j] = best[j] if t > begun else initials[initial[h] if t == start[h] else restart[h, t - 1], j]
                top = max(top, before[j])
            for j in range(states):
                best[j] = 0.0
                for i in range(states):
                    chance = before[i] / top * (i == j if transition[h, t] < 0 else transitions[transition[h, t], i, j])
                    if chance > best[j]:
                        best[j], came_from[t, j] = chance, i
                best[j] *= 1.0 if emission[h, t] < 0 else emissions[emission[h, t], j]
            if restart[h, t] >= 0 or t + 1 == stop[h]:
                paths[h, t] = np.argmax(best)
                for back in range(t, begun, -1):
                    paths[h, back - 1] = came_from[back, paths[h, back]]
                begun = t + 1
    return paths
