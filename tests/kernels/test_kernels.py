from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import binom

from zoo.kernels import counts
from zoo.kernels.filtering import predictive
from zoo.kernels.op import kernel
from zoo.kernels.plan import NONE, make_plan

seeds = st.integers(0, 2**32)
rates = st.sampled_from([0, 1e-30, 1e-9, 0.01, 0.3, 0.5, 0.9, 0.999, 1 - 1e-12, 1])


def run(name, states, x, plan, size, results):
    out, d_out, d_x = np.zeros(size), np.zeros(size), np.zeros(len(x))
    d_out[:results] = 1
    kernel(name, states).forward(x, plan, out)
    kernel(name, states).backward(x, plan, out, d_out, d_x)
    return out[:results], d_x


@given(seeds, st.sampled_from([(3, 4, 6), (2, 7, 40), (7, 3, 4)]))
def test_paths_match_every_path_enumerated(seed, design):
    rng, (states, steps, n) = np.random.default_rng(seed), design
    moves, vectors, rows = rng.random((2, states, states)), rng.random((2, states)), rng.random((2, states))
    moves[rng.random(moves.shape) < 0.3 * ~np.eye(states, dtype=bool)] = 0
    start, begins = rng.integers(0, 3, n), rng.integers(0, 2, n)
    stop = rng.integers(start, steps + 1)
    move, row = rng.integers(NONE, 2, (2, n, steps))
    restart = rng.choice([NONE, NONE, NONE, 0, 1], (n, steps))
    plan = make_plan(start, stop, begins, move, row, restart)
    x = np.concatenate([moves.ravel(), vectors.ravel(), rows.ravel()])

    def pieces(x):
        return run("paths", states, x, plan.packed(2, 2), plan.out_size(states), len(plan.ends))

    for h in range(n):
        expected, vector, begin = 0.0, begins[h], start[h]
        for end in [t for t in range(start[h], stop[h]) if restart[h, t] != NONE or t == stop[h] - 1]:
            paths = np.indices([states] * (end - begin + 2)).reshape(end - begin + 2, -1)
            chance = vectors[vector, paths[0]]
            for t, was, now in zip(range(begin, end + 1), paths, paths[1:], strict=False):
                chance *= was == now if move[h, t] == NONE else moves[move[h, t], was, now]
                chance *= 1 if row[h, t] == NONE else rows[row[h, t], now]
            expected, vector, begin = expected + np.log(chance.sum()), restart[h, end], end + 1
        assert (plan.pieces @ pieces(x)[0])[h] == pytest.approx(expected)
    differences = [(pieces(x * (1 + e))[0].sum() - pieces(x * (1 - e))[0].sum()) / 2e-6 for e in 1e-6 * np.eye(len(x))]
    np.testing.assert_allclose(pieces(x)[1] * x, differences, atol=1e-6)


def test_cutting_and_the_prefix_tree_leave_the_m_array():
    caught = np.array([(1, *rest) for rest in product([0, 1], repeat=7)])
    n, t = len(caught), np.tile(np.arange(8), (len(caught), 1))
    plan = make_plan(np.ones(n, int), np.full(n, 8), np.zeros(n, int), t, 2 * t + caught, np.where(caught, 0, NONE))
    assert len(plan.steps) <= 7 * 8 // 2
    assert len(plan.ends) == 7 * 8 // 2 + 7


def test_histories_that_never_reveal_a_state_meet_in_the_middle():
    heard = np.array(list(product([0, 1], repeat=12)))
    n, t = len(heard), np.tile(np.arange(12), (len(heard), 1))
    plan = make_plan(np.zeros(n, int), np.full(n, 12), np.zeros(n, int), t, 2 * t + heard, np.full((n, 12), NONE))
    assert len(plan.steps) < 3 * 2**6


def dense(size, seen, shift, survive, detect):
    alive = np.arange(size + np.clip(shift, 0, None).sum() + 1)
    message = np.where(alive == size, 0.0, -np.inf)
    for y, change, s, p in zip(seen, shift, survive, detect, strict=True):
        message = logsumexp(message[:, None] + binom.logpmf(alive, alive[:, None], s), axis=0) + binom.logpmf(
            y, alive, p
        )
        source = alive - change
        message = np.where((source >= 0) & (source < len(alive)), message[source % len(alive)], -np.inf)
    return logsumexp(message)


def chain(size, seen, shift, survive, detect):
    plan = counts.pack(np.array([size]), np.array([len(seen)]), np.array(seen), np.array(shift))
    value, gradient = run("counts", 0, np.array([*survive, *detect], float), plan, 1 + len(seen), 1)
    return value[0], gradient


def simulated(rng, size, steps, shifts):
    alive, s, p, seen, shift = size, rng.choice([0.3, 0.9, 0.995]), rng.choice([0.02, 0.5, 0.97]), [], []
    for _ in range(steps):
        alive = rng.binomial(alive, s)
        seen.append(rng.binomial(alive, p))
        shift.append(rng.integers(0, size // 10 + 3) - seen[-1] if shifts else 0)
        alive += shift[-1]
    return seen, shift, s, p


@given(
    seeds, st.sampled_from([0, 3, 40, 400]), st.booleans(), st.lists(st.tuples(rates, rates), min_size=1, max_size=5)
)
def test_counts_match_the_dense_sum_however_far_from_the_truth(seed, size, shifts, pairs):
    seen, shift, _, _ = simulated(np.random.default_rng(seed), size, len(pairs), shifts)
    survive, detect = np.transpose(pairs)
    value, gradient = chain(size, seen, shift, survive, detect)
    assert value == pytest.approx(dense(size, seen, shift, survive, detect), abs=1e-7, rel=1e-11)
    assert np.isfinite(gradient).all()


@given(seeds, st.sampled_from([(20, 60), (150, 8)]), st.booleans())
def test_counts_and_their_filter_agree_near_the_truth(seed, design, shifts):
    size, steps = design
    seen, shift, s, p = simulated(np.random.default_rng(seed), size, steps, shifts)
    ones = np.ones((1, steps, 1))
    by_step = predictive(size, np.array(seen), np.array(shift), s * ones, ones, p * ones, np.ones(1))
    assert chain(size, seen, shift, [s] * steps, [p] * steps)[0] == pytest.approx(by_step.sum(), abs=1e-8)


def test_strides_match_the_dense_sum():
    arguments = 2500, [900, 700, 610, 420], [0] * 4, [0.8, 0.7, 0.9, 0.6], [0.5, 0.45, 0.5, 0.6]
    assert chain(*arguments)[0] == pytest.approx(dense(*arguments), abs=1e-8)


@pytest.mark.parametrize("survive", [1e-5, 0.5, 1 - 1e-6])
def test_one_count_of_ten_million_is_binomial(survive):
    size, seen = 10**7, int(10**7 * survive * 0.3) + 20
    value, gradient = chain(size, [seen], [0], [survive], [0.3])
    assert value == pytest.approx(binom.logpmf(seen, size, survive * 0.3), abs=1e-6)
    assert gradient[1] == pytest.approx(seen / 0.3 - (size - seen) * survive / (1 - 0.3 * survive), rel=1e-5)
