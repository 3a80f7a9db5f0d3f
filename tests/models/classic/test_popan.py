from itertools import product
from math import lgamma
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, estimate, every_history, histories, ml, pointwise, rows, sample
from scipy import stats

import zoo

LEAST_TRUTH = {"N": 200, "phi": 0.8, "p": 0.5}  # for the contract test

RATES = {"phi": [0.9, 0.6, 0.7], "p": [0.3, 0.5, 0.8, 0.4], "entry": [0.4, 0.1, 0.3, 0.2]}


def lifetimes(history, phi, p, entry, lost=False):
    """The joint probability of the history and each first and last occasion present."""
    for arrival, final in product(range(len(history)), repeat=2):
        if final >= arrival and "1" not in history[:arrival] + history[final + 1 :]:
            if lost and final != history.rindex("1"):
                continue
            chance = entry[arrival] * np.prod(phi[arrival:final])
            chance *= 1 if lost or final == len(history) - 1 else 1 - phi[final]
            for t in range(arrival, final + 1):
                chance *= {"1": p[t], "0": 1 - p[t], ".": 1}[history[t]]
            yield arrival, final, chance


def brute_force(history, **rates):
    return sum(chance for _, _, chance in lifetimes(history, **rates))


@pytest.mark.parametrize("never", ["0000", "0.00"])
def test_matches_brute_force(never):
    texts = sorted({h[0] + (never[1] if "." in never else h[1]) + h[2:] for h in every_history(4)} - {never})
    freq = np.random.default_rng(0).choice([-1, 2, 5], len(texts))
    data, n = histories(*texts, freq=freq), abs(freq).sum()
    seen = sum(abs(f) * np.log(brute_force(h, **RATES, lost=f < 0)) for h, f in zip(texts, freq, strict=True))
    missed = brute_force(never, **RATES)
    assert zoo.loglik("popan", data, **RATES) == pytest.approx(seen - n * np.log(1 - missed))
    full = seen + lgamma(101) - lgamma(101 - n) + (100 - n) * np.log(missed)
    assert zoo.loglik("popan", data, **RATES, N=100) == pytest.approx(full)


def test_histories_sum_to_one():
    assert np.exp(pointwise("popan", histories(*every_history(4)[1:]), **RATES)).sum() == pytest.approx(1)


def test_gradient():
    data = zoo.simulate("popan", N=300, phi=0.8, p=0.5, occasions=5, removal=0.05, seed=1)
    assert_gradient("popan", data, phi="~ time", p="~ Time")
    assert_gradient("popan", data, entry="~ 1")


@pytest.mark.parametrize("fit", [ml, sample])
def test_recovers_truth(fit):
    entry = [0.3, 0.1, 0.2, 0.1, 0.2, 0.1]
    design = {"occasions": 6, "intervals": [1, 2, 1, 0.5, 1], "removal": 0.05}
    data = zoo.simulate("popan", N=5000, phi=0.8, p=0.4, entry=entry, **design, seed=1)
    assert_recovers(fit("popan", data), **{n: data.truth[n] for n in ("N", "phi", "p", "entry", "abundance", "births")})


def test_realised_numbers_follow_their_conditional_distributions():
    texts, freq = ["1100", "0101", "0010", "1000"], [4, 3, 6, 2]
    # Only p on the last occasion is free, and its prior pins it.
    fixed = {f"p[time={t + 1}]": value for t, value in enumerate(RATES["p"][:3])}
    settings = {**RATES, "p": "~ 1", "fixed": fixed, "priors": {"p": "Beta(400000, 600000)"}}
    draws = sample("popan", histories(*texts, freq=freq), **settings).idata.posterior
    missed = brute_force("0000", **RATES)
    unseen = stats.nbinom(15, 1 - missed)
    assert float(draws["N"].mean()) == pytest.approx(15 + unseen.mean(), abs=4 * unseen.std() / np.sqrt(4000))
    assert float(draws["N"].std()) == pytest.approx(unseen.std(), rel=0.06)
    expected = np.zeros(4)
    for history, n in zip([*texts, "0000"], [*freq, unseen.mean()], strict=True):
        for arrival, final, chance in lifetimes(history, **RATES):
            expected[arrival : final + 1] += n * chance / brute_force(history, **RATES)
    np.testing.assert_allclose(draws["abundance"].mean(("chain", "draw")), expected, atol=0.2)


@pytest.mark.parametrize("priors", [None, {"N": "LogNormal(4, 1)"}, {"N": "Uniform(0, 500)"}])
def test_no_draw_is_below_the_animals_seen(priors):
    data = zoo.simulate("popan", N=60, phi=0.9, p=0.9, occasions=5, seed=1)
    draws = sample("popan", data, priors=priors).idata.posterior
    assert draws["N"].min() >= data.n_animals
    assert (draws["abundance"] >= data.caught.sum(axis=0)).all()
    assert (draws["births"] >= 0).all()


@pytest.mark.parametrize("fit", [ml, sample])
def test_groups_have_their_own_numbers(fit):
    sex = pd.DataFrame({"sex": ["f"] * 2000 + ["m"] * 1000})
    p = np.where(sex == "f", 0.6, 0.25)
    result = fit("popan", zoo.simulate("popan", N=3000, phi=0.8, p=p, covariates=sex, seed=1), p="~ sex")
    assert_recovers(result, N=3000, N_group=[2000, 1000], p=[0.6, 0.25])
    assert rows(result, "N_group")["sex"].tolist() == ["f", "m"]


def test_a_model_with_groups_contains_the_one_without():
    """So that AICc can compare them: with the same animals in each group, the two likelihoods are equal."""
    frame = zoo.simulate("popan", N=300, phi=0.8, p=0.5, seed=1).to_frame()
    data = zoo.read(pd.concat([frame.assign(sex="f"), frame.assign(sex="m")]))
    assert ml("popan", data, p="~ sex").loglik == pytest.approx(ml("popan", data).loglik, abs=1e-6)


def test_cutthroat_is_near_program_jolly(public):
    fit = ml("popan", zoo.read(public("cutthroat.csv")), phi="~ time", p="~ time")
    abundance = rows(fit, "abundance").set_index("time")
    assert abundance["estimate"][[2002, 2003, 2004]].tolist() == pytest.approx([301, 436, 554], rel=0.03)
    assert abundance["note"][1998] == rows(fit, "N")["note"].item() == "not estimable"


def test_a_constant_entry_leaves_the_first_occasion_free():
    data = zoo.simulate("popan", N=4000, phi=0.8, p=0.5, entry=0.1, occasions=5, seed=1)
    assert_recovers(ml("popan", data, entry="~ 1"), entry=[0.6, 0.1, 0.1, 0.1, 0.1])
    assert estimate(ml("popan", data, N=4000), "N") == 4000


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"p": "~ age"}, "never marked"),
        ({"N": "~ sex"}, "Unknown covariate 'sex' in the formula for N"),
        ({"N": 2}, "3 animals were seen"),
        ({"entry": [0.5, 0.4, 0.4]}, "must sum to 1"),
        ({"p": "~ (1 | id)", "nodes": 0}, "the unseen have theirs too"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.build("popan", histories("110", "011", "101"), **settings)


def test_marks_likelihood_has_no_mixture():
    with pytest.raises(zoo.DataError, match="no mixture"):
        ml("popan", histories("110", "011", "101"), p="~ mixture", mixture=2, conditional=False)


def test_n_is_given_by_group_on_request():
    path = Path(__file__).parents[2] / "files" / "samples" / "crossed_groups.inp"
    data = zoo.read(path, groups={"sex": ["male", "male", "female", "female"], "site": ["A", "B", "A", "B"]})
    fit = ml("popan", data, N="~ sex + site")
    found = rows(fit, "N_group").set_index(["sex", "site"])["estimate"]
    assert found.round().to_dict() == {
        ("male", "A"): 395,
        ("male", "B"): 240,
        ("female", "A"): 361,
        ("female", "B"): 180,
    }
    assert estimate(fit, "N") == pytest.approx(found.sum())
    assert ml("cjs", data, phi="~ sex + site").loglik == pytest.approx(-1461.6295, abs=1e-4)
    assert rows(ml("popan", data, p="~ sex", N="~ site"), "N_group")["site"].tolist() == ["A", "B"]


def test_marks_full_likelihood_has_its_constant():
    texts, freq = ["1100", "0101", "0010", "1000"], [4, 3, 6, 2]
    seen = sum(n * np.log(brute_force(h, **RATES)) for h, n in zip(texts, freq, strict=True))
    constant = lgamma(26) - lgamma(11) - lgamma(7) - lgamma(4) - lgamma(7)
    found = zoo.loglik("popan", histories(*texts, freq=freq), **RATES, N=25, conditional=False)
    assert found == pytest.approx(seen + constant + 10 * np.log(brute_force("0000", **RATES)))


def test_the_dippers_full_likelihood_matches_mark(dipper):
    fit = ml("popan", dipper, entry="~ 1", conditional=False)
    assert (-2 * fit.loglik, fit.n_parameters) == pytest.approx((705.5656, 4), abs=1e-3)
    assert [estimate(fit, name) for name in ("phi", "p")] == pytest.approx([0.55928, 0.90817], abs=1e-5)
    assert estimate(fit, "N") == pytest.approx(309.17, abs=0.005)
    assert rows(fit, "births")["estimate"].round(1).unique().tolist() == [47.5]
    assert rows(fit, "gross_births")["estimate"].round(1).unique().tolist() == [62.6]
    assert rows(fit, "abundance")["estimate"][:5].round(1).tolist() == [24.3, 61.1, 81.6, 93.1, 99.6]


def test_the_full_likelihood_of_groups_is_the_sum_of_theirs():
    apart = [zoo.simulate("popan", N=n, phi=0.8, p=p, occasions=4, seed=1) for n, p in ((300, 0.5), (200, 0.3))]
    both = zoo.read(pd.concat([data.to_frame().assign(sex=sex) for data, sex in zip(apart, "fm", strict=True)]))
    shared = {"phi": 0.8, "entry": 0.25, "conditional": False}
    fits, joint = [ml("popan", data, **shared) for data in apart], ml("popan", both, p="~ sex", **shared)
    assert joint.loglik == pytest.approx(fits[0].loglik + fits[1].loglik)
    assert rows(joint, "N_group")["estimate"].tolist() == pytest.approx([estimate(fit, "N") for fit in fits], rel=1e-5)
    assert rows(ml("popan", both, p="~ sex", N="~ 1", **shared), "f0")["estimate"].nunique() == 1
    with pytest.raises(zoo.DataError, match="by sex"):
        zoo.compare({"apart": joint, "pooled": ml("popan", both, **shared)})


def test_the_full_likelihood_does_not_pass_off_a_confounded_n():
    fit = ml("popan", zoo.simulate("popan", N=300, phi=0.8, p=0.4, occasions=4, seed=1), p="~ time", conditional=False)
    assert "not estimable" in rows(fit, "N")["note"].item()
    assert rows(fit, "abundance")["sd"].isna().tolist() == [True, False, False, False]


def test_a_mixture_recovers_the_animals_that_are_hard_to_catch():
    p = np.repeat([0.15, 0.65], [3000, 2000])[:, None]
    data = zoo.simulate("popan", N=5000, phi=0.9, p=p, entry=0.08, occasions=7, seed=1)
    fit = ml("popan", data, p="~ mixture", mixture=2, entry="~ 1", starts=1)
    assert_recovers(fit, N=5000, p=[0.15, 0.65], pi=[0.6, 0.4], abundance=data.truth["abundance"])


def test_the_posterior_is_the_same_in_any_unit_of_time():
    frame = zoo.simulate("popan", N=60, phi=0.6, p=0.5, occasions=4, seed=1).to_frame()
    found = []
    for length in 0.1, 30:
        draws = sample("popan", zoo.read(frame, intervals=[length] * 3)).idata.posterior
        found.append(float((draws["phi"] ** length).mean()))
    assert found[0] == pytest.approx(found[1], abs=0.015)  # the posterior's SD is about 0.12
