"""The signed tests, and that what a check advises can be done and cures what it found."""

import ast
import re

import numpy as np
import pytest
from helpers import assert_recovers, ml

import zoo


def visitors(transients=0.0, odd_p=0.5, even_p=0.5, n=2400):
    rng, marked = np.random.default_rng(1), np.arange(n) % 6
    caught, alive = np.zeros((n, 8), bool), rng.random(n) >= transients
    p = np.where(rng.random(n) < 0.5, odd_p, even_p)
    for t in range(8):
        alive &= (t <= marked) | (rng.random(n) < 0.85)
        caught[:, t] = (t == marked) | ((t > marked) & alive & (rng.random(n) < p))
    return zoo.Histories(caught=caught, simulated=True)


def advised(message, after):
    """The model, if one is named, and the arguments that follow the words ``after``."""
    text = message.split(after)[1]
    model = re.match(r" zoo.fit\('(\w+)'", text)
    arguments = re.search(r"(?:\w+=(?:'[^']*'|\d+)(?:, )?)+", text)[0]
    call = ast.parse(f"f({arguments})", mode="eval").body
    return model and model[1], {word.arg: ast.literal_eval(word.value) for word in call.keywords}


def test_an_effect_that_is_small_but_the_same_each_time_is_not_passed(public):
    check = zoo.check("cjs", zoo.read(public("capsid.inp")), phi="~ time", p="~ time")["2.CT"]
    assert (check.figures["p"], check.figures["z"]) == pytest.approx((0.27, 3.345), abs=0.005)
    assert check.figures["p of z"] == pytest.approx(0.0008, abs=5e-5)
    assert check.status == "fail"
    assert "p='~ time + trap'" in check.message
    assert "U-CARE gives it the other sign" in check.message


def test_a_pass_claims_only_a_lack_of_evidence():
    checks = ml("cjs", visitors(n=600)).check()
    assert all("no evidence" in checks[name].message for name in ("3.SR", "2.CT", "m-array", "c-hat"))


@pytest.mark.parametrize("model", ["cjs", "popan"])
def test_the_advice_on_transients_is_accepted_and_gives_the_residents_survival(model):
    data = visitors(transients=0.35)
    other, settings = advised(zoo.check(model, data)["3.SR"].message, "own survival, with")
    assert other == (None if model == "cjs" else "cjs")
    fit = ml("cjs", data, **settings)
    assert_recovers(fit, phi=[0.85 * 0.65, 0.85], p=0.5)
    assert fit.check().status == "pass"


def test_the_advice_on_unequal_capture_gives_the_true_survival():
    data = visitors(odd_p=0.15, even_p=0.8)
    _, settings = advised(ml("cjs", data).check()["past"].message, "unequal catchability: try")
    fit = ml("cjs", data, **settings)
    assert_recovers(fit, phi=0.85, p=[0.15, 0.8])
    assert fit.check()["past"].status == "pass"


def test_a_closed_population_is_given_its_own_remedies():
    data = zoo.simulate("closed", N=800, p=0.2, c=0.6, seed=1)
    message = ml("closed", data).check()["past"].message
    assert "Age" not in message
    assert advised(message, "unequal catchability: try")[1] == {"mixture": 2, "p": "~ mixture"}
    assert_recovers(ml("closed", data, **advised(message, "trap response: try")[1]), N=800, p=0.2, c=0.6)


def test_the_advice_on_time_leaves_out_what_the_model_has():
    data = zoo.simulate("cjs", phi=[0.8, 0.8, 0.3, 0.8, 0.8], p=0.6, releases=200, occasions=6, seed=1)
    message = ml("cjs", data, p="~ time").check()["m-array"].message
    assert advised(message, "covariate: try") == (None, {"phi": "~ time"})
    assert "p=" not in message
