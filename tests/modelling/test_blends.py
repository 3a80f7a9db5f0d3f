import numpy as np
import pytensor.tensor as pt
import pytest
from pytensor.graph.traversal import ancestors

from zoo.kernels.op import Forward
from zoo.modelling.blends import NOBODY, Blends
from zoo.tape.program import Compiled, Inputs, Taped

ROWS, COLUMNS = 5, 23  # of the table of factors


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("all_at_once", [False, True])
def test_sums_of_products_and_their_gradient_equal_a_loop(seed, all_at_once):
    rng = np.random.default_rng(seed)
    blends = Blends(rng.choice([1, 3, 8, 23], 80))
    rows = [rng.integers(ROWS, size=rng.integers(1, 7)) for _ in blends.widths]  # a factor may come twice
    places = np.full((len(blends.place), 6), NOBODY)
    for member, (blend, column) in enumerate(zip(blends.of_member, blends.place, strict=True)):
        places[member, : len(rows[blend])] = rows[blend] * COLUMNS + column
    table, counts = rng.normal(-2, 2, (ROWS, COLUMNS)), rng.integers(0, 4, len(rows))
    table[:, 1:][rng.random((ROWS, COLUMNS - 1)) < 0.1] = -np.inf  # histories that a class can't have

    expected, gradient = 0.0, np.zeros_like(table)
    for width, own, count in zip(blends.widths, rows, counts, strict=True):
        products = np.exp(table[own, :width]).prod(axis=0)
        expected += count * np.log(products.sum())
        for row in own:
            gradient[row, :width] += count * products / products.sum()

    logs = pt.vector(shape=(table.size,))
    total = pt.dot(pt.log(blends.sum_of_products(pt.concatenate([logs, [0.0]]), places, all_at_once)), counts)
    kernels = [each for each in ancestors([total]) if each.owner and isinstance(each.owner.op, Forward)]
    assert len(kernels) == 2 * all_at_once
    space = Inputs([logs], [table.ravel()])
    for program in (Taped(space, total), Compiled(space, total, compiler=False)):
        value, slopes = program.gradient()(table.ravel())
        assert value == pytest.approx(expected, rel=1e-13)
        np.testing.assert_allclose(slopes, gradient.ravel(), rtol=1e-11, atol=1e-13)
