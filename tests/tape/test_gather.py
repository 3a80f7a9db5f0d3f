"""What surrounds a tape's node joins it where that changes no result, and otherwise stays as it is."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError
from pymc.pytensorf import rewrite_pregrad

import zoo
from zoo.tape.gather import MOST_NUMBERS
from zoo.tape.op import TapeValues, taped
from zoo.tape.program import IN_PYTHON

AS_FOR_NUMBA = pytensor.compile.Mode("py", "fast_compile").including("zoo_gather_before_compiling")


def is_one_node(output):
    return isinstance(output.owner.op, TapeValues) and not any(each.owner for each in output.owner.inputs)


def test_a_models_log_density_becomes_one_node_with_the_same_value_and_gradient():
    ringed = zoo.simulate("cjs", phi=0.7, p=0.4, releases=10, occasions=4, seed=1)
    with pm.Model() as model:
        zoo.add("cjs", ringed, phi=pm.Dirichlet("shares", [1.0, 2, 3]), p="~ time", name="ringed")
        pm.Poisson("count", pm.HalfNormal("rate", 3), observed=[2, 5])
    plain, gathered = model.logp(), rewrite_pregrad(model.logp())
    assert is_one_node(gathered)

    chance, inputs = np.random.default_rng(0), model.value_vars
    point = [chance.normal(size=each.type.shape) for each in inputs]
    found, expected = (
        pytensor.function(inputs, [logp, *pt.grad(logp, inputs)], mode=IN_PYTHON)(*point) for logp in (gathered, plain)
    )
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9)


@pytest.mark.parametrize(
    "rest",
    [
        pytest.param(pt.arctan, id="an Op that the tape lacks"),
        pytest.param(lambda x: (x * pytensor.shared(np.ones(2))).sum(), id="data that may be resized"),
        pytest.param(lambda x: pt.exp(x * np.linspace(0, 1, MOST_NUMBERS)).sum(), id="a large array"),
        pytest.param(lambda x: x * pytensor.gradient.disconnected_grad(x), id="a gradient that is cut"),
    ],
)
def test_it_leaves_alone(rest):
    x = pt.dscalar()
    assert not is_one_node(rewrite_pregrad(taped(pt.exp(x)) + rest(x)))


def test_a_graph_with_no_tape_is_untouched():
    x = pt.dscalar()
    assert not is_one_node(rewrite_pregrad(pt.exp(x) + x))


def test_it_keeps_pytensors_stable_forms():
    x = pt.dscalar()
    gathered = rewrite_pregrad(taped(2 * x) + pt.log(pt.sigmoid(x)))
    assert is_one_node(gathered)
    assert gathered.eval({x: -1000.0}, mode=IN_PYTHON) == -3000


def test_a_function_is_gathered_unless_it_should_raise():
    x = pt.dscalar()
    drawn = pytensor.function([x], pt.stack([taped(2 * x), pt.exp(x)]), mode=AS_FOR_NUMBA)
    assert is_one_node(drawn.maker.fgraph.outputs[0])
    np.testing.assert_allclose(drawn(1.0), [2, np.e])

    checked = pytensor.function([x], taped(2 * x) + pm.logp(pm.Normal.dist(0, x), 0.0), mode=AS_FOR_NUMBA)
    with pytest.raises(ParameterValueError):
        checked(-1.0)
