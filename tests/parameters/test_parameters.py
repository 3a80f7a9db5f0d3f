from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import INTERPRETED, assert_recovers, estimate, histories, ml, rows, sample
from scipy.special import expit, logit

import zoo

ANIMALS = pd.DataFrame({"sex": ["f", "m"] * 500, "body mass": np.tile(np.arange(20.0, 40), 50)})
YEARS = pd.DataFrame({"year": range(2001, 2007), "flood": [0, 1, 0, 1, 0, np.nan]})
DATA = zoo.simulate("cjs", phi=0.7, p=0.6, releases=200, occasions=YEARS, covariates=ANIMALS, seed=1)


@pytest.mark.parametrize(
    ("formula", "values", "coefficients"),
    [
        ("~ 1", 1, 0),
        ("~ time", 5, 5),
        ("~ 0 + time", 5, 5),
        ("~ Time", 5, 2),
        ("~ flood", 2, 2),
        ("~ sex * time", 10, 10),
        ("~ sex + time", 10, 6),
        ("~ sex:flood", 4, 3),
        ("~ cohort", 5, 5),
        ("~ age", 5, 5),
        ("~ cohort:time", 15, 15),
        ("~ I(age > 0)", 2, 2),
        ("~ I(sex == 'm') + C(flood)", 4, 3),
        ("~ log(`body mass`) + I(`body mass` ** 2)", 20, 3),
    ],
)
def test_a_row_for_each_distinct_value(formula, values, coefficients):
    fit = ml("cjs", DATA, phi=formula, starts=1)
    assert (len(rows(fit, "phi")), len(rows(fit, "phi_coef"))) == (values, coefficients)
    assert fit.n_parameters == max(coefficients, 1) + 1
    assert fit.loglik >= ml("cjs", DATA, starts=1).loglik - 1e-8


@pytest.mark.parametrize("fit", [ml, sample])
def test_coefficients_give_the_values(fit):
    by_sex, by_mass = fit("cjs", DATA, phi="~ sex"), fit("cjs", DATA, phi="~ `body mass`")
    assert rows(by_sex, "phi_coef")["term"].tolist() == ["Intercept", "sex[m]"]
    for result, design in ((by_sex, [[1, 0], [1, 1]]), (by_mass, [[1, mass] for mass in range(20, 40)])):
        group = result.idata["posterior" if fit is sample else "estimate"]
        np.testing.assert_allclose(expit(group["phi_coef"].to_numpy() @ np.transpose(design)), group["phi"])


def test_a_rate_over_an_interval_uses_the_row_at_its_start():
    phi = expit(1 - 1.5 * YEARS["flood"][:5])
    data = zoo.simulate("cjs", phi=phi, p=0.6, releases=1000, occasions=YEARS, seed=1)
    assert_recovers(ml("cjs", data, phi="~ flood"), phi_coef=[1, -1.5])


def test_age_is_the_time_since_marking():
    phi = np.where(np.arange(4) == np.repeat(np.arange(4), 1000)[:, None], 0.4, 0.8)
    data = zoo.simulate("cjs", phi=phi, p=0.6, releases=1000, occasions=5, seed=1)
    assert_recovers(ml("cjs", data, phi="~ I(age > 0)"), phi=[0.4, 0.8])


def test_scale_uses_the_animals_mean_and_sd():
    raw, scaled = (
        rows(ml("cjs", DATA, phi=f"~ {x}"), "phi_coef")["estimate"] for x in ("`body mass`", "scale(`body mass`)")
    )
    assert scaled[1] == pytest.approx(raw[1] * ANIMALS["body mass"].std(), rel=1e-5)
    assert scaled[0] == pytest.approx(raw[0] + raw[1] * ANIMALS["body mass"].mean(), rel=1e-5)


def test_random_effects_recover_their_spread():
    logits = np.random.default_rng(0).normal(0.8, 0.6, 24)
    fit = sample(
        "cjs", zoo.simulate("cjs", phi=expit(logits), p=0.7, releases=150, occasions=25, seed=1), phi="~ (1 | time)"
    )
    assert_recovers(fit, phi_sd=logits.std(), phi_coef=logits.mean(), phi=expit(logits))


def test_an_animals_own_effect_is_integrated_out_of_waic():
    data = zoo.simulate(
        "cjs", phi=0.9, p=expit(np.random.default_rng(0).normal(0, 1.5, (60, 1))), releases=12, occasions=6, seed=1
    )
    fit = sample("cjs", data, phi=0.9, p="~ (1 | id)", draws=500)
    # Two parameters are left to learn from, not one for each of the 60 animals.
    assert zoo.compare({"own": fit})["p_waic"].item() < 3


def test_a_fixed_cell_is_an_occasion_not_sampled():
    data = zoo.simulate(
        "cjs", phi=0.7, p=[0.6, 0, 0.6, 0.6], releases=[80, 80, 0, 80], occasions=range(2001, 2006), seed=1
    )
    dotted = histories(*(text[:2] + "." + text[3:] for text in data.to_frame()["ch"]))
    fit = ml("cjs", data, fixed={"p[time=2003]": 0})
    assert fit.loglik == pytest.approx(ml("cjs", dotted).loglik)
    assert rows(fit, "p")[["time", "note"]].to_numpy().tolist() == [[None, ""], [2003, "fixed"]]
    assert rows(ml("cjs", dotted, p="~ time"), "p")["time"].tolist() == [2, 4, 5]


def test_cells_can_be_fixed_for_a_group_that_no_formula_names():
    fit = ml("cjs", DATA, fixed={"phi[sex=m, time=2001|2002]": 0.5})
    phi = np.where((ANIMALS["sex"] == "m").to_numpy()[:, None] & (np.arange(5) < 2), 0.5, estimate_of(fit))
    frame, p = DATA.to_frame(), estimate(fit, "p")
    apart = [zoo.loglik("cjs", zoo.read(frame[i::2]), phi=phi[i], p=p) for i in (0, 1)]
    assert fit.loglik == pytest.approx(sum(apart))


def estimate_of(fit):
    return rows(fit, "phi").query("note != 'fixed'")["estimate"].item()


@pytest.mark.parametrize(
    ("formula", "priors", "quantiles"),
    [
        ("~ 1", None, [0.025, 0.5, 0.975]),
        ("~ 1", {"phi": "Uniform(0.2, 0.6)"}, [0.21, 0.4, 0.59]),
        (
            "~ 1",
            {"phi": SimpleNamespace(distribution="Beta", parameters={"alpha": 2, "beta": 1})},
            np.sqrt([0.025, 0.5, 0.975]),
        ),
        ("~ 1", {"phi_coef[Intercept]": "Normal(1, 0.5)"}, expit([0.02, 1, 1.98])),
        ("~ time", None, [0.025, 0.5, 0.975]),
    ],
)
def test_without_information_the_posterior_is_the_prior(formula, priors, quantiles):
    fit = sample("cjs", histories("100"), phi=formula, p=0, priors=priors, draws=4000)
    for found in rows(fit, "phi")[["lower", "estimate", "upper"]].to_numpy():
        assert found == pytest.approx(quantiles, abs=0.02)


def test_priors_are_printed_with_their_keys():
    table = zoo.priors("cjs", DATA, phi="~ flood + (1 | time)", priors={"phi_coef[flood]": "StudentT(3, 0, 1)"})
    assert dict(zip(table["key"], table["prior"], strict=True)) == {
        "phi_coef[Intercept]": "Logistic(mu=0, s=1) at the covariates' means",
        "phi_coef[flood]": "StudentT(nu=3, mu=0, sigma=1)",
        "phi_sd[1 | time]": "HalfNormal(sigma=1)",
        "p": "Beta(alpha=1, beta=1)",
    }


def test_a_prior_on_a_slope_is_in_the_covariates_units():
    fit = sample("cjs", DATA, phi="~ `body mass`", priors={"phi_coef": "Normal(0.03, 0.0001)"})
    assert rows(fit, "phi_coef").loc[1, ["estimate", "sd"]].tolist() == pytest.approx([0.03, 0.0001], rel=0.1)
    assert logit(rows(fit, "phi")["estimate"]).diff().mean() == pytest.approx(0.03, rel=0.01)


def test_terms_that_others_determine_are_left_out_with_a_word():
    assert "left out: flood" in " ".join(ml("cjs", DATA, phi="~ time + flood").notes)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"phy": "~ 1"}, "Unknown parameter or option 'phy' for cjs. Did you mean 'phi'"),
        ({"phi": "~ Sex"}, "Unknown covariate 'Sex' in the formula for phi. Did you mean 'sex'"),
        ({"phi": "time"}, "begins with ~"),
        ({"phi": "~ time +"}, "Can't read the formula"),
        ({"phi": "~ 0"}, "no terms"),
        ({"phi": "~ (Time | sex)"}, "correlated"),
        ({"phi": "~ log(sex)"}, "Can't work out"),
        ({"phi": "~ log(flood)"}, "occasion 2001: log.flood. has no finite value"),
        ({"p": "~ flood"}, "occasion 2006: flood is missing"),
        ({"phi": 1.2}, "between 0 and 1"),
        ({"phi": [0.5, 0.5]}, "a list of 5"),
        ({"priors": {"phy": "Beta(1, 1)"}}, "Unknown prior 'phy'"),
        ({"priors": {"phi": "Betta(1, 1)"}}, "Unknown distribution 'Betta'"),
        ({"priors": {"phi": "Normal(0, 1)"}}, "outside 0 to 1"),
        ({"priors": {"phi": "Beta(1)"}}, "takes the numbers alpha, beta"),
        ({"priors": {"phi": "Beta(-1, 1)"}}, "above 0"),
        ({"priors": {"phi": "Beta(1, 1)"}, "phi": "~ Time"}, "Unknown prior 'phi'.*phi_coef"),
        ({"priors": {"phi": "Beta(1, 1)"}, "phi": 0.5}, "Unknown prior 'phi'"),
        ({"priors": "flat"}, "Unknown set of priors"),
        ({"priors": {"phi": "Beta(1, 1)"}, "method": "ml"}, "uses no priors"),
        ({"fixed": {"p[time=2001]": 0}}, "Unknown time '2001'"),
        ({"fixed": {"p": 0}}, "for example"),
        ({"fixed": {"p[time=2003]": 0}}, "history .*impossible"),
        ({"method": "mle"}, "Did you mean 'ml'"),
        ({"method": "ml", "draws": 100}, "no use"),
        ({"phi": 0.5, "p": 0.5}, "nothing to estimate"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.fit("cjs", DATA, **settings)


@pytest.mark.parametrize(
    ("column", "values", "message"),
    [
        ("mass", [1.0, np.nan, 2, 3], "row 2, history 101, occasion 1: mass is missing"),
        ("mass", ["1.5", "2.5", "3.5", "4g"], "also '4g'"),
        ("age", [1, 2, 3, 4], "another meaning"),
    ],
)
def test_unusable_covariates(column, values, message):
    data = zoo.Histories(caught=histories("110", "101", "111", "100").caught, covariates={column: values})
    with pytest.raises(zoo.DataError, match=message):
        zoo.build("cjs", data, phi=f"~ {column}")


@pytest.mark.parametrize("text", ["open('{}', 'w')", "I(open('{}', 'w'))", "__import__('pathlib').Path('{}').touch()"])
def test_text_is_never_run(text, tmp_path):
    code = text.format(tmp_path / "ran")
    for settings in ({"phi": f"~ {code}"}, {"phi": f"~ {{{code}}}"}, {"priors": {"phi": f"Beta({code}, 1)"}}):
        with pytest.raises(zoo.DataError):
            zoo.build("cjs", DATA, **settings)
    data = histories(*["110", "101", "111", "100"] * 2, freq=[40, 10, 40, 60] * 2, covariates={code: list("aaaabbbb")})
    assert rows(ml("cjs", data, phi=f"~ `{code}`"), "phi")[code].tolist() == ["a", "b"]
    assert not (tmp_path / "ran").exists()


def test_a_double_bar_gives_each_level_its_own_effects():
    data = histories("1101", "1011", "1110", "0110", covariates={"sex": ["f", "m", "f", "m"]})
    model = zoo.build("cjs", data, phi="~ (0 + sex || time)")
    assert list(model.coords["phi_sd_term"]) == ["f | time", "m | time"]
    values = {"phi_beta_1": [0.0], "phi_sigma": 1.0, "phi_sigma_2": 2.0, "phi_z": [1.0, 2, 3], "phi_z_2": [-1.0, 0, 1]}
    phi = model["phi"].eval({model[name]: value for name, value in values.items()}, mode=INTERPRETED)
    np.testing.assert_allclose(np.log(phi / (1 - phi)), [1, -2, 2, 0, 3, 2], atol=1e-12)
    with pytest.raises(zoo.DataError, match=r"write \|\|"):
        zoo.build("cjs", data, phi="~ (0 + sex | time)")
