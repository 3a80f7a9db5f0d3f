"""jstl with recycled=True, and its warning without."""

from collections import defaultdict
from itertools import product

import numpy as np
import pytest
from helpers import assert_gradient, assert_recovers, estimate, histories, ml, pointwise, probability, rows, sample
from scipy.special import gammaln
from scipy.stats import poisson
from test_jstl import RATES, possible

import zoo


def histories_begun(phi, p, entry, retention):
    """By occasion, for one animal: every path of its tags is followed, and it gets two more if caught with none."""
    tags, begun = defaultdict(float), np.zeros(len(p))
    for t in range(len(p)):
        tags[0, 0] += entry[t]
        begun[t] = tags[0, 0] * p[t]
        tags[0, 0] -= begun[t]
        tags[1, 1] += begun[t]
        before, tags = tags, defaultdict(float)
        for (worn, chance), kept in product(before.items() if t < len(phi) else (), product((0, 1), repeat=2)):
            fate = np.prod([retention[t] if k else 1 - retention[t] for k in kept])
            tags[worn[0] * kept[0], worn[1] * kept[1]] += chance * phi[t] * fate
    return begun


def test_it_is_poisson_first_captures_and_histories_given_them():
    data = zoo.simulate("jstl", N=300, **RATES, occasions=4, recycled=True, seed=1)
    given_first = zoo.loglik("jstl", data, conditional=True, **{**RATES, "p": RATES["p"][1:], "entry": None})
    counts, begun = np.bincount(data.first, data.counts), histories_begun(**RATES)
    shares = counts @ np.log(begun / begun.sum())
    assert zoo.loglik("jstl", data, recycled=True, **RATES) == pytest.approx(given_first + shares)
    assert pointwise("jstl", data, recycled=True, **RATES).max() < 0
    size = data.n_animals - 20  # fewer animals than histories
    expected = given_first + (poisson.logpmf(counts, size * begun) + gammaln(counts + 1)).sum()
    assert zoo.loglik("jstl", data, recycled=True, **RATES, N=size) == pytest.approx(expected)


def test_histories_sum_to_one():
    rates = {"phi": [0.9, 0.6], "p": [0.3, 0.5, 0.8], "entry": [0.5, 0.2, 0.3], "retention": 0.6, "recycled": True}
    double = [data for cells, data in possible(3, tags=2) if next(c for c in cells if c != "00") == "11"]
    assert sum(probability("jstl", data, **rates) for data in double) == pytest.approx(1)


def test_gradient():
    data = zoo.simulate("jstl", N=300, phi=0.8, p=0.5, retention=0.6, double=0.6, occasions=5, removal=0.05, seed=1)
    assert_gradient("jstl", data, phi="~ time", dependent=True, recycled=True)
    assert_gradient("jstl", data, recycled=True, retention="~ Age", N=300)


def test_cohorts_with_their_own_retention_feed_one_untagged_pool():
    data = zoo.simulate("jstl", N=3000, phi=0.85, p=0.7, retention=0.6, occasions=5, recycled=True, seed=1)
    every_age = {"retention[age=0|1|2|3]": 0.6}
    by_age = ml("jstl", data, recycled=True, entry="~ 1", retention="~ age", fixed=every_age)
    constant = ml("jstl", data, recycled=True, entry="~ 1", retention=0.6)
    assert by_age.loglik == pytest.approx(constant.loglik, abs=1e-6)
    for name in ("N", "abundance"):
        np.testing.assert_allclose(rows(by_age, name)["estimate"], rows(constant, name)["estimate"], rtol=1e-5)


def test_where_no_tag_is_lost_it_is_the_papers_model():
    data = zoo.simulate("jstl", N=500, phi=0.8, p=0.4, retention=1, occasions=5, removal=0.1, seed=1)
    paper, ours = (ml("jstl", data, retention=1, recycled=recycled).summary() for recycled in (False, True))
    assert ours["parameter"].tolist() == paper["parameter"].tolist()
    np.testing.assert_allclose(ours["estimate"], paper["estimate"], rtol=1e-4)
    np.testing.assert_allclose(ours["sd"], paper["sd"], rtol=0.1)


@pytest.mark.parametrize("design", [{}, {"double": 0.5, "removal": 0.15}, {"intervals": [1, 0.5, 2, 1, 1]}])
def test_recovers_what_the_papers_model_overstates(design):
    data = zoo.simulate("jstl", N=20000, phi=0.85, p=0.7, retention=0.6, occasions=6, recycled=True, seed=1, **design)
    fit, paper = ml("jstl", data, recycled=True), ml("jstl", data)
    names = ("N", "phi", "p", "retention", "entry", "abundance", "births", "recycled_share")
    assert_recovers(fit, **{name: data.truth[name] for name in names})
    assert rows(fit, "N")["sd"].item() < 400
    assert estimate(paper, "N") > 24000
    assert_recovers(paper, recycled_share=data.truth["recycled_share"])
    assert fit.aicc == pytest.approx(paper.aicc, abs=1e-3)  # only the field protocol tells them apart


def test_sampling_lets_n_fall_below_the_histories_but_not_the_catch():
    data = zoo.simulate("jstl", N=600, phi=0.9, p=0.9, retention=0.5, occasions=6, recycled=True, seed=1)
    fit = sample("jstl", data, recycled=True)
    assert_recovers(fit, N=600)
    assert rows(fit, "N")["upper"].item() < data.n_animals
    assert (fit.idata.posterior["abundance"] >= data.caught.sum(axis=0)).all()
    assert "field protocol" in str(fit)
    assert_recovers(sample("jstl", data, recycled=True, priors={"N": "Uniform(0, 5000)"}), N=600)


def test_the_prior_on_entry_does_not_pull_n_down():
    data = zoo.simulate("jstl", N=1000, phi=0.8, p=0.9, retention=0.5, recycled=True, seed=1)
    best = rows(ml("jstl", data, recycled=True), "N").iloc[0]
    assert estimate(sample("jstl", data, recycled=True), "N") == pytest.approx(best["estimate"], abs=best["sd"] / 4)


def test_permanent_marks_and_unsampled_occasions():
    data = zoo.simulate(
        "jstl", N=5000, phi=0.85, p=[0.7, 0.7, 0, 0.7, 0.7], retention=0.6, occasions=5, recycled=True, seed=1
    )
    skipped = zoo.Histories(caught=data.caught, tags=data.tags, sampled=np.arange(5) != 2)
    assert_recovers(ml("jstl", skipped, recycled=True, entry="~ 1"), N=5000, abundance=data.truth["abundance"])
    branded = histories("111000", "001100", "110001", "000011", covariates={"brand": ["yes"] * 4}, tags=2)
    rates = {"phi": 0.8, "p": 0.5, "retention": 0.6, "entry": [0.5, 0.2, 0.3], "permanent": "brand"}
    assert zoo.loglik("jstl", branded, **rates, recycled=True) == pytest.approx(zoo.loglik("jstl", branded, **rates))


def test_it_needs_the_first_captures():
    with pytest.raises(zoo.DataError, match="Keep one"):
        zoo.build("jstl", histories("111000", tags=2), recycled=True, conditional=True)


def test_survival_at_one_is_noted_on_n_whose_interval_still_reaches_the_truth():
    data = zoo.simulate("jstl", N=1000, phi=0.9, p=0.9, retention=0.2, recycled=True, seed=40)
    fit = ml("jstl", data, recycled=True, starts=1)
    assert estimate(fit, "phi") > 0.999
    size = rows(fit, "N").iloc[0]
    assert "rests on phi = 1" in size["note"]
    assert size["estimate"] < 700 < 1000 < size["upper"]


@pytest.mark.parametrize("recycled", [False, True])
def test_n_by_group_on_request(recycled):
    rates = {"phi": 0.85, "p": 0.6, "retention": 0.7, "occasions": 4, "recycled": recycled}
    sexes = {sex: zoo.simulate("jstl", N=n, **rates, seed=n) for sex, n in (("f", 1500), ("m", 500))}
    texts = [(text, sex) for sex, own in sexes.items() for text in own.texts()]
    data = histories(*(text for text, _ in texts), covariates={"sex": [sex for _, sex in texts]}, tags=2)
    whole, by_sex = (ml("jstl", data, recycled=recycled, **asked) for asked in ({}, {"N": "~ sex"}))
    assert by_sex.loglik == pytest.approx(whole.loglik, abs=1e-6)
    assert rows(by_sex, "N_group")["sex"].tolist() == ["f", "m"]
    assert rows(by_sex, "N_group")["estimate"].sum() == pytest.approx(estimate(whole, "N"), rel=1e-4)
    if recycled:
        assert_recovers(by_sex, N_group=[1500, 500])
