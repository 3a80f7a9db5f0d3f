import ast
import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, estimate, ml, pointwise, rows, sample
from scipy import stats

import zoo
from zoo.models.classic.stratified import checks, pooling

LEAST_TRUTH = {"sizes": [500, 800], "p": 0.2, "recovery": 0.3}

RUN = {"sizes": [8000, 20000, 12000], "p": [0.15, 0.05, 0.1], "recovery": [0.1, 0.3, 0.15]}
SMALL = zoo.Strata(released=[30, 40], recaptured=[[5, 3, 1], [2, 4, 6]], unmarked=[50, 60, 70])
SPARSE = zoo.Strata(
    released=[20, 300, 400, 8], recaptured=[[1, 0, 0], [25, 9, 0], [0, 50, 0], [0, 0, 0]], unmarked=[300, 700, 12]
)


def pooling_status(data, *releases):
    return checks.pooling_check(pooling.Pools.of(data, releases, ())).status


def advised(message):
    return {name: ast.literal_eval(value) for name, value in re.findall(r"(pool_\w+)=(\[.*?\])", message)}


def test_matches_brute_force_and_sums_to_one():
    sizes, p, recovery = np.array([0.3, 0.7]), np.array([0.2, 0.5]), [0.4, 0.1]
    move = [[0.5, 0.3, 0.2], [0.1, 0.2, 0.7]]
    cells = np.zeros((3, 4))  # the last row is the unmarked, and the last column the never recovered
    for stratum, marked, place in product(range(2), (True, False), range(4)):
        found = recovery[stratum] * move[stratum][place] if place < 3 else 1 - recovery[stratum]
        cells[stratum if marked else 2, place] += sizes[stratum] * (p[stratum] if marked else 1 - p[stratum]) * found
    expected = np.concatenate([cells[:2, :3].ravel(), cells[:2, 3], cells[2, :3]]) / (1 - cells[2, 3])
    rates = {"p": p, "recovery": recovery, "move": move, "share": sizes * p / (sizes @ p)}
    found = np.exp(pointwise("stratified", SMALL, **rates))
    np.testing.assert_allclose(found, expected)
    assert found.sum() == pytest.approx(1)


def test_gradient():
    assert_gradient("stratified", SMALL, p="~ Release")


@pytest.mark.parametrize("fit", [ml, sample])
def test_recovers_truth(fit):
    result = fit("stratified", zoo.simulate("stratified", **RUN, seed=1))
    assert_recovers(result, N=40000, N_group=RUN["sizes"], p=RUN["p"], recovery=RUN["recovery"])
    assert not result.summary()["note"].any()


@pytest.mark.parametrize(
    ("name", "size", "error"), [("conne1991", 67882, 3593), ("conne1992", 74671, 2284), ("harrison2011", 73440, 10424)]
)
def test_matches_spas(public, name, size, error):
    data = zoo.read(public(f"families/{name}.csv"))
    fit = ml("stratified", data, pool_releases="1+2,5+6", pool_recoveries=[1, 2, 3, 4, 5, 5])
    assert estimate(fit, "N") == pytest.approx(size, abs=0.5)
    assert rows(fit, "N")["sd"].item() == pytest.approx(error, abs=1)
    assert fit.n_parameters == 4 * 5 + 4 + 4
    if name == "harrison2011":
        assert rows(fit, "p")["estimate"][1] == pytest.approx(1, abs=1e-4)
        assert rows(fit, "N_group")["note"].str.contains("not told apart").all()


def test_a_square_table_has_darrochs_closed_form_and_one_pool_has_petersens():
    data = zoo.Strata(released=[300, 400], recaptured=[[50, 13], [9, 80]], unmarked=[500, 1200])
    caught = data.unmarked + data.recaptured.sum(axis=0)
    darroch = np.linalg.solve(data.recaptured.T, caught) * data.released
    assert rows(ml("stratified", data), "N_group")["estimate"].tolist() == pytest.approx(darroch, rel=1e-5)
    for settings in {"pool_releases": "all", "pool_recoveries": "all"}, {"p": "~ 1"}:
        assert estimate(ml("stratified", data, **settings), "N") == pytest.approx(700 * 1852 / 152, rel=1e-5)


def test_the_tests_of_complete_pooling_are_pearsons():
    pools = pooling.Pools.of(SMALL, ["all"], ["all"])
    for test, table in (
        (checks.complete_mixing, [[9, 21], [12, 28]]),
        (checks.equal_proportions, [[7] * 3, [50, 60, 70]]),
    ):
        expected = stats.chi2_contingency(table, correction=False)
        assert test(pools) == pytest.approx((expected.statistic, expected.dof))


@pytest.mark.parametrize(
    ("p", "recovery", "least", "most"),
    [([0.2, 0.2, 0.05, 0.05], [0.1, 0.3, 0.1, 0.3], 0, 6), ([0.3, 0.05, 0.3, 0.05], [0.1, 0.3, 0.1, 0.3], 45, 50)],
)
def test_the_check_of_pooling_fires_where_the_pools_differ_in_both_ways(p, recovery, least, most):
    studies = (zoo.simulate("stratified", sizes=[3000] * 4, p=p, recovery=recovery, seed=seed) for seed in range(50))
    assert least <= [pooling_status(data, "1+2", "3+4") for data in studies].count("warn") <= most


def test_goodness_of_fit_tells_equal_marking_from_unequal():
    for p, status in (0.1, "pass"), (RUN["p"], "fail"):
        fit = ml("stratified", zoo.simulate("stratified", **RUN | {"p": p}, seed=1), p="~ 1")
        assert fit.check()["the marked in each catch"].status == status


def test_the_advice_for_a_sparse_table_gives_an_estimate():
    with pytest.raises(zoo.DataError, match="release strata 4 was recaptured") as refusal:
        zoo.build("stratified", SPARSE)
    options = advised(str(refusal.value))
    assert options == {"pool_releases": ["1+2", "3+4"], "pool_recoveries": ["2+3"]}
    assert rows(ml("stratified", SPARSE, **options), "N")["note"].item() == ""
    assert "few recaptures" in rows(ml("stratified", SPARSE, pool_releases="3+4"), "N")["note"].item()


def test_covariates_of_the_strata_outlast_pooling_where_they_agree():
    frame = zoo.simulate("stratified", sizes=[4000] * 3, p=[0.2, 0.2, 0.05], recovery=0.2, seed=1).to_frame()
    data = zoo.read(frame, occasions=pd.DataFrame({"flow": ["low", "low", "high"]}))
    assert_recovers(ml("stratified", data, p="~ flow", pool_releases="1+2"), p=[0.05, 0.2])
    with pytest.raises(zoo.DataError, match=r"2\+3: flow is missing"):
        zoo.build("stratified", data, p="~ flow", pool_releases="2+3")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pool_recoveries": "all"}, "1 recovery strata can't tell the numbers in 2"),
        ({"pool_releases": "1+7"}, "Unknown stratum '7'"),
        ({"pool_recoveries": "1+2,2+3"}, "stratum 2 twice"),
        ({"pool_recoveries": [1, 2]}, r"Join the strata of a pool with \+"),
        ({"N": 500}, "N follows from p"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.build("stratified", SMALL, **settings)
