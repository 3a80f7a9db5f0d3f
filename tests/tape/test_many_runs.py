"""A tape that is to be run many times is made quicker, and gives the same."""

import numpy as np
import pytensor.tensor as pt
import pytest

from zoo.kernels.elementary import LOG
from zoo.tape import layout
from zoo.tape.program import Inputs

X = pt.dvector()
POINTS = np.random.default_rng(0).normal(size=(21, 6)) * [1, 1, 1, 3, 10, 1]


def logs(tape):
    return sum(step.count for step in tape.instructions() if step.operation == LOG)


def test_the_logs_of_products_are_pooled_by_factor():
    p = pt.sigmoid(X)
    program = Inputs([X], [POINTS[0]]).program((pt.log(p[:, None] * (1 - p)) * np.arange(36).reshape(6, 6)).sum())
    pooled = program.sampling_tape(1)
    assert (logs(program.tape), logs(pooled)) == (35, 12)
    np.testing.assert_allclose(pooled.gradients(POINTS), program.tape.gradients(POINTS), rtol=1e-9)


def test_two_negative_factors_keep_the_log_of_their_product():
    below = pt.sigmoid(X) - 1
    program = Inputs([X], [POINTS[0]]).program(pt.log(below[:, None] * (1 - 3 * pt.exp(X**2))).sum())
    found = program.sampling_tape(1).gradients(POINTS[:, ::-1] / 9)
    assert np.isfinite(found).all()
    np.testing.assert_allclose(found, program.tape.gradients(POINTS[:, ::-1] / 9), rtol=1e-12)


@pytest.mark.parametrize("order", ["C", "F"])
def test_values_abreast_are_those_of_each_point(order, monkeypatch):
    odd = pt.concatenate([pt.log(X), pt.exp(100 * X), pt.sigmoid(100 * X), X / pt.maximum(X, 0), pt.log(X**2)])
    program = Inputs([X], [POINTS[0]]).program(odd)
    take = np.arange(30)[::-1]
    expected = program(POINTS, take)
    monkeypatch.setattr(layout, "WORTH_ABREAST", 0)
    monkeypatch.setattr(layout.machine, "run", None)
    found = program(POINTS, take, order)
    assert found.flags[order]
    np.testing.assert_allclose(found, expected, rtol=1e-14, atol=1e-300)
