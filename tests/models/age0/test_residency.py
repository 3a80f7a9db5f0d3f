from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, ml, pointwise, rows, sample
from scipy.special import expit, logit
from scipy.stats import multivariate_normal, norm

import zoo
from zoo.modelling.registry import lookup

LEAST_TRUTH = {"a": 0.6, "M": 9000}  # for the contract test

DATA = zoo.Cohorts(
    year=[1, 2, 3],
    abundance=[3000, 12000, 30000],
    abundance_se=[1500, 2000, 3000],
    residency=[0.5, 0.4, 0.2],
    residency_se=[0.03, 0.05, 0.04],
)
CURVES = {
    "type2": ({"M": 9000}, lambda eta: 0.7 / (1 + 0.7 * eta / 9000)),
    "logit": ({"density": -0.5}, lambda eta: expit(logit(0.7) - 0.5 * (eta - 15000) / np.std(DATA.abundance, ddof=1))),
    "none": ({}, lambda eta: 0.7 + 0 * eta),
}


@pytest.mark.parametrize("response", CURVES)
def test_matches_brute_force(response):
    """A plain double sum over each year's true abundance and its process error."""
    values, curve = CURVES[response]
    eta, process = np.arange(5, 60000, 10.0)[:, None], np.linspace(-2, 2, 201)
    expected = 0
    for estimate, se, r, r_se in zip(DATA.abundance, DATA.abundance_se, DATA.residency, DATA.residency_se, strict=True):
        weight = norm.pdf(estimate, eta, se) * norm.pdf(process, 0, 0.2)
        density = norm.pdf(logit(r), logit(curve(eta)) + process, r_se / (r * (1 - r)))
        expected += np.log((weight * density).sum() / weight.sum())
    found = zoo.loglik("residency", DATA, response=response, a=0.7, process_sd=0.2, **values)
    assert found == pytest.approx(expected, abs=1e-5)


def test_a_years_density_integrates_to_one():
    logits = np.linspace(-4, 3, 141)
    r, same = expit(logits), np.ones(141)
    data = zoo.Cohorts(
        year=np.arange(141),
        abundance=9000 * same,
        abundance_se=3000 * same,
        residency=r,
        residency_se=0.2 * r * (1 - r),
    )
    assert np.exp(pointwise("residency", data, a=0.7, M=9000, process_sd=0.2)).sum() * 0.05 == pytest.approx(1)


@pytest.mark.parametrize("response", CURVES)
def test_gradient(response):
    data, settings = lookup("residency").example()
    assert_gradient("residency", data, response=response, **settings)


def test_recovers_truth():
    monsoon = np.random.default_rng(0).normal(size=150)
    truth = {"M": 12000, "process_sd": 0.25}
    data = zoo.simulate(
        "residency",
        a=expit(0.5 - 1.14 * monsoon),
        **truth,
        years=150,
        covariates=pd.DataFrame({"monsoon": monsoon}),
        seed=1,
    )
    assert_recovers(
        ml("residency", data, a="~ monsoon"), a_coef=[0.5, -1.14], abundance=data.truth["abundance"], **truth
    )


def test_recovers_the_logit_response():
    data = zoo.simulate("residency", a=0.4, density=-0.35, years=100, seed=1)
    assert_recovers(ml("residency", data, response="logit"), a=0.4, density=-0.35, process_sd=0.2)


@pytest.mark.parametrize(("fall", "se", "sd"), [(3000, 300, 0.3), (3000, 30, 0.3), (6000, 900, 0.02), (9500, 900, 0.2)])
def test_reconstruction_matches_a_plain_sum(fall, se, sd):
    early = pd.DataFrame({"year": [0], "fall": [fall], "fall_se": [se]})
    data = zoo.read(pd.concat([early, DATA.to_frame()]))
    fit = sample("residency", data, a=0.7, process_sd=sd, priors={"M": "Uniform(8999, 9001)"})
    eta, process = np.arange(100, 100_001, 20.0)[:, None], np.linspace(-5, 5, 1001)
    residents = eta * expit(logit(CURVES["type2"][1](eta)) + sd * process)
    below = np.cumsum(norm.pdf(fall, residents, se) @ norm.pdf(process))
    found = rows(fit, "abundance").iloc[0]
    reached = np.interp(found[["lower", "estimate", "upper"]].to_numpy(float), eta[:, 0], below / below[-1])
    assert reached == pytest.approx([0.025, 0.5, 0.975], abs=0.02)
    assert found["note"] == "reconstructed"


def test_a_fall_count_above_the_ceiling_says_little(example_fit):
    data = example_fit("residency").data
    fall = data.fall.copy()
    fall[:2] = 1500, 16000
    fit = sample("residency", replace(data, fall=fall, fall_se=0.1 * fall), a="~ monsoon")
    low, high = rows(fit, "abundance").iloc[:2].itertuples()
    assert high.upper > 90_000
    assert high.upper - high.lower > 10 * (low.upper - low.lower)
    assert any("2001" in note and "says little" in note for note in fit.notes)


@pytest.mark.parametrize(("ceiling", "best"), [(8000, "type2"), (None, "none")])
def test_waic_picks_the_true_model(ceiling, best):
    data = zoo.simulate("residency", a=0.6, M=ceiling, years=21, seed=1)
    fits = {response: sample("residency", data, response=response) for response in CURVES}
    assert zoo.compare(fits).drop("logit").index[0] == best
    assert ("prior's upper bound" in str(fits["type2"])) == (best == "none")


def test_a_parameter_of_another_response_is_refused():
    with pytest.raises(zoo.DataError, match="M has no part"):
        zoo.build("residency", DATA, response="none", M=5000)


def with_correlation(data, pairs):
    """``pairs`` are of places: the years' abundances, then their residencies, then their falls."""
    matrix = np.eye(3 * len(data.year))
    for (one, other), value in pairs.items():
        matrix[one, other] = matrix[other, one] = value
    return replace(data, correlation=matrix)


PAIRS = {(0, 1): 0.4, (1, 2): 0.3, (3, 4): 0.5, (4, 5): 0.3, (0, 3): -0.5, (1, 4): -0.6, (2, 5): -0.5, (0, 4): -0.3}
CORRELATED = with_correlation(replace(DATA, abundance_se=[600, 2000, 3000]), PAIRS)


@pytest.mark.parametrize("response", CURVES)
def test_correlated_errors_match_a_sum_over_all_the_years_abundances(response):
    values, curve = CURVES[response]
    scores = np.stack(np.meshgrid(*[np.linspace(-5, 5, 31)] * 3), axis=-1).reshape(-1, 3)
    eta = CORRELATED.abundance * np.exp(scores * CORRELATED.abundance_se / CORRELATED.abundance)
    scale = np.concatenate([np.ones(3), DATA.residency_se / (DATA.residency * (1 - DATA.residency))])
    covariance = CORRELATED.correlation[:6, :6] * np.outer(scale, scale) + np.diag([0, 0, 0, 0.04, 0.04, 0.04])
    errors = np.hstack([-scores, logit(DATA.residency) - logit(curve(eta))])  # each is the estimate less the truth
    weights = multivariate_normal.pdf(errors, cov=covariance)
    settings = {"response": response, "a": 0.7, "process_sd": 0.2, **values}
    # The likelihood is a normal approximation. The logit curve is eight SDs from these data, and out there it is worse.
    exact = pytest.approx(np.log(weights.sum() / 27), abs=0.07 if response == "logit" else 0.02)
    assert zoo.loglik("residency", CORRELATED, **settings) == exact
    if response == "type2":
        fit = sample("residency", CORRELATED, a=0.7, process_sd=0.2, priors={"M": "Uniform(8999, 9001)"})
        drawn = np.log(fit.idata.posterior["abundance"].to_numpy().reshape(-1, 3))
        assert drawn.mean(axis=0) == pytest.approx(np.average(np.log(eta), axis=0, weights=weights), abs=0.01)
        assert np.cov(drawn.T) == pytest.approx(np.cov(np.log(eta).T, aweights=weights), abs=0.003)


def test_gradient_with_correlated_errors():
    assert_gradient("residency", CORRELATED)


def test_reconstructions_share_the_errors_of_their_fall_counts():
    early = pd.DataFrame({"year": [4, 5], "fall": [2000, 3000], "fall_se": [200, 300]})
    data = zoo.read(pd.concat([early, DATA.to_frame()]))
    known = {"a": 0.7, "process_sd": 0.01, "priors": {"M": "Uniform(8999, 9001)"}}
    alone, together = (
        sample("residency", each, **known).idata.posterior["abundance"].to_numpy().reshape(-1, 5)[:, 3:]
        for each in (data, with_correlation(data, {(13, 14): 0.8}))
    )
    assert [np.corrcoef(drawn.T)[0, 1] for drawn in (alone, together)] == pytest.approx([0, 0.8], abs=0.05)
    levels = [0.05, 0.5, 0.95]
    assert np.quantile(together, levels, axis=0) == pytest.approx(np.quantile(alone, levels, axis=0), rel=0.02)
