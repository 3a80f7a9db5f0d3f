from math import lgamma

import numpy as np
import pandas as pd
import pytest
from helpers import (
    assert_gradient,
    assert_recovers,
    estimate,
    every_history,
    histories,
    ml,
    pointwise,
    probability,
    rows,
    sample,
)
from scipy.special import expit, logit

import zoo

LEAST_TRUTH = {"N": 200, "p": 0.3}

RATES = {"p": [0.2, 0.5, 0.3], "c": [0.5, 0.6, 0.1], "p_antenna": [0.4, 0.7, 0.25]}
MIXTURE = {"mixture": 2, "pi": [0.7, 0.3], "spread": 1.2}
PAIRS = ["00", "10", "01", "11"]


def brute_force(history, marked, pi=(1,), spread=0, mixture=1):
    total = 0
    for k, share in enumerate(pi):
        handled = False
        for t in range(3):
            caught, heard = history[2 * t] == "1", history[2 * t + 1] == "1"
            p = expit(logit(RATES["c" if handled else "p"][t]) + k * spread)
            hear = RATES["p_antenna"][t] if marked or handled else 0
            share *= (p if caught else 1 - p) * (hear if heard else 1 - hear)
            handled |= caught
        total += share
    return total


def possible(marked):
    return [h for h in every_history(3, PAIRS)[1:] if brute_force(h, marked) > 0]


@pytest.mark.parametrize("mixture", [{}, MIXTURE])
def test_matches_brute_force(mixture):
    cases = [(h, marked) for marked in (0, 1) for h in possible(marked)]
    texts, marked = zip(*cases, strict=True)
    freq = np.random.default_rng(0).integers(1, 5, len(cases))
    data = histories(*texts, freq=freq, covariates={"marked_before": marked}, antenna=True)
    each = [brute_force(h, m, **mixture) / (1 - brute_force("000000", m, **mixture)) for h, m in cases]
    assert zoo.loglik("closed", data, **RATES, **mixture) == pytest.approx(freq @ np.log(each))


@pytest.mark.parametrize("marked", [0, 1])
def test_histories_sum_to_one(marked):
    data = histories(*possible(marked), covariates={"marked_before": marked}, antenna=True)
    assert np.exp(pointwise("closed", data, **RATES, **MIXTURE)).sum() == pytest.approx(1)


def test_the_papers_worked_history():
    p, a = 0.2, 0.6
    found = [histories("001001", covariates={"marked_before": [m]}, antenna=True) for m in (1, 0)]
    found = [probability("closed", data, p=p, p_antenna=a) for data in found]
    assert found[0] == pytest.approx(p * (1 - p) ** 2 * a * (1 - a) ** 2 / (1 - (1 - p) ** 3 * (1 - a) ** 3))
    assert found[1] == pytest.approx(p * (1 - p) ** 2 * a / (1 - (1 - p) ** 3))


def test_the_full_likelihood_with_an_occasion_not_sampled():
    data = histories("1.0", "0.1", "1.1", freq=[3, 4, -2])
    expected = lgamma(21) - lgamma(12) + 11 * np.log(0.3) + (40 - 11) * np.log(0.7)
    assert zoo.loglik("closed", data, p=0.3, N=20) == pytest.approx(expected)


def test_gradient():
    data = zoo.simulate("closed", N=300, p=0.3, p_antenna=0.4, marked=0.3, occasions=4, seed=1)
    assert_gradient("closed", data, p="~ time + recapture", p_antenna="~ Time", mixture=3)


def test_rabbits_match_mark(public):
    data = zoo.read(public("rabbits.inp"))
    plain, mixed = ml("closed", data), ml("closed", data, mixture=2)
    assert estimate(plain, "N") == pytest.approx(96.2588, abs=1e-3)
    assert estimate(plain, "p") == pytest.approx(0.081955, abs=1e-6)
    assert estimate(mixed, "N") == pytest.approx(135.477, abs=1e-2)
    columns = ["estimate", "sd", "lower", "upper"]
    np.testing.assert_allclose(rows(mixed, "p_mixture")[columns][:1], rows(mixed, "p")[columns], rtol=1e-4)
    assert rows(mixed, "pi")["estimate"][1] == pytest.approx(0.1548, abs=1e-4)


@pytest.mark.parametrize("fit", [ml, sample])
def test_recovers_truth(fit):
    truth = {"N": 4000, "p": 0.25, "c": 0.1, "p_antenna": 0.4}
    data = zoo.simulate("closed", **truth, marked=0.3, seed=1)
    assert_recovers(fit("closed", data, c="~ 1"), **truth, N_marked=1200)
    truth = {"N": 4000, "p": 0.12, "pi": [0.7, 0.3], "spread": 2}
    assert_recovers(fit("closed", zoo.simulate("closed", **truth, occasions=10, seed=1), mixture=2), **truth)


def test_the_three_estimators_follow_their_formulas_and_sharpen_in_turn():
    data = zoo.simulate("closed", N=2000, p=0.1, p_antenna=0.6, marked=0.5, occasions=3, seed=1)
    fits = [ml("closed", data, estimator=name, conditional=True) for name in ("E1", "E2", "E3")]
    caught, marked = data.caught.any(axis=1), data.covariates["marked_before"] == 1
    missed = [(1 - estimate(fit, "p")) ** 3 for fit in fits]
    unheard = (1 - estimate(fits[2], "p_antenna")) ** 3
    separate = marked.sum() / (1 - missed[2] * unheard) + (~marked).sum() / (1 - missed[2])
    expected = [caught.sum() / (1 - missed[0]), caught.sum() / (1 - missed[1]), separate]
    assert [estimate(fit, "N") for fit in fits] == pytest.approx(expected)
    errors = [rows(fit, "N")["sd"].item() for fit in fits]
    assert errors[0] > errors[1] > errors[2]
    with pytest.raises(zoo.DataError):
        zoo.compare({"E1": fits[0], "E3": fits[2]})


def test_antennas_that_were_off_hear_nothing():
    data = zoo.simulate("closed", N=3000, p=0.2, p_antenna=[0.5, 0, 0.5], marked=0.4, occasions=3, seed=1)
    assert any("No animal was heard on occasion 2" in note for note in ml("closed", data).notes)
    data = zoo.read(data.to_frame(), antenna=True, occasions=pd.DataFrame({"antenna_on": [1, 0, 1]}))
    assert_recovers(ml("closed", data), N=3000, p_antenna=0.5)


@pytest.mark.parametrize(
    ("history", "settings", "message"),
    [
        ("011000", {}, "heard on occasion 1.*column marked_before"),
        ("100100", {"marked": "old"}, "Unknown column 'old'"),
        ("100100", {"c": "~ 1", "p": "~ recapture"}, "either c, or"),
        ("100100", {"estimator": "E2", "N": 9}, "E2 derives N"),
        ("100100", {"p": "~ age"}, "never marked"),
    ],
)
def test_refusals(history, settings, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.build("closed", histories(history, "001010", antenna=True), **settings)


def test_antenna_estimators_need_antennas():
    with pytest.raises(zoo.DataError, match="E3 needs antenna detections"):
        zoo.build("closed", histories("110"), estimator="E3")


def test_an_effect_of_each_animal_is_integrated_out():
    p = expit(np.random.default_rng(0).normal(-1, 1, (2000, 1)))
    fit = ml("closed", zoo.simulate("closed", N=2000, p=p, occasions=6, seed=1), p="~ (1 | id)", starts=1)
    assert_recovers(fit, N=2000, p_sd=1)


def test_a_formula_may_say_in_what_the_classes_differ():
    data = zoo.simulate("closed", N=3000, p=0.15, pi=[0.6, 0.4], spread=2, occasions=8, seed=1)
    implied, named = ml("closed", data, mixture=2), ml("closed", data, mixture=2, p="~ mixture")
    assert (named.loglik, estimate(named, "N")) == pytest.approx((implied.loglik, estimate(implied, "N")), rel=1e-5)
    both = ml("closed", data, mixture=2, p="~ mixture * recapture", starts=1)
    assert (both.loglik >= named.loglik, both.n_parameters) == (True, 6)
    with pytest.raises(zoo.DataError, match="as in mixture=2"):
        zoo.build("closed", data, p="~ mixture")


def test_the_advice_for_unequal_capture_mends_the_fit():
    data = zoo.simulate("closed", N=400, p=0.15, pi=[0.6, 0.4], spread=2, occasions=7, seed=1)
    assert "try mixture=2, p='~ mixture'" in ml("closed", data).check()["animal's past"].message
    fit = ml("closed", data, mixture=2, p="~ mixture")
    assert fit.check()["animal's past"].status == "pass"
    assert_recovers(fit, N=400)


def test_a_response_to_capture_may_last_one_occasion():
    rng, caught = np.random.default_rng(1), np.zeros((3000, 6), bool)
    for t in range(6):
        caught[:, t] = rng.random(3000) < np.where(caught[:, t - 1], 0.6, 0.25)
    data = zoo.Histories(caught=caught[caught.any(axis=1)])
    fit = ml("closed", data, c="~ trap")
    assert_recovers(fit, N=3000, p=0.25, c=[0.25, 0.6])
    assert fit.check().status != "fail"
    with pytest.raises(zoo.DataError, match="never caught"):
        zoo.build("closed", data, p="~ trap")
