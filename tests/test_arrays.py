import numpy as np
import pytest

from zoo.arrays import distinct


@pytest.mark.parametrize("rows", [0, 1, 2, 7, 500])
def test_distinct_rows_are_those_of_numpy(rows):
    rng = np.random.default_rng(rows)
    columns = [
        rng.random(rows) < 0.5,
        np.full(rows, 3),
        rng.choice(np.array([-128, 127], np.int8), rows),
        *(rng.choice([0, 2**30], rows) for _ in range(3)),  # together too many for one 64-bit code
        rng.choice([-(2**40), 2**40], rows),
        rng.choice([0.5, -1.5], rows),
    ]
    examples, place = distinct(columns, rows)
    _, firsts, which = np.unique(np.column_stack(columns), axis=0, return_index=True, return_inverse=True)
    assert examples.tolist() == firsts.tolist() and place.tolist() == which.ravel().tolist()
