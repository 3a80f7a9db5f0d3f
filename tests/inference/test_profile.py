"""Profile limits: against closed forms, and against fits with the value fixed at them."""

import numpy as np
import pytest
from helpers import histories, ml, rows, sample
from scipy import optimize, stats
from scipy.special import expit, logit

import zoo
from zoo.cli import main
from zoo.inference.surface import Reference

DROP = stats.chi2.ppf(0.95, 1) / 2
FAILED_REMOVAL = {"100": 31, "010": 35, "001": 33}


@pytest.fixture(scope="module")
def birds():
    return ml("cjs", zoo.example("cjs"), phi="~ Time")


def test_a_rate_with_no_failures_has_the_binomials_limit():
    p = rows(ml("cjs", histories("11", freq=[25]), phi=1), "p").iloc[0]
    assert (p["note"], p["upper"]) == ("on a boundary", 1)
    assert p["lower"] == pytest.approx(np.exp(-DROP / 25), rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_every_limit_from_a_profile_is_where_the_refitted_likelihood_has_dropped(seed):
    data = zoo.simulate("cjs", phi=[0.8, 1, 0.8, 1, 0.9], p=0.5, occasions=6, releases=15, seed=seed)
    fit = ml("cjs", data, phi="~ time")
    phi = rows(fit, "phi")
    marked = phi[phi["note"] != ""]
    assert len(marked)
    np.testing.assert_allclose(fit.profile("phi").loc[marked.index, "lower"], marked["lower"], rtol=1e-3)
    for time, lower in zip(marked["time"], marked["lower"], strict=True):
        held = ml("cjs", data, phi="~ time", fixed={f"phi[time={time}]": lower})
        assert fit.loglik - held.loglik == pytest.approx(DROP, abs=0.01)


def test_a_share_on_its_boundary_has_the_limit_of_the_refitted_likelihood():
    data = zoo.simulate("popan", N=300, phi=0.8, p=0.4, entry=[0.7, 0.15, 0, 0.15, 0], occasions=5, seed=2)
    fit = ml("popan", data)
    entry, births = rows(fit, "entry").query("note == 'on a boundary'"), rows(fit, "births").set_index("time")
    assert len(entry)
    for time, upper in zip(entry["time"], entry["upper"], strict=True):
        held = ml("popan", data, fixed={f"entry[time={time}]": upper})
        assert fit.loglik - held.loglik == pytest.approx(DROP, abs=0.01)
        assert births.loc[time, "upper"] == pytest.approx(
            rows(held, "births").set_index("time")["estimate"][time], rel=0.05
        )
    assert not np.signbit(births["lower"]).any()


@pytest.mark.parametrize(("model", "tolerance"), [("closed", 0.01), ("popan", 0.25)])
def test_the_profile_of_n_agrees_with_fits_at_its_limits(model, tolerance):
    """popan's N is derived, and its profile is that of the full likelihood only nearly."""
    data = zoo.simulate(model, N=300, p=0.3, occasions=5, seed=1, **({"phi": 0.8} if model == "popan" else {}))
    fit = ml(model, data)
    found = fit.profile("N")
    assert found.columns.equals(fit.summary().columns)
    size = found["estimate"].item()
    highest = max(ml(model, data, N=size + shift, starts=1).loglik for shift in (-2, -1, 0))
    for limit in found[["lower", "upper"]].iloc[0]:
        assert highest - ml(model, data, N=limit, starts=1).loglik == pytest.approx(DROP, abs=tolerance)


@pytest.mark.parametrize("conditional", [False, True])
def test_catches_that_do_not_fall_give_only_a_lower_limit(conditional):
    data = histories(*FAILED_REMOVAL, freq=list(FAILED_REMOVAL.values()))
    fit = ml("closed", data, c=0, conditional=conditional)
    size = rows(fit, "N").iloc[0]
    assert np.isnan(size["estimate"])
    assert "no finite estimate" in size["note"]
    assert size["upper"] == np.inf

    def given_seen(p):
        return (35 + 2 * 33) * np.log1p(-p) + 99 * np.log(p / (1 - (1 - p) ** 3))

    p = optimize.brentq(lambda p: 99 * np.log(1 / 3) - given_seen(p) - DROP, 0.01, 0.9)
    assert size["lower"] == pytest.approx(99 / (1 - (1 - p) ** 3) if conditional else 193, abs=0.5)
    assert "no finite estimate of N" in fit.check()["Identifiability"].message


def test_a_coefficients_profile_is_near_walds_where_the_data_are_many(birds):
    profiled, wald = birds.profile("phi_coef"), rows(birds, "phi_coef")
    for side in ("lower", "upper"):
        assert ((profiled[side] - wald[side]).abs() / wald["sd"]).between(1e-4, 0.2).all()
    assert birds.profile()["parameter"].unique().tolist() == ["phi", "p"]
    with pytest.raises(zoo.DataError, match="Did you mean 'phi'"):
        birds.profile("Phi")


def test_the_covariance_gives_the_standard_errors_by_either_method(birds):
    matrix = birds.vcov()
    assert matrix.index.tolist() == matrix.columns.tolist()
    assert set(matrix) == {"phi_coef[Intercept]", "phi_coef[Time]", "p_coef[Intercept]"}
    phi, p = rows(birds, "phi").iloc[3], rows(birds, "p").iloc[0]
    slopes = matrix.filter(like="phi").filter(like="phi", axis=0).to_numpy()
    assert np.sqrt([1, 3] @ slopes @ [1, 3]) == pytest.approx((logit(phi["upper"]) - logit(phi["estimate"])) / 1.959964)
    assert matrix.loc[("p_coef[Intercept]",) * 2] ** 0.5 == pytest.approx(p["sd"] / p["estimate"] / (1 - p["estimate"]))

    sampled = sample("cjs", zoo.example("cjs"), phi="~ Time")
    scale = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    np.testing.assert_allclose(sampled.vcov() / scale, matrix / scale, atol=0.15)
    with pytest.raises(zoo.DataError, match="method='ml'"):
        sampled.profile("phi")


def test_the_commands_print_and_write_the_same(birds, tmp_path, monkeypatch, capsys):
    birds.save(tmp_path / "fit.nc")
    for words in (["profile", str(tmp_path), "p"], ["vcov", str(tmp_path), "--out", str(tmp_path / "v.csv")]):
        monkeypatch.setattr("sys.argv", ["zoo", *words])
        with pytest.raises(SystemExit, match="0"):
            main()
    assert f"{birds.profile('p')['lower'].item():.4g}" in capsys.readouterr().out
    written = np.loadtxt(tmp_path / "v.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    np.testing.assert_allclose(written, birds.vcov(), rtol=1e-5)


def test_a_regressions_three_kinds_of_limit_are_all_students():
    reference, t = Reference(n=8, df=4), stats.t.ppf(0.975, 4)
    assert reference.quantile * reference.inflation == pytest.approx(t * np.sqrt(2))
    errors = reference.errors(np.random.default_rng(0), 200_000, 1)
    assert np.quantile(errors, 0.975) == pytest.approx(t * np.sqrt(2), rel=0.02)
    y = np.random.default_rng(0).normal(size=8)
    limit = stats.t.interval(0.95, 7, y.mean(), stats.sem(y))[1]
    assert 8 * np.log(np.sqrt(np.mean((y - limit) ** 2)) / y.std()) == pytest.approx(Reference(n=8, df=7).drop)


def test_a_product_of_rates_near_1_reaches_its_profile_limits():
    fit = ml("cjs", zoo.simulate("cjs", phi=0.9, p=0.5, occasions=6, releases=15, seed=2), phi="~ time")
    shown, profiled = rows(fit, "survivorship").iloc[0], fit.profile("survivorship").iloc[0]
    assert shown["note"] == "widened for a boundary"
    assert shown["lower"] <= profiled["lower"] < 0.9**5 < profiled["upper"] == pytest.approx(shown["upper"], rel=1e-3)


@pytest.mark.parametrize("unit", [1, 0.001])
def test_a_coefficient_that_is_infinite_has_a_limit_on_its_other_side(unit):
    data = histories("11", "10", "11", freq=[12, 8, 15], covariates={"dose": [0, 0, unit]})
    fit = ml("cjs", data, phi="~ dose", p=1)
    slope = rows(fit, "phi_coef").iloc[1]
    assert (slope["note"], slope["upper"]) == ("on a boundary", np.inf)

    def deviance(intercept):
        rates = expit([intercept, -intercept, intercept + unit * slope["lower"]])
        return -np.log(rates) @ [12, 8, 15]

    assert fit.loglik + optimize.minimize_scalar(deviance).fun == pytest.approx(DROP, abs=0.01)
    assert fit.profile("phi_coef")["lower"][1] == slope["lower"]


def test_a_bent_ridge_gets_profile_limits_though_no_standard_error_is_large():
    truth = {"start": 300, "recruits": 60, "phi": 0.8, "p": 0.4, "emigrate": 0.2, "stay_away": 0.5, "sessions": 5}
    data = zoo.simulate("robust", seed=4, **truth)
    fit = ml("robust", data, starts=1)
    phi = rows(fit, "phi").iloc[0]
    assert phi["note"] == "profile limits"
    assert phi["upper"] > phi["estimate"] + 4 * phi["sd"]
    assert fit.loglik - ml("robust", data, phi=phi["upper"], starts=1).loglik == pytest.approx(DROP, abs=0.01)


def test_the_dippers_keep_walds_limits(dipper):
    fit = ml("cjs", dipper, phi="~ time", p="~ time")
    assert set(fit.summary()["note"]) == {"", "not estimable"}
