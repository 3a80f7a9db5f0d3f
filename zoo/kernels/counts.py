"""The counts kernel: the likelihood of binomial counts of a dwindling, unseen number of animals.

A chain starts with a known number. Each step thins it by ``survive``, counts it with probability ``detect``, and
shifts it by known arrivals and departures. The sum over the number alive runs over a window about the most likely
path, in strides, so that its cost doesn't grow with the number of animals.

``x`` is ``survive`` then ``detect``, by step. The results are the chains' log-likelihoods, followed by the expected
number alive at each step given all the counts.
"""

import math

import numpy as np
from scipy.special import gammaln

from zoo.kernels.compiling import compiled

SPAN, MARGIN = 8.0, 6.0  # a window reaches SPAN standard deviations and MARGIN animals to each side
SLACK = 0.02  # keeps the path's search strictly inside its bounds, even where they meet
_LOG_FACTORIAL = gammaln(np.arange(4096) + 1.0)

_compiled = compiled(nogil=True)

type Grid = tuple[int, int, int]  # of numbers alive: the first, the stride, and how many


def pack(sizes: np.ndarray, lengths: np.ndarray, seen: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The plan for chains of these starting sizes and numbers of steps, with their steps end to end."""
    return np.concatenate([[len(sizes), len(seen)], sizes, [0], np.cumsum(lengths), seen, shift]).astype(np.int64)


@compiled(inline="always")
def _unpack(plan: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    chains, steps = plan[0], plan[1]
    at = 3 + 2 * chains
    return plan[2 : 2 + chains], plan[2 + chains : at], plan[at : at + steps], plan[at + steps :]


@_compiled
def _log_factorial(n: int) -> float:
    return _LOG_FACTORIAL[n] if n < len(_LOG_FACTORIAL) else math.lgamma(n + 1.0)


@_compiled
def _times(n: float, log: float) -> float:
    return 0.0 if n == 0 else n * log


@_compiled
def _likeliest_path(
    size: int, seen: np.ndarray, shift: np.ndarray, survive: np.ndarray, detect: np.ndarray, path: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method from a feasible ``path``. Returns each step's marginal and conditional variance.

    Factorials take Stirling's form, whose optimum is near the mean even where deaths are rare. The Hessian is that
    of a ladder: ``edge`` ties a step to the one before, through its deaths, and ``ground`` holds it by its count.
    """
    steps = len(path)
    slope, edge, ground = np.empty(steps), np.zeros(steps + 1), np.empty(steps)
    left, move = np.empty(steps), np.empty(steps)
    for _ in range(500):
        for t in range(steps):
            before = size if t == 0 else path[t - 1] + shift[t - 1]
            died, missed = before - path[t] + SLACK, path[t] - seen[t] + SLACK
            pull = max(np.log1p(-survive[t]), -700.0) - np.log(died) + SLACK / died
            slope[t] = max(np.log(survive[t]), -700.0) - pull
            slope[t] += max(np.log1p(-detect[t]), -700.0) - np.log(missed) + SLACK / missed
            edge[t], ground[t] = (1 + SLACK / died) / died, (1 + SLACK / missed) / missed
            left[t] = edge[t]
            if t > 0:
                slope[t - 1] += pull + np.log(before + 2 * SLACK)
                ground[t - 1] -= 1 / (before + 2 * SLACK)
                held = left[t - 1] + ground[t - 1]
                left[t] = edge[t] * held / (edge[t] + held)
        carried = 0.0
        for t in range(steps):
            carried = move[t] = (slope[t] + edge[t] * carried) / (left[t] + ground[t] + edge[t + 1])
        for t in range(steps - 2, -1, -1):
            move[t] += edge[t + 1] * move[t + 1] / (left[t] + ground[t] + edge[t + 1])
        gain, reach = 0.0, 1.0
        for t in range(steps):
            gain += slope[t] * move[t]
            fewer_deaths = move[t] - (move[t - 1] if t > 0 else 0.0)
            if fewer_deaths > 0:
                before = size if t == 0 else path[t - 1] + shift[t - 1]
                reach = min(reach, 0.9 * (before - path[t] + SLACK) / fewer_deaths)
            if move[t] < 0:
                reach = min(reach, -0.9 * (path[t] - seen[t] + SLACK) / move[t])
        if gain < 1e-3:
            marginal, conditional, right = np.empty(steps), np.empty(steps), 0.0
            for t in range(steps - 1, -1, -1):
                marginal[t] = 1 / (left[t] + ground[t] + right)
                conditional[t] = 1 / (edge[t] + ground[t] + edge[t + 1])
                right = edge[t] * (right + ground[t]) / (edge[t] + right + ground[t])
            return marginal, conditional
        for t in range(steps):
            path[t] += reach * move[t]
    return np.empty(0), np.empty(0)


@_compiled
def _thin(
    log_before: np.ndarray, before: Grid, after: Grid, log_die: float, deaths: float, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each n of the grid ``after``, the log of the sum over m of P(m) m! die^(m - n) / (m - n)!.

    Given the ``weights`` of the n, also returns the weights of the m.
    """
    (m0, m_stride, m_points), (n0, n_stride, n_points) = before, after
    unit = min(m_stride, n_stride)
    band = (SPAN + 1) * np.sqrt(deaths + 1) + MARGIN
    fewest = max(0, int(deaths - band))
    fewest += (m0 - n0 - fewest) % unit
    n_deaths = max(0, (int(deaths + band) - fewest) // unit + 1)

    # Tilting both factors flattens them where the mass is, so that the sum needs no exponentials.
    tilt = np.log(deaths + 0.5) - log_die if log_die > -np.inf else 0.0
    log_a, log_c, top_a, top_c = np.empty(m_points), np.empty(n_deaths), -1e300, -1e300
    for i in range(m_points):
        log_a[i] = log_before[i] + _log_factorial(m0 + i * m_stride) - tilt * i * m_stride
        top_a = max(top_a, log_a[i])
    for k in range(n_deaths):
        log_c[k] = _times(fewest + k * unit, log_die) - _log_factorial(fewest + k * unit) + tilt * k * unit
        top_c = max(top_c, log_c[k])
    a, c = np.empty(m_points), np.empty(n_deaths)
    for i in range(m_points):
        a[i] = np.exp(log_a[i] - top_a)
    for k in range(n_deaths):
        c[k] = np.exp(log_c[k] - top_c)

    log_after, weights_before, hop = np.empty(n_points), np.zeros(m_points), m_stride // unit
    for j in range(n_points):
        k0 = (m0 - n0 - j * n_stride - fewest) // unit
        low, high = max(0, -(k0 // hop)), min(m_points, (n_deaths - 1 - k0) // hop + 1)
        total, top = 0.0, top_a + top_c
        for i in range(low, high):
            total += a[np.uint64(i)] * c[np.uint64(k0 + i * hop)]
        underflow = total < 1e-250
        if underflow:
            total, top = 0.0, -1e300
            for i in range(low, high):
                top = max(top, log_a[i] + log_c[k0 + i * hop])
            for i in range(low, high):
                total += np.exp(log_a[i] + log_c[k0 + i * hop] - top)
        log_after[j] = np.log(total) + top - tilt * k0 * unit
        if len(weights) and weights[j] > 0:
            share = weights[j] / total
            for i in range(low, high):
                at = np.uint64(k0 + i * hop)
                weights_before[i] += share * (np.exp(log_a[i] + log_c[at] - top) if underflow else a[i] * c[at])
    return log_after, weights_before


@_compiled
def _chain(
    size: int, seen: np.ndarray, shift: np.ndarray, survive: np.ndarray, detect: np.ndarray, alive: np.ndarray
) -> float:
    steps = len(seen)
    least, most, path = np.empty(steps, np.int64), np.empty(steps, np.int64), np.empty(steps)
    for t in range(steps - 1, -1, -1):
        least[t] = max(seen[t], (least[t + 1] if t + 1 < steps else 0) - shift[t])
    surviving = 1.0
    for t in range(steps):
        if not (0 <= survive[t] <= 1 and 0 <= detect[t] <= 1):
            return np.nan
        most[t] = size if t == 0 else most[t - 1] + shift[t - 1]
        if most[t] < least[t]:
            return -np.inf
        surviving *= survive[t]
        path[t] = least[t] + (most[t] - least[t]) * surviving
    marginal, conditional = _likeliest_path(size, seen, shift, survive, detect, path)
    if len(marginal) < steps:
        return np.nan

    messages, grids, nothing = [np.zeros(1)], [(size, 1, 1)], np.empty(0)
    befores, deaths = [(size, 1, 1)], np.empty(steps)
    for t in range(steps):
        reach, stride = SPAN * np.sqrt(marginal[t]) + MARGIN, 1
        while 2 * stride <= (np.sqrt(conditional[t]) - 1) / 1.5:  # powers of two keep the deaths on a lattice
            stride *= 2
        first = max(least[t], int(path[t] - reach))
        grid = (first, stride, (min(most[t], int(path[t] + reach) + 1) - first) // stride + 1)
        if t == 0:
            befores[0] = (size, stride, 1)
        deaths[t] = max(0.0, (size if t == 0 else path[t - 1] + shift[t - 1]) - path[t])
        message = _thin(messages[t], befores[t], grid, np.log1p(-survive[t]), deaths[t], nothing)[0]
        log_survive, log_miss = np.log(survive[t]), np.log1p(-detect[t])
        constant = _times(seen[t], np.log(detect[t])) - _log_factorial(seen[t]) + np.log(stride)
        for j in range(grid[2]):
            n = first + j * stride
            message[j] += _times(n, log_survive) + _times(n - seen[t], log_miss) - _log_factorial(n - seen[t])
            message[j] += constant
        messages.append(message)
        grids.append(grid)
        befores.append((first + shift[t], stride, grid[2]))

    weights, top, total = messages[steps], -1e300, 0.0
    for j in range(len(weights)):
        top = max(top, weights[j])
    for j in range(len(weights)):
        weights[j] = np.exp(weights[j] - top)
        total += weights[j]
    for t in range(steps - 1, -1, -1):
        first, stride, points = grids[t + 1]
        alive[t] = first
        for j in range(points):
            alive[t] += weights[j] / total * j * stride
        if t > 0:
            weights = _thin(messages[t], befores[t], grids[t + 1], np.log1p(-survive[t]), deaths[t], weights)[1]
    return np.log(total) + top


@_compiled
def forward(x: np.ndarray, plan: np.ndarray, out: np.ndarray) -> None:
    sizes, starts, seen, shift = _unpack(plan)
    survive, detect, alive = x[: len(seen)], x[len(seen) :], out[len(sizes) :]
    for c in range(len(sizes)):
        a, b = starts[c], starts[c + 1]
        out[c] = _chain(sizes[c], seen[a:b], shift[a:b], survive[a:b], detect[a:b], alive[a:b]) if b > a else 0.0


@_compiled
def backward(x: np.ndarray, plan: np.ndarray, out: np.ndarray, d_out: np.ndarray, d_x: np.ndarray) -> None:
    """The complete-data score is linear in the number alive, so its expectation needs only their means."""
    sizes, starts, seen, shift = _unpack(plan)
    steps, alive = len(seen), out[len(sizes) :]
    for c in range(len(sizes)):
        if np.isfinite(out[c]):
            for t in range(starts[c], starts[c + 1]):
                before = sizes[c] if t == starts[c] else alive[t - 1] + shift[t - 1]
                d_x[t] += d_out[c] * _binomial_score(alive[t], before, x[t])
                d_x[steps + t] += d_out[c] * _binomial_score(seen[t], alive[t], x[steps + t])


@_compiled
def _binomial_score(successes: float, trials: float, p: float) -> float:
    return (successes / p if p > 0 else 0.0) - ((trials - successes) / (1 - p) if p < 1 else 0.0)
