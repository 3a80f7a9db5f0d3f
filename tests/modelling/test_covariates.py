"""Columns by occasion or by session, and effects of each animal where rows are pooled."""

from pathlib import Path

import numpy as np
import pytest
from helpers import histories, ml, rows

import zoo
from zoo.modelling import covariates

SAMPLES = Path(__file__).parent / "samples"


def test_columns_by_session_are_matched_to_sessions():
    data = zoo.read(SAMPLES / "robust_mass_by_session.csv", intervals=[0, 1, 1, 1, 0])
    fit = ml("robust", data, phi="~ mass", emigration="none", starts=1)
    assert rows(fit, "phi_coef").loc[1, ["estimate", "sd"]].tolist() == pytest.approx([1.05, 0.09], abs=0.006)
    assert any("by session" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"x1": 1, "x2": 2, "x3": 3}, [1, 1, 2, 2, 3]),
        ({"x1": 1, "x2": 2}, [1, 1, 2, 2, np.nan]),
        ({"x_2019": 1, "x_2020": 2, "x_2021": 3}, [1, 1, 2, 2, 3]),
        ({"x1": 1, "x2": 2, "x3": 3, "x4": 4}, None),
    ],
)
def test_which_columns_are_by_session(columns, expected):
    occasions = {"session": [2019, 2019, 2020, 2020, 2021]}
    table = {name: [value] for name, value in columns.items()}
    found = covariates.by_session(
        histories("10110", covariates=table, intervals=[0, 1, 0, 1], occasions=occasions), "x"
    )
    np.testing.assert_equal(found and found.values[0], expected)


def test_columns_that_may_be_by_session_or_by_interval_are_refused():
    data = histories("1011", covariates={"x1": [1], "x2": [2], "x3": [3]}, intervals=[0, 1, 1])
    with pytest.raises(zoo.DataError, match="3 sessions or for the 3 intervals"):
        zoo.build("cjs", data, phi="~ x")


def test_pooled_rows_are_parted_for_effects_that_are_sampled():
    data = histories("1101", "1010", freq=[3, -2], covariates={"sex": ["f", "m"]})
    assert len(zoo.build("cjs", data, p="~ (1 | id)", nodes=0).coords["p_z_level"]) == 5
    each = covariates.one_row_each(data)
    assert each.to_frame().to_numpy().tolist() == [["1101", 1, "f"]] * 3 + [["1010", -1, "m"]] * 2
