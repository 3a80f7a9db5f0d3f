from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, estimate, histories, ml, pointwise, probability, rows
from scipy.special import expit

import zoo
from zoo.inference.evaluation import starting_draws
from zoo.modelling.builder import Builder
from zoo.modelling.draws import Chance, Draws
from zoo.modelling.registry import lookup

LEAST_TRUTH = {"phi": 0.9}  # for the contract test


def fates(*ch, **options):
    return histories(*ch, fates=True, **options)


def test_worked_value():
    assert probability("known_fate", fates("100011"), phi=0.8) == pytest.approx(0.16)


def test_matches_brute_force():
    rng = np.random.default_rng(0)
    phi, intervals = rng.random(4), np.array([1, 0.5, 3, 2])
    each = [codes for codes in product(["00", "10", "11"], repeat=4) if set(codes) != {"00"}]
    each = [codes for codes in each if "11" not in codes or set(codes[codes.index("11") + 1 :]) <= {"00"}]
    chances = [{"00": 1, "10": s, "11": 1 - s} for s in phi**intervals]
    expected = np.log([np.prod([chances[t][code] for t, code in enumerate(codes)]) for codes in each])
    freq = rng.integers(1, 9, len(each))
    data = fates(*map("".join, each), freq=freq, intervals=intervals)
    assert zoo.loglik("known_fate", data, phi=phi) == pytest.approx(freq @ expected, rel=1e-12)
    assert pointwise("known_fate", data, phi=phi) == pytest.approx(expected)


def test_histories_sum_to_one():
    each = ["11000000", "10001100", "10001011", "10001010"]
    assert sum(probability("known_fate", fates(text), phi=[0.9, 0.1, 0.6, 0.7]) for text in each) == pytest.approx(1)


def test_gradient():
    data = zoo.simulate("known_fate", phi=0.8, later=5, censoring=0.1, occasions=4, intervals=[1, 2, 0.5, 1], seed=1)
    assert_gradient("known_fate", data, phi="~ I(Age > 0) + (1 | time)")


def test_recovers_a_covariate_and_gives_survival_at_its_mean():
    table = pd.DataFrame({"mass": np.random.default_rng(1).normal(50, 5, 1100)})
    phi = expit(-2 + 0.1 * table[["mass"]].to_numpy())
    data = zoo.simulate("known_fate", phi=phi, animals=550, later=50, censoring=0.05, covariates=table, seed=2)
    fit = ml("known_fate", data, phi="~ mass", period=30)
    assert_recovers(fit, phi_coef=[-2, 0.1])
    assert estimate(fit, "survivorship") == pytest.approx(fit.predict("phi")["estimate"].item() ** 30)
    assert rows(fit, "survivorship")["note"].item() == "at the mean mass"


def test_with_a_value_for_each_interval_it_is_kaplan_meier_and_is_drawn_on_it():
    data = zoo.simulate("known_fate", phi=0.8, later=10, censoring=0.1, occasions=5, seed=1)
    fit, curve = ml("known_fate", data, phi="~ time"), data.at_risk()["Kaplan-Meier"].to_numpy()
    assert estimate(fit, "survivorship") == pytest.approx(curve[-1], abs=1e-6)
    model, steps = (line.get_ydata() for line in fit.plot().axes[0].lines)
    assert model[1:] == pytest.approx(curve, abs=1e-6)
    assert steps[2::2] == pytest.approx(curve)
    part = ml("known_fate", data, phi="~ time", start=2, period=2.5)
    assert estimate(part, "survivorship") == pytest.approx(np.prod(rows(fit, "phi")["estimate"][1:4] ** [1, 1, 0.5]))


def test_intervals_without_a_death_count_as_parameters_on_a_boundary():
    fit = ml("known_fate", fates("10101010", "10101011", "11000000", freq=[9, 2, 1]), phi="~ time")
    assert (fit.n_parameters, rows(fit, "phi")["note"].tolist()) == (4, ["", "on a boundary", "on a boundary", ""])


def test_survival_past_the_end_of_the_study_is_given_only_where_the_formula_knows_it():
    data = zoo.simulate("known_fate", phi=0.8, occasions=4, seed=1)
    fit = ml("known_fate", data, phi="~ time", period=6)
    assert rows(fit, "survivorship").empty
    assert any("no estimate of survivorship" in note for note in fit.notes)
    assert rows(ml("known_fate", data, phi="~ Time", period=6), "survivorship")["note"].item().endswith("the data")


def test_the_unit_of_time_changes_nothing():
    data = zoo.simulate("known_fate", phi=0.9, seed=1)
    in_hours = zoo.Fates(watched=data.watched, dead=data.dead, intervals=np.full(12, 730))
    one, other = (rows(ml("known_fate", each), "survivorship").iloc[0] for each in (data, in_hours))
    assert other["estimate"] == pytest.approx(one["estimate"], abs=1e-5)
    assert (other["lower"], other["upper"]) == pytest.approx((one["lower"], one["upper"]), abs=0.005)


def test_the_check_finds_deaths_after_capture_and_its_advice_mends_that():
    entry = np.repeat(np.arange(10), 40)
    data = zoo.simulate(
        "known_fate",
        phi=np.where(np.arange(10) == entry[:, None], 0.8, 0.97),
        animals=40,
        later=40,
        occasions=10,
        seed=1,
    )
    check = ml("known_fate", data).check()["since entry"]
    assert (check.status, "I(Age == 0)" in check.message) == ("fail", True)
    assert ml("known_fate", data, phi="~ I(Age == 0)").check()["since entry"].status == "pass"


def test_new_data_have_as_many_deaths_as_the_model_expects():
    data = zoo.simulate("known_fate", phi=0.85, animals=3000, later=300, censoring=0.1, occasions=8, seed=1)
    b = Builder(lookup("known_fate"), data, {"phi": 0.85})
    start = starting_draws(b)
    new = b.likelihoods[0].new_data(Draws(start.space, start.points[[0] * 5]), Chance(np.random.default_rng(0)))
    assert new.mean() == pytest.approx(data.dead.any(axis=1).mean(), abs=0.025)  # about three standard errors


def test_black_ducks(public):
    data = zoo.read(public("inp/rmark_blckduck.inp"), fates=True, covariates=["adult", "weight", "wing", "condition"])
    fit = ml("known_fate", data)
    assert (-2 * fit.loglik, estimate(fit, "phi")) == pytest.approx((134.1440, expit(2.6931)), abs=1e-4)
    assert fit.aicc + 2 * fit.loglik == pytest.approx(2 + 4 / (284 - 2))
    fit = ml("known_fate", data, phi="~ condition")
    assert [-2 * fit.loglik, *rows(fit, "phi_coef")["estimate"]] == pytest.approx([132.5408, -1.4614, 0.9746], abs=1e-4)
