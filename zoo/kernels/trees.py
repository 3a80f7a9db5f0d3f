"""The paths kernel: the forward and backward algorithms of a hidden Markov model over a plan, and their adjoint.

``x`` is the transition matrices, the initial vectors and the emission rows, end to end. The results are the
log-probabilities of the plan's pieces; after them ``out`` holds the state vectors.
"""

from collections.abc import Callable

import numpy as np

from zoo.kernels.compiling import compiled
from zoo.kernels.simd import add_to, full, load, store, total

RESCALE_BELOW = 1e-60
SPARSE_FROM = 7  # states; with fewer, testing for zeros costs more than multiplying by them


@compiled(inline="always")
def unpack(plan: np.ndarray, states: int) -> tuple[tuple[int, int, int], tuple[int, int], tuple[int, int]]:
    """Where the parts of ``plan``, ``x`` and ``out`` begin. A vector is followed by its log scale and last factor."""
    roots, steps, ends, turned, matrices, initials = plan[0], plan[1], plan[3], plan[4], plan[5], plan[6]
    in_plan = 7 + roots, 7 + roots + 3 * steps, 7 + roots + 3 * (steps + ends)  # steps, ends, matrices to transpose
    in_x = matrices * states * states, (matrices * states + initials) * states  # initial vectors, emission rows
    return in_plan, in_x, (2 * ends, 2 * ends + turned * states * states)  # transposes, vectors


def specialised(states: int) -> tuple[Callable[..., None], Callable[..., None]]:
    """The kernel with the number of states as a compile-time constant, so that a state vector fits in registers."""
    u, width, square = np.uint64, states + 2, states * states  # unsigned indices spare numba's test for negative ones
    sparse = states >= SPARSE_FROM

    def forward(x: np.ndarray, plan: np.ndarray, out: np.ndarray) -> None:
        (steps, ends, turned), (initials, emissions), (transposes, vectors) = unpack(plan, states)
        ones, n_ends = full(states, 1.0), plan[3]
        for k in range(plan[4]):
            for i in range(states):
                for j in range(states):
                    value = x[u(plan[u(turned + k)] * square + i * states + j)]
                    out[u(transposes + k * square + j * states + i)] = value
        for k in range(plan[0]):
            root = plan[u(7 + k)]
            store(out, vectors + k * width, ones if root < 0 else load(x, initials + root * states, states))
            out[u(vectors + k * width + states)] = 0.0
        for backwards in range(2):
            matrices, first = (out, transposes) if backwards else (x, 0)
            for k in range(plan[2] if backwards else 0, plan[1] if backwards else plan[2]):
                source, row = vectors + plan[u(steps + 3 * k)] * width, plan[u(steps + 3 * k + 1)]
                matrix, at = first + plan[u(steps + 3 * k + 2)] * square, vectors + (plan[0] + k) * width
                result = load(out, source, states)
                if row >= 0:
                    result = result * load(x, emissions + row * states, states)
                if matrix >= first:
                    store(out, at, result)
                    result = full(states, 0.0)
                    for i in range(states):
                        if not sparse or out[u(at + i)] != 0:
                            result = result + load(matrices, matrix + i * states, states) * out[u(at + i)]
                size, scale, factor = total(result), out[u(source + states)], 1.0
                if 1e-300 < size < RESCALE_BELOW:
                    scale, factor = scale + np.log(size), 1 / size
                    result = result * factor
                store(out, at, result)
                out[u(at + states)], out[u(at + states + 1)] = scale, factor
        for k in range(n_ends):
            before, after = vectors + plan[u(ends + 3 * k)] * width, vectors + plan[u(ends + 3 * k + 2)] * width
            row = plan[u(ends + 3 * k + 1)]
            emitted = ones if row < 0 else load(x, emissions + row * states, states)
            out[u(n_ends + k)] = total(load(out, before, states) * emitted * load(out, after, states))
            out[u(k)] = out[u(before + states)] + out[u(after + states)]
        for k in range(n_ends):
            out[u(k)] += np.log(out[u(n_ends + k)])

    def backward(x: np.ndarray, plan: np.ndarray, out: np.ndarray, d_out: np.ndarray, d_x: np.ndarray) -> None:
        (steps, ends, turned), (initials, emissions), (transposes, vectors) = unpack(plan, states)
        ones, n_ends = full(states, 1.0), plan[3]
        for k in range(n_ends):
            if out[u(n_ends + k)] > 0:
                before, after = vectors + plan[u(ends + 3 * k)] * width, vectors + plan[u(ends + 3 * k + 2)] * width
                row, slope = plan[u(ends + 3 * k + 1)], d_out[u(k)] / out[u(n_ends + k)]
                emitted = ones if row < 0 else load(x, emissions + row * states, states)
                a, b = load(out, before, states) * slope, load(out, after, states)
                add_to(d_out, before, b * emitted * slope)
                add_to(d_out, after, a * emitted)
                if row >= 0:
                    add_to(d_x, emissions + row * states, a * b)
        for backwards in range(2):
            matrices, d_matrices, first = (out, d_out, transposes) if backwards else (x, d_x, 0)
            for k in range((plan[1] if backwards else plan[2]) - 1, (plan[2] if backwards else 0) - 1, -1):
                source, row = vectors + plan[u(steps + 3 * k)] * width, plan[u(steps + 3 * k + 1)]
                matrix, at = first + plan[u(steps + 3 * k + 2)] * square, vectors + (plan[0] + k) * width
                d = load(d_out, at, states) * out[u(at + states + 1)]
                for i in range(states):
                    present = out[u(source + i)]
                    emitted_i = 1.0 if row < 0 else x[u(emissions + row * states + i)]
                    # A probability of exactly 0 is fixed, or is where its link is flat: it needs no gradient.
                    if not sparse or present * emitted_i != 0:
                        if matrix >= first:
                            d_i = total(load(matrices, matrix + i * states, states) * d)
                            add_to(d_matrices, matrix + i * states, d * (present * emitted_i))
                        else:
                            d_i = d_out[u(at + i)] * out[u(at + states + 1)]
                        d_out[u(source + i)] += d_i * emitted_i
                        if row >= 0:
                            d_x[u(emissions + row * states + i)] += d_i * present
        for k in range(plan[0]):
            if plan[u(7 + k)] >= 0:
                add_to(d_x, initials + plan[u(7 + k)] * states, load(d_out, vectors + k * width, states))
        for k in range(plan[4]):
            for i in range(states):
                for j in range(states):
                    value = d_out[u(transposes + k * square + j * states + i)]
                    d_x[u(plan[u(turned + k)] * square + i * states + j)] += value

    for function in (forward, backward):
        function.__qualname__ = f"{function.__name__}_{states}"  # a symbol and a cache file for each size
    return compiled(nogil=True, _nrt=False)(forward), compiled(nogil=True, _nrt=False)(backward)
