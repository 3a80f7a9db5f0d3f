import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, histories, ml, probability, rows, sample

import zoo

LEAST_TRUTH = {"phi": 0.6, "r": 0.2}  # for the contract test


def pairs(*ch, **options):
    return histories(*ch, dead=True, **options)


def history(marked, died, occasions):
    return "".join(f"{int(t == marked)}{int(t == died)}" for t in range(occasions))


def brute_force(marked, died, survival, found):
    reached = [np.prod(survival[marked:t]) * found[t] for t in range(marked, len(found))]
    return 1 - sum(reached) if died is None else reached[died - marked]


def test_worked_values():
    assert probability("recovery", pairs("1000"), phi=0.8, r=0.25) == pytest.approx(0.91)
    assert probability("recovery", pairs("1000"), phi=0.8, f=0.05, form="brownie") == pytest.approx(0.91)


def test_both_forms_match_brute_force():
    rng = np.random.default_rng(0)
    phi, r, intervals = rng.random(4), rng.random(4), np.array([1, 0.5, 3, 2])
    survival = phi**intervals
    fates = [(marked, died) for marked in range(4) for died in (*range(marked, 4), None)]
    freq = rng.integers(1, 9, len(fates))
    expected = freq @ np.log([brute_force(*fate, survival, (1 - survival) * r) for fate in fates])
    data = pairs(*(history(*fate, 4) for fate in fates), freq=freq, intervals=intervals)
    assert zoo.loglik("recovery", data, phi=phi, r=r) == pytest.approx(expected, rel=1e-12)
    assert zoo.loglik("recovery", data, form="brownie", phi=phi, f=(1 - survival) * r) == pytest.approx(expected)


def test_histories_sum_to_one():
    each = [pairs(history(0, died, 3)) for died in (0, 1, 2, None)]
    assert sum(probability("recovery", d, phi=[0.9, 0.5, 0.7], r=[0.2, 0.5, 0.8]) for d in each) == pytest.approx(1)


@pytest.mark.parametrize(
    "settings",
    [
        {"phi": "~ Time + I(Age > 0)", "r": "~ (1 | time)"},
        {"form": "brownie", "f": "~ time"},
        {"form": "brownie", "phi": "~ Time", "f": "~ time"},
    ],
)
def test_gradient(settings):
    assert_gradient("recovery", zoo.simulate("recovery", phi=0.6, r=0.3, releases=30, occasions=4, seed=1), **settings)


def test_recovers_yearly_survival_in_both_forms():
    design = {"phi": [0.8, 0.5, 0.7, 0.6], "releases": 4000, "occasions": 4, "intervals": [1, 2, 0.5, 1], "seed": 1}
    assert_recovers(ml("recovery", zoo.simulate("recovery", r=0.3, **design), phi="~ time"), phi=design["phi"], r=0.3)
    fit = ml("recovery", zoo.simulate("recovery", f=0.1, **design), form="brownie", phi="~ time")
    assert_recovers(fit, phi=design["phi"][:-1], f=0.1)


@pytest.fixture(scope="module")
def pressing():
    """The first cohort is recovered as often in its second year as the second cohort is: survival of 1, unlimited."""
    return pairs("110000", "100100", "100001", "100000", "001100", "001001", "001000", "000011", "000010",
                 freq=[30, 34, 12, 24, 30, 12, 58, 30, 70])  # fmt: skip


@pytest.mark.parametrize("phi", ["~ time", "~ Time"])
def test_survival_and_recovery_never_sum_to_more_than_one(pressing, phi):
    fit = ml("recovery", pressing, form="brownie", phi=phi)
    survival, f = rows(fit, "phi"), rows(fit, "f")["estimate"].item()
    assert fit.converged
    assert 1 - 1e-4 < survival["estimate"][0] + f <= 1 + 1e-12
    assert "at its limit" in survival["note"][0]
    assert survival["lower"][0] < survival["estimate"][0] - 2.3 * survival["sd"][0]  # the profile leaves the limit
    assert survival["note"][1] == ""
    grid = [
        zoo.loglik("recovery", pressing, form="brownie", phi=[1 - f - step, survival["estimate"][1], 0], f=f + step)
        for step in (-0.003, 0.003)
    ]
    assert max(grid) < fit.loglik


@pytest.mark.parametrize("priors", [None, {"phi": "Beta(2, 2)"}])
def test_no_draw_passes_the_limit(pressing, priors):
    fit = sample("recovery", pressing, form="brownie", phi="~ time", priors=priors)
    posterior = fit.idata.posterior
    assert fit.converged
    assert 0.99 < float((posterior["phi"] + posterior["f"]).max()) <= 1 + 1e-12


def test_where_survival_is_given_recovery_yields(pressing):
    fit = ml("recovery", pressing, form="brownie", phi=0.8)
    assert fit.converged
    assert rows(fit, "f")["estimate"].item() == pytest.approx(0.2, abs=1e-5)


def test_fixed_values_past_the_limit_are_refused():
    with pytest.raises(zoo.DataError, match="survive and be found dead"):
        zoo.loglik("recovery", pairs("1001"), form="brownie", phi=0.9, f=0.2)


def test_an_animal_removed_at_recapture_is_refused():
    with pytest.raises(zoo.DataError, match="row 2, history 1010.*live_dead"):
        ml("recovery", pairs("1001", "1010", freq=[3, -1]))


def test_the_check_finds_that_the_first_year_is_hard_and_its_advice_mends_that():
    marked = np.repeat(np.arange(6), 1000)
    phi = np.where(np.arange(6) == marked[:, None], 0.35, 0.7)
    data = zoo.simulate("recovery", phi=phi, r=0.2, releases=1000, occasions=6, seed=1)
    check = ml("recovery", data).check()["since marking"]
    assert check.status == "fail"
    assert "phi='~ I(Age > 0)'" in check.message
    assert ml("recovery", data, phi="~ I(Age > 0)").check()["since marking"].status != "fail"


def test_tuna(public):
    fit = ml("recovery", zoo.read(public("families/tuna.inp"), dead=True), form="brownie")
    assert (-2 * fit.loglik, fit.aicc) == pytest.approx((19524.043, 19528.044), abs=1e-3)
    found = pd.concat([rows(fit, "phi"), rows(fit, "f")])
    assert found["estimate"].tolist() == pytest.approx([0.349460, 0.194450], abs=1e-6)
    assert found["sd"].tolist() == pytest.approx([0.01513, 0.00318], abs=1e-5)


def test_mallards(public):
    young = "~ I((ReleaseAge == 'Young') & (Age == 0))"
    fit = ml("recovery", zoo.read(public("inp/rmark_brownie.inp"), dead=True), form="brownie", phi=young, f=young)
    assert -2 * fit.loglik == pytest.approx(20755.728, abs=1e-3)
    assert rows(fit, "phi")["estimate"].tolist() == pytest.approx([0.64936, 0.53658], abs=1e-5)
    assert rows(fit, "f")["estimate"].tolist() == pytest.approx([0.06808, 0.10296], abs=1e-5)

    adults = zoo.read(public("families/brownadt.inp"))
    fit = ml("recovery", adults, form="brownie")
    assert (adults.n_animals, -2 * fit.loglik) == pytest.approx((6835, 8658.239), abs=1e-3)
    assert [rows(fit, name)["estimate"].item() for name in ("phi", "f")] == pytest.approx([0.63446, 0.06984], abs=1e-5)


def test_live_recaptures_are_left_out_with_a_note(public):
    data = zoo.read(public("families/ld1.inp"), dead=True, groups=["young", "adult"])
    fit = ml("recovery", data, phi="~ I((group == 'young') & (Age == 0))")
    assert -2 * fit.loglik == pytest.approx(52164.905, abs=1e-3)
    found = [*rows(fit, "phi")["estimate"], *rows(fit, "r")["estimate"]]
    assert found == pytest.approx([0.778566, 0.371096, 0.577339], abs=2e-6)
    assert any("11,266 live recaptures are not used" in note for note in fit.notes)
