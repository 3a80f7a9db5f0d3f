"""Seeded random graphs: where the tape runs one, its value and gradient are PyTensor's."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from zoo.tape import layout
from zoo.tape.program import Inputs, Taped
from zoo.tape.recorder import Unsupported

SHAPE = (3, 3)
AS_WRITTEN = pytensor.compile.Mode("py", None)


def numbers(rng):
    """Zeros and ones are common, for the tape has shortcuts for them. Some are rows, columns or single numbers."""
    shape = [SHAPE, (3,), (3, 1), ()][rng.integers(4)]
    return pt.as_tensor(rng.choice([0, 1, 1, 2, -1, 0.5, 2.5], shape))


def index(rng):
    return rng.integers(-3, 3, 3)


# Each takes two real matrices a and b, two boolean ones p and q, and the generator. Arguments stay in their domains.
REAL = [
    lambda a, b, p, q, r: a + b,
    lambda a, b, p, q, r: a - numbers(r),
    lambda a, b, p, q, r: numbers(r) - a * b,
    lambda a, b, p, q, r: a * numbers(r) + pt.add(a, b, 1),
    lambda a, b, p, q, r: a / (1 + b**2),
    lambda a, b, p, q, r: (0.5 + pt.sigmoid(a)) ** numbers(r),
    lambda a, b, p, q, r: (0.5 + pt.sigmoid(a)) ** pt.tanh(b),
    lambda a, b, p, q, r: pt.log(1 + pt.square(a)) - pt.sqrt(pt.softplus(b) + 0.1),
    lambda a, b, p, q, r: pt.exp(pt.sin(a)) * pt.erfc(b),
    lambda a, b, p, q, r: pt.gammaln(1 + pt.abs(a + 0.01)),
    lambda a, b, p, q, r: pt.maximum(a, b + 0.01) - pt.minimum(b, numbers(r) + 0.01),
    lambda a, b, p, q, r: pt.clip(a, -0.51, 0.73) + pt.sign(b + 0.01),
    lambda a, b, p, q, r: pt.switch(p, a, b),
    lambda a, b, p, q, r: pt.switch(numbers(r), a, numbers(r)),
    lambda a, b, p, q, r: a * p + q,
    lambda a, b, p, q, r: a * (p + q),
    lambda a, b, p, q, r: a * (p.astype("int64") + q) + (1 - p) * b,
    lambda a, b, p, q, r: a * p.sum(axis=0) + b * q.mean(),
    lambda a, b, p, q, r: a + pt.stack([p[0], q[1], p[2] & q[0]]),
    lambda a, b, p, q, r: a + p.astype("float64") @ b,
    lambda a, b, p, q, r: a + pt.dot(p, q),
    lambda a, b, p, q, r: a + p.prod(axis=0) + q.max(axis=1),
    lambda a, b, p, q, r: a.T + b[::-1],
    lambda a, b, p, q, r: a[index(r)] - b[:, index(r)],
    lambda a, b, p, q, r: a.ravel()[r.permutation(9)].reshape(SHAPE),
    lambda a, b, p, q, r: pt.concatenate([a[:1], b[1:2], np.ones((1, 3))]),
    lambda a, b, p, q, r: a[r.integers(3)].set(b[0]),
    lambda a, b, p, q, r: a[index(r), index(r)].inc(b[1]),
    lambda a, b, p, q, r: a[:, 1:].inc(b[0, 0]) + pt.diagonal(b),
    lambda a, b, p, q, r: a - b.sum(axis=int(r.integers(2)), keepdims=True) / 3,
    lambda a, b, p, q, r: a * pt.tanh(b).prod(axis=int(r.integers(2))),
    lambda a, b, p, q, r: a + (b + r.normal(size=SHAPE)).max(axis=0) - (b + r.normal(size=SHAPE)).min(),
    lambda a, b, p, q, r: pt.cumsum(a, axis=int(r.integers(2))) - pt.cumprod(pt.sigmoid(b), axis=1),
    lambda a, b, p, q, r: pt.tanh(a @ b) + r.choice([0, 1, 0.5], SHAPE) @ b,
    lambda a, b, p, q, r: a + pt.zeros_like(b) + pt.ones_like(p) + pt.broadcast_to(b[1], SHAPE),
]
BOOLEAN = [
    lambda a, b, p, q, r: a > numbers(r) + 0.01,
    lambda a, b, p, q, r: a <= b + 0.01,
    lambda a, b, p, q, r: p + q,
    lambda a, b, p, q, r: p * q,
    lambda a, b, p, q, r: p & ~q,
    lambda a, b, p, q, r: p | q.all(axis=0),
    lambda a, b, p, q, r: pt.neq(p, q.any(axis=1)),
    lambda a, b, p, q, r: pt.eq(p, q.T) + (numbers(r) > 0),
    lambda a, b, p, q, r: pt.maximum(p, q),
    lambda a, b, p, q, r: pt.switch(p, q, ~q),
    lambda a, b, p, q, r: p[0].set(q[1]),
    lambda a, b, p, q, r: p[0].inc(q[1]),
]


def random_graph(rng, x):
    reals, booleans = [x, pt.sin(3 * x)], [x > 0, x > -0.5]
    for _ in range(8):
        recent = [made[rng.integers(max(len(made) - 3, 0), len(made))] for made in (reals, reals, booleans, booleans)]
        made, choices = (reals, REAL) if rng.random() < 0.7 else (booleans, BOOLEAN)
        made.append(choices[rng.integers(len(choices))](*recent, rng))
    return ((reals[-1] + reals[-2] * booleans[-1]) * rng.normal(size=SHAPE)).sum()


@pytest.mark.parametrize("batch", range(3))
def test_random_graphs(batch, monkeypatch):
    monkeypatch.setattr(layout, "WORTH_ABREAST", 0)
    x, ran = pt.tensor(shape=SHAPE), 0
    for seed in range(40 * batch, 40 * batch + 40):
        rng = np.random.default_rng(seed)
        output, point = random_graph(rng, x), rng.normal(size=SHAPE)
        try:
            program = Taped(Inputs([x], [point]), output)
        except Unsupported:
            continue
        ran += 1
        value, gradient = program.gradient()(point.ravel())
        many = np.random.default_rng(0).normal(size=(11, point.size))
        one_by_one = program.tape.gradients(many)
        np.testing.assert_allclose(program(many)[:, 0], one_by_one[:, 0], rtol=1e-11, atol=1e-11)
        np.testing.assert_allclose(program.sampling_tape(1).gradients(many), one_by_one, rtol=1e-11, atol=1e-11)
        # By differences, PyTensor's gradient needn't be built, which takes ten times as long.
        function, direction = pytensor.function([x], output, mode=AS_WRITTEN), rng.normal(size=SHAPE)
        assert value == pytest.approx(function(point), rel=1e-11, abs=1e-12), seed
        slope = (function(point + 1e-6 * direction) - function(point - 1e-6 * direction)) / 2e-6
        assert gradient @ direction.ravel() == pytest.approx(slope, rel=1e-6, abs=1e-6), seed
    assert ran > 20
