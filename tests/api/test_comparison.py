"""QAICc, model averaging and predictions."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from helpers import ml, rows, sample
from scipy.special import expit, logit

import zoo
from zoo.inference import pooling, weights

MEANS = {"low": -1.0, "high": 0.8, "far": 5.0}
YEARS = pd.DataFrame({"time": range(2001, 2007), "flood": [0, 1, 1, 0, 0, 0], "rain": [3.0, 9, 7, 1, 4, 5]})


@pytest.fixture(scope="module")
def birds():
    rng = np.random.default_rng(0)
    known = pd.DataFrame({"sex": rng.choice(["f", "m"], 300), "mass": rng.integers(10, 31, 300)})
    return zoo.simulate(
        "cjs", phi=[0.7, 0.6, 0.6, 0.7, 0.7], p=0.7, releases=60, occasions=YEARS, covariates=known, seed=1
    )


@pytest.fixture(scope="module")
def fits(birds):
    return {name: ml("cjs", birds, phi=f"~ {name}") for name in ("1", "flood", "time", "sex")}


def test_qaicc_divides_the_deviance_and_nothing_else(fits, birds):
    table, n = zoo.compare(fits, c_hat=2.5), birds.m_array()["released"].sum()
    for name, fit in fits.items():
        k = fit.n_parameters
        assert table.loc[name, "qaicc"] == pytest.approx(-2 * fit.loglik / 2.5 + 2 * k + 2 * k * (k + 1) / (n - k - 1))
    assert table["delta"].tolist() == pytest.approx((table["qaicc"] - table["qaicc"].min()).tolist())
    under = zoo.compare(fits, c_hat=0.6)
    assert under["qaicc"].tolist() == pytest.approx(under["aicc"].tolist())
    assert "taken as 1" in under.verdict
    assert zoo.compare(fits, c_hat="auto")._c_hat == fits["time"].check().c_hat


@pytest.mark.parametrize("c_hat", [-1, np.nan, "big", True])
def test_a_c_hat_that_is_no_number_is_refused(fits, c_hat):
    with pytest.raises(zoo.DataError, match="c_hat can't be"):
        zoo.compare(fits, c_hat=c_hat)


def test_the_average_is_burnham_and_andersons_for_the_cells_that_exist(fits):
    table = zoo.compare(fits, c_hat=1.5)
    averaged = table.average()
    phi = averaged[averaged["parameter"] == "phi"]
    assert sorted(zip(phi["time"], phi["flood"], phi["sex"], strict=True)) == [
        (year, flood, sex) for year, flood in YEARS[["time", "flood"]][:-1].itertuples(index=False) for sex in "fm"
    ]
    own = {"1": 0, "flood": 1, "time": 2, "sex": 1}  # each fit's row for the males of 2003
    values, errors = (np.array([rows(fits[n], "phi")[c][own[n]] for n in table.index]) for c in ("estimate", "sd"))
    mean = table["weight"] @ values
    sd = np.sqrt(table["weight"] @ (1.5 * errors**2 + (values - mean) ** 2))
    found = phi.query("time == 2003 and sex == 'm'").iloc[0]
    assert found[["estimate", "sd"]].tolist() == pytest.approx([mean, sd])
    assert found["upper"] == pytest.approx(expit(logit(mean) + 1.959964 * sd / (mean * (1 - mean))))


def test_a_value_that_a_weighty_model_cannot_estimate_has_no_average():
    data = zoo.simulate("cjs", phi=[0.9, 0.5, 0.8], p=[0.4, 0.8, 0.6], occasions=4, releases=300, seed=1)
    averaged = zoo.compare({"full": ml("cjs", data, phi="~ time", p="~ time"), "one": ml("cjs", data)}).average()
    lost = averaged[averaged["estimate"].isna()]
    assert list(zip(lost["parameter"], lost["time"], strict=True)) == [("phi", 3), ("p", 4), ("survivorship", None)]
    assert lost["note"].str.contains("not estimable").all()


def test_posteriors_are_mixed_and_a_difference_within_its_error_is_said(birds):
    fits = {
        "constant": sample("cjs", birds),
        "rain": sample("cjs", birds, phi="~ rain"),
        "bad": sample("cjs", birds, p=0.3),
    }
    table = zoo.compare(fits)
    assert table["note"].str.contains("within its error").tolist() == [False, True, False]
    assert f"can't tell it from {table.index[1]}:" in table.verdict
    found = table.average().query("parameter == 'phi' and time == 2002").iloc[0]
    draws = fits["constant"].idata.posterior["phi"], fits["rain"].idata.posterior["phi"][..., 1]
    for column, share in (("lower", 0.025), ("estimate", 0.5), ("upper", 0.975)):
        below = [float((each <= found[column]).mean()) for each in draws]
        assert table["weight"][["constant", "rain"]] @ below == pytest.approx(share, abs=0.001)
    stacked = zoo.compare(fits, weights="stacking", by="loo")
    assert (stacked["weight"].sum(), stacked["weight"]["bad"]) == pytest.approx((1, 0), abs=0.05)
    assert "stacking" in stacked.verdict
    assert type(table.round(1)) is pd.DataFrame
    with pytest.raises(zoo.DataError, match="method='ml'"):
        zoo.compare(fits, c_hat=2)

    coefficients = fits["rain"].idata.posterior["phi_coef"].to_numpy().reshape(-1, 2)
    new = fits["rain"].predict("phi", rain=[2, 12])
    limits = np.quantile(expit(coefficients @ [[1, 1], [2, 12]]), [0.025, 0.5, 0.975], axis=0, method="inverted_cdf")
    np.testing.assert_allclose(new[["lower", "estimate", "upper"]].T, limits, rtol=1e-9)
    assert new["note"].tolist() == ["", "outside the data"]


@pytest.mark.parametrize(
    "formula", ["~ 1", "~ sex * time", "~ scale(mass) * sex + rain", "~ log(mass) + I(mass ** 2)", "~ C(flood) + sex"]
)
def test_predictions_at_the_datas_own_values_are_the_summarys(birds, formula):
    fit = ml("cjs", birds, phi=formula, starts=1)
    fitted = rows(fit, "phi")
    predicted = fit.predict(
        "phi", fitted[[name for name in ("sex", "time", "mass", "rain", "flood") if name in formula]]
    )
    for column in ("estimate", "sd", "lower", "upper"):
        np.testing.assert_allclose(predicted[column], fitted[column], rtol=1e-5)


def test_what_is_not_given_takes_every_level_or_its_mean(birds):
    fit = ml("cjs", birds, phi="~ sex + mass + rain")
    table, beta = fit.predict("phi", rain=[2, 4]), rows(fit, "phi_coef").set_index("term")["estimate"]
    assert table[["rain", "sex"]].to_numpy().tolist() == [[2, "f"], [2, "m"], [4, "f"], [4, "m"]]
    eta = beta["Intercept"] + beta["sex[m]"] + beta["mass"] * birds.covariates["mass"].mean() + 4 * beta["rain"]
    assert table["estimate"][3] == pytest.approx(expit(eta))


def test_a_prediction_that_the_design_cannot_give_is_marked(birds):
    table = ml("cjs", birds, phi="~ time + flood").predict("phi", time=2001, flood=[0, 1])
    assert table["estimate"].isna().tolist() == [False, True]
    assert table["note"].tolist() == ["", "not estimable"]


@pytest.mark.parametrize(
    ("parameter", "given", "message"),
    [
        ("phy", {}, "Did you mean 'phi'"),
        ("phi", {"rain": 1}, "Unknown covariate 'rain'"),
        ("phi", {"sex": "x"}, "Unknown sex 'x'"),
        ("phi", {"mass": "heavy"}, "must be a number"),
        ("phi", {"mass": -1}, "no value for log"),
        ("phi", {"mass": []}, "0 predictions"),
        ("p", {}, "is fixed"),
    ],
)
def test_a_prediction_that_cannot_be_made_is_refused(birds, parameter, given, message):
    with pytest.raises(zoo.DataError, match=message):
        ml("cjs", birds, phi="~ sex + log(mass)", p=0.7, starts=1).predict(parameter, **given)


def test_a_list_of_fits_is_named_by_its_formulas(fits, birds):
    others = [ml("cjs", birds, phi="~sex *  Time", p=0.7), ml("cjs", birds, fixed={"p[time=2002]": 0.5}), fits["1"]]
    table = zoo.compare([fits["1"], fits["time"], *others])
    assert set(table.index) == {
        "phi(.) p(.) #1",
        "phi(.) p(.) #2",
        "phi(time) p(.)",
        "phi(sex * Time) p(0.7)",
        "phi(.) p(.) fixed={p[time=2002]: 0.5}",
    }
    assert table.fits["phi(time) p(.)"] is fits["time"]
    with pytest.raises(zoo.DataError, match="a list of fits"):
        zoo.compare([])


def test_a_terms_weight_is_that_of_the_models_that_have_it(fits, birds):
    more = {"both": ml("cjs", birds, phi="~ sex * flood"), "swapped": ml("cjs", birds, phi="~ flood:sex", p="~ sex")}
    table = zoo.compare(fits | more)
    terms, weight = table.term_weights().set_index(["parameter", "term"]), table["weight"]
    assert terms["weight"].to_dict() == pytest.approx(
        {
            ("phi", "flood"): weight["flood"] + weight["both"],
            ("phi", "sex"): weight["sex"] + weight["both"],
            ("phi", "time"): weight["time"],
            ("phi", "sex:flood"): weight["both"] + weight["swapped"],
            ("p", "sex"): weight["swapped"],
        }
    )
    assert terms.loc[("phi", "sex"), "models"] == 2
    assert zoo.compare([fits["1"]]).term_weights().empty


def test_stacking_weights_are_arvizs():
    rng = np.random.default_rng(0)
    loglik = {
        name: -((rng.normal(mean, 0.01, (2, 200, 1)) - np.linspace(-2, 2, 50)) ** 2) for name, mean in MEANS.items()
    }
    trees = {
        n: az.from_dict({"posterior": {"x": each[..., 0]}, "log_likelihood": {"y": each}}) for n, each in loglik.items()
    }
    scores = {name: az.loo(tree, pointwise=True) for name, tree in trees.items()}
    theirs = az.compare(scores, method="stacking", round_to="none")["weight"][list(MEANS)]
    ours = weights.stacking(np.column_stack([each.elpd_i for each in scores.values()]), np.ones(50))
    assert ours == pytest.approx(theirs.to_numpy(), abs=0.01)


def test_stacking_needs_nuts(fits):
    with pytest.raises(zoo.DataError, match="by NUTS"):
        zoo.compare(fits, weights="stacking")
    with pytest.raises(zoo.DataError, match="Did you mean 'stacking'"):
        zoo.compare(fits, weights="stack")


def test_lopsided_limits_are_averaged_as_they_are():
    surveys = zoo.Surveys(day=np.array([10]), gear=("trap",), seen=np.array([200]), tagged=np.array([2]))
    fit = ml("petersen", surveys, released=100)
    numbers = ["estimate", "sd", "lower", "upper"]
    np.testing.assert_allclose(zoo.compare([fit]).average()[numbers], fit.summary()[numbers])

    # Two normals that are far apart: each limit is in one of them, where its own tail is twice 2.5%.
    apart = np.array([[100, np.nan, 100 - 1.959964, 100 + 2 * 1.959964], [200, np.nan, 190, 200 + 3 * 1.959964]])
    pooled = pooling.of_estimates(apart, np.array([0.5, 0.5]), 1)
    assert [pooled.estimate, pooled.lower, pooled.upper] == pytest.approx([150, 100 - 1.644854, 200 + 3 * 1.644854])
