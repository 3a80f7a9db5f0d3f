"""The long sums of WAIC and PSIS. Each row is one point's."""

import numpy as np

from zoo.kernels.compiling import compiled
from zoo.kernels.elementary import LOG_2, ROOT_OF_HALF, exps

WIDEST = 600.0  # a range of log-likelihoods within which none underflows beside the best


def moments(loglik: np.ndarray, tail: int) -> np.ndarray:
    """Of log-likelihoods by point and draw, with the ``tail`` lowest first. For each point:

    the largest; their variance; the mean likelihood over the largest; and outside the tail, the sum of the smallest
    likelihood over each.
    """
    found = np.empty((len(loglik), 4))
    found[:, 0] = loglik.max(axis=1)
    _moments(loglik, loglik[:, : tail + 1].min(axis=1), tail, np.empty(loglik.shape[1]), found)
    return found


@compiled(fastmath={"reassoc"}, _nrt=False)
def _moments(loglik: np.ndarray, worst: np.ndarray, tail: int, scaled: np.ndarray, found: np.ndarray) -> None:
    draws, rest = len(scaled), scaled[tail:]
    for point in range(len(loglik)):
        row, best = loglik[point], found[point, 0]
        mean = squares = likelihood = weights = 0.0
        for i in range(draws):
            scaled[i] = row[i] - best
            mean += scaled[i]
        mean /= draws
        for i in range(draws):
            squares += (scaled[i] - mean) * (scaled[i] - mean)
        exps(scaled)
        for i in range(draws):
            likelihood += scaled[i]

        if best - worst[point] < WIDEST:
            for i in range(len(rest)):
                weights += 1 / rest[i]
            weights *= np.exp(worst[point] - best)
        else:
            for i in range(tail, draws):
                weights += np.exp(worst[point] - row[i])
        found[point, 1], found[point, 2], found[point, 3] = squares / (draws - 1), likelihood / draws, weights


def pareto_shapes(theta: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """By point and ``theta``: the mean of log(1 - theta * excess). The excesses are from 0 to 1.

    It is the log of one long product, whose power of 2 is kept apart.
    """
    products, powers = np.ones(theta.shape), np.zeros(theta.shape, np.int64)
    _multiply(theta, excess, products, powers)
    return np.where(np.abs(theta) < 1e308, np.log(products) + LOG_2 * powers, np.nan) / excess.shape[1]


@compiled(_nrt=False)
def _multiply(theta: np.ndarray, excess: np.ndarray, products: np.ndarray, powers: np.ndarray) -> None:
    for point in range(len(theta)):
        nodes, product, power = theta[point], products[point], powers[point]
        for x in excess[point]:
            for j in range(len(nodes)):
                bits = np.float64(product[j] * (1 - nodes[j] * x)).view(np.int64)
                more = (bits - ROOT_OF_HALF) >> 52
                product[j] = np.int64(bits - (more << 52)).view(np.float64)
                power[j] += more
