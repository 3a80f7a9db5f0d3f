"""A graph behind one node gives what the graph gives, however PyTensor runs it."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

from zoo.tape.op import TapeValues, taped
from zoo.tape.program import IN_PYTHON, Inputs, Space, Taped

A, B = np.array([[0.3, -1.0, 2.0], [0.1, 0.5, -0.2]]), np.array(0.7)


def function(wrap, mode, inside=pt.exp):
    a, b = pt.dmatrix(), pt.dscalar()
    values = wrap(pt.sigmoid(a).cumsum(axis=1) * inside(b))
    total = (values**2 * [1, 2, 3]).sum()
    return pytensor.function([a, b], [values, *pt.grad(total, [a, b])], mode=mode)


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)


@pytest.mark.parametrize("inside", [pt.exp, pt.arctan], ids=["on the tape", "with an Op that the tape lacks"])
def test_in_python_at_any_shape(inside):
    ours, theirs = (function(wrap, IN_PYTHON, inside) for wrap in (taped, lambda x: x))
    with pytensor.config.change_flags(mode=IN_PYTHON):
        for a in (A, A[:1]):
            assert_same(ours(a, B), theirs(a, B))


@pytest.mark.filterwarnings("error:Numba will use object mode")
def test_compiled_pickled_and_in_threads():
    def compiled(wrap, mode):
        a, b = pt.tensor(shape=(2, 3)), pt.dscalar()
        total = wrap((pt.sigmoid(a).cumsum(axis=1) * pt.exp(b)).sum())
        return pytensor.function([a, b], [total, *pt.grad(total, [a, b])], mode=mode)

    ours, theirs = compiled(taped, "NUMBA"), compiled(lambda x: x, IN_PYTHON)
    assert_same(ours(np.asfortranarray(A), B), theirs(A, B))
    assert_same(pickle.loads(pickle.dumps(ours))(A, B), theirs(A, B))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda k: ours.vm.jit_fn(k / 100 * A, B), range(200)))
    for k, results in enumerate(found):
        assert_same(results, theirs(k / 100 * A, B))


def test_inputs_may_be_views_of_one_vector_as_in_pymcs_nuts():
    def compiled(wrap, mode):
        point = pt.tensor(shape=(15,))
        a, b = point[:12:2].reshape((3, 2)).T, point[14:].reshape(())
        total = wrap((pt.sigmoid(a).cumsum(axis=1) * b**2).sum(), [a, b])
        return pytensor.function([point], [total, pt.grad(total, point)], mode=mode)

    point = np.linspace(-1, 2, 15)
    assert_same(compiled(taped, "NUMBA")(point), compiled(lambda x, _: x, IN_PYTHON)(point))


def test_random_and_shared_variables_stay_outside():
    with pm.Model(coords={"year": range(3)}) as model:
        rate, effort = pm.Beta("rate", 2, 2, dims="year"), pm.Data("effort", np.ones(3))
        outside = pt.arctan(pm.Normal("z"))
        total = taped(pt.log(rate * effort).sum() * outside, [outside])
    assert isinstance(total.owner.op, TapeValues)
    assert set(total.owner.inputs) == {rate, effort, outside}
    assert sorted(total.owner.op.recorded().space.shapes) == [(), (3,), (3,)]

    value = model.compile_fn(model.replace_rvs_by_values([total])[0], inputs=model.value_vars, mode=IN_PYTHON)
    pm.set_data({"effort": np.full(3, 4.0)}, model=model)
    assert value({"rate_logodds__": np.zeros(3), "z": 1.0}) == pytest.approx(3 * np.log(2) * np.pi / 4)


def test_the_tape_sees_through_it():
    with pm.Model() as model:
        plain = pt.log1p(pm.HalfNormal("x", shape=3)).sum()
    space = Space(model)
    ours, theirs = space.program(taped(plain)), space.program(plain)
    assert isinstance(ours, Taped)
    assert_same(ours.tape.code, theirs.tape.code)


def test_a_value_that_is_not_used_may_be_infinite():
    x = pt.dvector()
    slope = pt.grad(taped(pt.log(x))[1], x)
    np.testing.assert_array_equal(slope.eval({x: [0.0, 2.0]}, mode=IN_PYTHON), [0, 0.5])


def test_inputs_of_ones_own_can_be_pickled():
    x = pt.dvector()
    inputs, square = Inputs([x], [np.zeros(2)]), x**2
    inputs.program(square)
    inputs, square = pickle.loads(pickle.dumps((inputs, square)))
    np.testing.assert_array_equal(inputs.program(square)(np.array([[2.0, 3.0]])), [[4, 9]])
