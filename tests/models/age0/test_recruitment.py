from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, ml, pointwise, rows, sample
from scipy.stats import multivariate_normal, norm, t
from test_catch import assert_same_posterior

import zoo
from zoo.inference.evaluation import starting_draws
from zoo.modelling.builder import Builder
from zoo.modelling.draws import Draws
from zoo.modelling.registry import lookup

LEAST_TRUTH = {"recruits": 9000}  # for the contract test

SEEN, CV = np.array([3000, 12000, 30000, 8000]), np.array([0.5, 0.2, 0.1, 0.3])
DATA = zoo.Cohorts(year=[1, 2, 4, 5], abundance=SEEN, abundance_se=CV * SEEN)
AMONG_YEARS = np.array([[1, 0.5, 0.2, 0], [0.5, 1, 0.3, -0.2], [0.2, 0.3, 1, 0.4], [0, -0.2, 0.4, 1]])
CORRELATED = replace(DATA, correlation=np.kron(np.eye(3), AMONG_YEARS))


def test_matches_a_sum_over_each_years_true_abundance():
    true = np.linspace(4, 14, 2001)[:, None]
    expected = (norm.pdf(true, np.log(9000), 0.6) * norm.pdf(np.log(SEEN), true, CV)).sum(axis=0) * 0.005
    assert pointwise("recruitment", DATA, recruits=9000, process_sd=0.6) == pytest.approx(np.log(expected))


def test_correlated_errors_give_the_joint_normal_and_its_conditional():
    errors = AMONG_YEARS * np.outer(CV, CV)
    expected = multivariate_normal.logpdf(np.log(SEEN / 9000), cov=errors + 0.09 * np.eye(4))
    assert zoo.loglik("recruitment", CORRELATED, recruits=9000, process_sd=0.3) == pytest.approx(expected)
    fit = sample(
        "recruitment",
        CORRELATED,
        process_sd=0.3,
        priors={"recruits": "Uniform(8999, 9001)"},
        chains=1,
        tune=200,
        draws=4000,
    )
    drawn = np.log(fit.idata.posterior["abundance"].to_numpy().reshape(-1, 4) / 9000)
    covariance = np.linalg.inv(np.linalg.inv(errors) + np.eye(4) / 0.09)
    assert drawn.mean(axis=0) == pytest.approx(covariance @ np.linalg.solve(errors, np.log(SEEN / 9000)), abs=0.015)
    assert np.cov(drawn.T) == pytest.approx(covariance, abs=0.005)


def test_a_covariates_error_matches_a_sum_over_its_true_value():
    x, se = np.array([-1.0, 0.5, 2.0, 0.1]), np.array([0.3, 0.6, 0.0, 0.4])
    data = replace(DATA, covariates=pd.DataFrame({"x": x, "x_se": se}))
    b = Builder(lookup("recruitment"), data, {"recruits": "~ x", "process_sd": 0.3})
    start = starting_draws(b)
    draws = Draws(start.space, start.points + 0.4)
    intercept, slope = draws(b.model["recruits_coef"])[0]
    true = np.linspace(-6, 6, 12001)[:, None]
    weights = norm.pdf(true, x.mean(), np.sqrt(x.var(ddof=1) - (se**2).mean())) * norm.pdf(x, true, se.clip(1e-4))
    expected = (weights * norm.pdf(np.log(SEEN), intercept + slope * true, np.hypot(CV, 0.3))).sum(axis=0)
    assert b.likelihoods[0].points(draws, slice(None))[0] == pytest.approx(np.log(expected / weights.sum(axis=0)))


def test_a_years_density_integrates_to_one():
    seen = np.exp(np.arange(5, 13, 0.05))
    data = zoo.Cohorts(year=np.arange(len(seen)), abundance=seen, abundance_se=0.3 * seen)
    assert np.exp(pointwise("recruitment", data, recruits=9000, process_sd=0.5)).sum() * 0.05 == pytest.approx(1)


def test_gradient():
    table = pd.DataFrame({"x": [-1.0, 0.5, 2.0, 0.1], "x_se": 0.3})
    assert_gradient("recruitment", replace(CORRELATED, covariates=table), recruits="~ scale(x)")


def test_recovers_truth_where_ignoring_a_covariates_error_would_not():
    rng = np.random.default_rng(0)
    flood = rng.random(600) < 0.3
    table = pd.DataFrame({"flood": flood.astype(int), "food": rng.normal(size=600) + flood})
    recruits = np.exp(9 + table.to_numpy() @ [-2.24, 0.6])
    data = zoo.simulate(
        "recruitment",
        recruits=recruits,
        years=600,
        covariates=table,
        covariate_se={"food": 0.7},
        process_sd=0.4,
        seed=1,
    )
    fit = ml("recruitment", data, recruits="~ flood + food", starts=1)
    assert_recovers(fit, recruits_coef=[9, -2.24, 0.6], process_sd=0.4)
    naive = ml(
        "recruitment",
        replace(data, covariates=data.covariates.drop(columns="food_se")),
        recruits="~ flood + food",
        starts=1,
    )
    assert rows(naive, "recruits_coef")["upper"].iloc[2] < 0.5


def test_with_exact_estimates_the_intervals_are_those_of_least_squares():
    """With eight years and four coefficients, the normal's limits would be half as wide."""
    x = np.random.default_rng(1).normal(size=(8, 3))
    table = pd.DataFrame(x, columns=list("xyz"))
    data = zoo.simulate("recruitment", recruits=9000, years=8, covariates=table, effects={"x": 0.5}, cv=1e-3, seed=1)
    found = rows(ml("recruitment", data, recruits="~ x + y + z", starts=1), "recruits_coef")
    matrix = np.column_stack([np.ones(8), x])
    estimate, squares, *_ = np.linalg.lstsq(matrix, np.log(data.abundance))
    reach = t.ppf(0.975, 4) * np.sqrt(squares / 4 * np.linalg.inv(matrix.T @ matrix).diagonal())
    assert found["estimate"].to_numpy() == pytest.approx(estimate, abs=1e-4)
    assert (found["upper"] - found["lower"]).to_numpy() == pytest.approx(2 * reach, rel=0.01)


def test_the_prior_of_shrunk_estimates_is_divided_out():
    precision = np.linalg.inv(AMONG_YEARS * np.outer(CV, CV))
    covariance = np.linalg.inv(precision + np.eye(4) / 0.7**2)
    shrunk, sd = 5000 * np.exp(covariance @ precision @ np.log(SEEN / 5000)), np.sqrt(covariance.diagonal())
    data = zoo.Cohorts(
        year=DATA.year,
        abundance=shrunk,
        abundance_se=shrunk * sd,
        correlation=np.kron(np.eye(3), covariance / np.outer(sd, sd)),
        covariates=pd.DataFrame({"abundance_prior": [5000] * 4, "abundance_prior_sd": 0.7}),
    )
    values = {"recruits": 9000, "process_sd": 0.3}
    assert zoo.loglik("recruitment", data, **values) == pytest.approx(zoo.loglik("recruitment", CORRELATED, **values))
    with pytest.raises(zoo.DataError, match="year 1: abundance_prior and abundance_prior_sd must both"):
        zoo.build("recruitment", replace(data, covariates=data.covariates[["abundance_prior"]]))


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_no_default_depends_on_the_size_of_the_population(factor):
    data, settings = lookup("recruitment").example()
    other = replace(data, abundance=data.abundance * factor, abundance_se=data.abundance_se * factor)
    assert_same_posterior("recruitment", data, other, **settings)


def test_waic_finds_the_drivers_and_counts_only_the_parameters(example_fit):
    full = example_fit("recruitment")
    fits = {
        text: sample("recruitment", full.data, recruits=text, chains=2, tune=300)
        for text in ("~ 1", "~ catfish", "~ no_flood")
    }
    table = zoo.compare({**fits, "full": full})
    assert table.index[:2].tolist() == ["full", "~ no_flood"]
    assert table["p_waic"].max() < 6  # with the years' own values left in, it would be near their number


def test_a_missing_covariate_is_named_and_can_be_left_out():
    data = replace(CORRELATED, covariates=pd.DataFrame({"catfish": [1, None, 3, 2]}))
    with pytest.raises(zoo.DataError, match=r"catfish is missing for 2\..*leave_out=\[2\]"):
        zoo.build("recruitment", data, recruits="~ catfish")
    kept = [0, 2, 3]
    errors = (AMONG_YEARS * np.outer(CV, CV) + 0.09 * np.eye(4))[np.ix_(kept, kept)]
    found = zoo.loglik("recruitment", data, recruits=9000, process_sd=0.3, leave_out=[2])
    assert found == pytest.approx(multivariate_normal.logpdf(np.log(SEEN[kept] / 9000), cov=errors))


def test_fits_to_other_years_or_other_correlations_are_not_compared():
    data, _ = lookup("recruitment").example()
    others = {"leave_out": 2000}, {"data": replace(data, correlation=0.2 + 0.8 * np.eye(63))}
    for other in others:
        with pytest.raises(zoo.DataError, match="different data"):
            zoo.compare({"a": ml("recruitment", data), "b": ml("recruitment", **{"data": data, **other})})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"recruits": "~ time"}, "as many terms"),
        ({"recruits": "~ (1 | time)"}, "random effects"),
        ({"recruits": "~ log(x)"}, "x has errors"),
        ({"recruits": "~ y"}, "as large as the spread"),
        ({"recruits": "~ z"}, "year 2: z_se must be a number"),
        ({"leave_out": [3]}, "Unknown year"),
        ({"leave_out": [1, 2]}, "At least 3 years"),
    ],
)
def test_what_cannot_be_estimated_is_refused(settings, message):
    values = [1, 2, 4, 3]
    table = pd.DataFrame({"x": values, "x_se": 0.1, "y": values, "y_se": 5, "z": values, "z_se": [1, None, 1, 1]})
    with pytest.raises(zoo.DataError, match=message):
        zoo.build("recruitment", replace(DATA, covariates=table), **settings)


def test_correlations_survive_a_file_and_are_checked(tmp_path, read_text):
    CORRELATED.to_csv(tmp_path / "years.csv")
    assert zoo.read(tmp_path / "years.csv").correlation == pytest.approx(CORRELATED.correlation)
    head = "year,abundance,abundance_se,cor_abundance_abundance_1,cor_abundance_abundance_2\n"
    assert read_text(head + "2,9,1,0.3,\n1,9,1,,\n").correlation[:2, :2].tolist() == [[1, 0.3], [0.3, 1]]
    for body, message in [
        ("1,9,1,1,0.3\n2,9,1,0.5,1\n", "abundance in 1 with abundance in 2 is 0.3"),
        ("1,9,1,1,\n2,9,1,1,1\n", "not positive definite"),
        ("1,9,1,1,\n3,9,1,0,\n", "for 2, which has no row"),
    ]:
        with pytest.raises(zoo.DataError, match=message):
            read_text(head + body)
