import json
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import ml

import zoo
from zoo.cli import main
from zoo.modelling.registry import lookup
from zoo.studies import scenarios
from zoo.studies.truth import true_values

BIRDS = {"phi": 0.8, "p": 0.6, "releases": 40, "occasions": 4}


def study(simulate="cjs", **given):
    return zoo.study(simulate, **{"truth": BIRDS, "replicates": 3, "seed": 1, "workers": 1, "progress": False, **given})


def first_capture_share(data):
    """An estimator that costs nothing."""
    return pd.DataFrame({"parameter": ["p"], "estimate": [data.caught[:, 1].mean()]})


def scripted(rows):
    """A function that gives these rows of a summary in turn, or raises them."""
    script = iter(rows)

    def estimator(data):
        if isinstance(row := next(script), Exception):
            raise row
        return pd.DataFrame([["phi", *row]], columns=["parameter", "estimate", "sd", "lower", "upper", "note"])

    return estimator


def test_a_replicate_is_what_simulate_and_fit_give():
    truth = {"N": 300, "phi": [0.9, 0.7, 0.8], "p": 0.6, "occasions": 4}
    result = study("popan", truth=truth, fit={"yearly": {"phi": "~ time"}}, replicates=1)
    simulating, fitting = scenarios.scenarios(truth, None)[0].seeds(1, 1)
    data = zoo.simulate("popan", **truth, seed=simulating)
    fit = ml("popan", data, phi="~ time", seed=fitting)
    expected, found = fit.summary().query("parameter != 'phi_coef'"), result.estimates()
    assert found["parameter"].tolist() == expected["parameter"].tolist()
    np.testing.assert_allclose(found["estimate"], expected["estimate"], rtol=1e-9)
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.1)  # those of derived quantities are simulated
    assert result.fits()["criterion"].item() == pytest.approx(fit.aicc)
    by_name = found.groupby("parameter")["truth"].agg(list)
    assert by_name["phi"] == truth["phi"]
    assert by_name["N"] == [300]
    assert by_name["abundance"] == data.truth["abundance"].tolist()
    assert by_name["births"] == data.truth["births"].tolist()


def test_the_figures_and_counts_by_hand():
    rows = [
        (0.7, 0.1, 0.5, 0.9, ""),
        (0.9, 0.03, 0.85, 0.95, ""),
        (1.0, np.nan, np.nan, np.nan, "on a boundary"),
        (0.6, 0.2, 0.2, 0.9, "NOT CONVERGED"),
        (0.123, np.nan, np.nan, np.nan, "not estimable"),
        (np.inf, np.nan, 0.3, np.inf, ""),
        ZeroDivisionError("no fish"),
    ]
    with pytest.warns(zoo.FitWarning, match="1 of 7 fits failed.*ZeroDivisionError: no fish"):
        result = study(fit={"mine": scripted(rows)}, replicates=7)
    row, errors = result.summary().iloc[0], np.array([-0.1, 0.1, 0.2, -0.2])
    expected = {
        **{"truth": 0.8, "mean": 0.8, "bias": 0, "bias_mcse": errors.std(ddof=1) / 2, "rmse": np.sqrt(0.025)},
        "rmse_mcse": (errors**2).std(ddof=1) / 2 / (2 * np.sqrt(0.025)),
        **{"mean_se": 0.11, "relative_se": (1 / 7 + 1 / 30 + 1 / 3) / 3},
        **{"coverage": 3 / 4, "coverage_mcse": np.sqrt(3 / 16 / 4), "replicates": 7, "used": 4, "intervals": 4},
        **{"failed": 1, "no_estimate": 2, "boundary": 1, "unconverged": 1},
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert result.summary(only_ok=True).iloc[0][["used", "rmse"]].tolist() == pytest.approx([2, 0.1])
    assert result.fits()["status"].tolist() == ["ok", "ok", "boundary", "unconverged", "ok", "ok", "failed"]
    assert all(f"1 of 7 fits {words}" in str(result) for words in ("failed", "did not converge", "have an estimate on"))


def test_sparse_data_fail_or_reach_a_boundary_and_are_counted():
    with pytest.warns(zoo.FitWarning, match="failed"):
        result = study("popan", truth={"phi": 0.3, "p": 0.25, "occasions": 3}, grid={"N": [3, 60]}, replicates=10)
    table, fits = result.summary().query("parameter == 'p'"), result.fits()
    assert len(fits) == 20
    assert (table["used"] + table["failed"] + table["no_estimate"] == 10).all()
    assert table["failed"].iloc[0] > 0
    assert table["boundary"].iloc[1] > 0
    assert (fits["message"][fits["status"] == "failed"] != "").all()


def test_a_fit_that_always_fails_still_has_a_row():
    with pytest.warns(zoo.FitWarning):
        result = study(fit={"broken": lambda data: 1})
    assert result.summary()[["fit", "failed", "used"]].to_numpy().tolist() == [["broken", 3, 0]]
    assert "must return a DataFrame" in str(result)
    with pytest.raises(zoo.DataError, match="no estimates"):
        result.plot()


def test_the_true_model_is_chosen_and_other_likelihoods_do_not_compete():
    result = study(
        truth={"p": 0.7, "releases": 300, "occasions": 4},
        grid={"phi": [0.7, [0.9, 0.4, 0.9]]},
        fit={"constant": {}, "yearly": {"phi": "~ time"}, "batch": {}},
        parameters=["phi"],
        replicates=12,
    )
    chosen = result.selection().pivot(index="phi", columns="fit", values="chosen")
    assert set(chosen) == {"constant", "yearly"}
    assert chosen.loc["[0.9, 0.4, 0.9]", "yearly"] == 1
    assert chosen.loc[0.7, "constant"] > 0.5
    constant = result.summary().query("fit == 'constant'")
    assert constant["truth"].isna().tolist() == [False, True]  # a rate that varies has no one true value
    figure = result.plot(["phi[time=2]"])
    assert [ax.get_ylabel() for ax in figure.axes][1:] == [
        "RMSE",
        "Relative SE",
        "Coverage of 95% intervals",
        "Share chosen",
    ]
    drawn = figure.axes[1].containers[1][0].get_ydata()
    np.testing.assert_allclose(np.array(drawn, float), result.summary().query("label == 'time=2'")["rmse"])


def test_fits_that_use_different_parts_of_the_data_do_not_compete():
    truth = {"N": 200, "p": 0.3, "p_antenna": 0.5, "marked": 0.3, "occasions": 3}
    fits = {"E1": {"estimator": "E1", "conditional": True}, "E3": {}, "E3 by day": {"p": "~ time"}}
    assert study("closed", truth=truth, fit=fits, replicates=2).selection()["fit"].tolist() == ["E3", "E3 by day"]


@pytest.mark.filterwarnings("ignore:.*NOT CONVERGED")
def test_nuts_gives_ranks_and_waic():
    control = {"chains": 2, "draws": 300, "tune": 200}
    result = study(fit={"a": control, "b": {**control, "p": "~ time"}}, method="nuts", replicates=2)
    simulating, fitting = scenarios.scenarios(BIRDS, None)[0].seeds(1, 1)
    fit = zoo.fit("cjs", zoo.simulate("cjs", **BIRDS, seed=simulating), seed=fitting, progress=False, **control)
    phi = result.estimates().iloc[0]
    assert phi["rank"] == pytest.approx((fit.idata.posterior["phi"] < 0.8).mean().item(), abs=1 / 300)
    assert result.fits()["criterion"][0] == pytest.approx(zoo.compare({"a": fit})["waic"].item())
    assert result.selection()["by"].tolist() == ["waic"] * 2


def test_a_setting_can_follow_the_design():
    truth = {"N": 1000, "seen": 400, "days": [10]}
    fit = {"petersen": {"released": "$released"}}
    result = study("petersen", truth=truth, grid={"released": [50, 400]}, fit=fit, parameters=["N"], replicates=10)
    table = result.summary()
    assert (table["bias"].abs() < 4 * table["bias_mcse"]).all()
    assert table["relative_se"].tolist() == pytest.approx([np.sqrt(0.95 / 20), np.sqrt(0.6 / 160)], rel=0.25)


def test_true_values_follow_the_labels():
    data = zoo.simulate("cjs", phi=[0.5, 0.6, 0.7], p=[0.1, 0.2, 0.3], occasions=range(2001, 2005), seed=1)

    def found(name, data=data, **labels):
        return true_values(data, name, pd.DataFrame(labels, dtype=object)).tolist()

    assert found("phi", time=[2003, 2001]) == [0.7, 0.5]
    assert found("p", time=[2002, 2004, 2004], group=["m", "m", "f"]) == [0.1, 0.3, 0.3]
    assert np.isnan(found("phi", age=[0, 1, 2])).all()
    assert np.isnan(found("phi", time=[2002, 2003])).all()  # the start of an interval, or its end?
    assert np.isnan(found("nothing", time=[2001])).all()
    tabled = replace(data, truth={"p": pd.DataFrame({"group": ["f", "m"], "p": [0.2, 0.4]}), "phi": {"m": 0.1, "f": 0}})
    assert found("p", tabled, time=[2002, 2002], group=["m", "f"]) == [0.4, 0.2]
    assert found("phi", tabled, group=["f", "m"]) == [0, 0.1]


def test_true_rates_may_be_listed_more_finely_than_they_are_fitted():
    cells = pd.DataFrame({"sex": ["f", "f", "m", "m"], "size": ["S", "L", "S", "L"]})
    truth = {"phi": 0.1, "phi_by_label": cells.assign(phi=[0.5, 0.5, 0.6, 0.7]), "N": cells.assign(N=10)}
    data, by_sex = replace(zoo.example("cjs"), truth=truth), pd.DataFrame({"sex": ["f", "m"]})
    np.testing.assert_array_equal(true_values(data, "phi", by_sex), [0.5, np.nan])
    np.testing.assert_array_equal(true_values(data, "phi", cells), [0.5, 0.5, 0.6, 0.7])
    assert np.isnan(true_values(data, "N", by_sex)).all()


def test_true_values_by_state():
    truth = {"phi": [0.5, 0.6, 0.7], "growth": [0.3, 0.4], "p": np.arange(1, 13).reshape(4, 3) / 20}
    data = zoo.simulate("multistate", start=[50] * 3, **truth, occasions=4, states=["S", "M", "L"], seed=1)

    def found(name, **labels):
        return true_values(data, name, pd.DataFrame(labels, dtype=object)).tolist()

    assert found("phi", state=["L", "S"], time=[1, 2]) == [0.7, 0.5]
    assert np.isnan(found("phi", time=[1, 2, 3])).all()  # three states, not three intervals
    assert found("growth", state=["M", "S"]) == [0.4, 0.3]
    assert found("p", state=["M", "L"], time=[2, 4]) == [0.25, 0.6]
    census = data.truth["abundance"].query("state == 'L' and time == 3")["abundance"].tolist()
    assert found("abundance", state=["L"], time=[3]) == census


def test_a_study_grows_without_repeating_or_changing_anything(tmp_path):
    calls = []

    def counted(data):
        calls.append(1)
        return first_capture_share(data)

    def run(grid, **more):
        return study(truth={"phi": 0.8}, grid={"p": grid}, **{"fit": {"a": counted}, "out": tmp_path, **more})

    small = run([0.5], seed=None)
    large = run([0.3, 0.5], replicates=5, seed=None, fit={"a": counted, "b": first_capture_share})
    assert len(calls) == 10
    assert large.seed == small.seed
    kept = large.estimates().query("p == 0.5 and fit == 'a' and replicate <= 3").reset_index(drop=True)
    pd.testing.assert_frame_equal(kept, small.estimates())
    afresh = run([0.3, 0.5], replicates=5, seed=small.seed, fit={"a": counted, "b": first_capture_share}, out=None)
    pd.testing.assert_frame_equal(large.estimates(), afresh.estimates(), check_exact=True)
    assert large.estimates()["estimate"].nunique() > 5


def test_a_line_cut_short_is_run_again(tmp_path):
    whole = study(fit=first_capture_share, out=tmp_path)
    file = tmp_path / "replicates.jsonl"
    file.write_bytes(file.read_bytes()[:-20])
    for _ in range(2):
        pd.testing.assert_frame_equal(study(fit=first_capture_share, out=tmp_path).estimates(), whole.estimates())
    assert len(file.read_text().splitlines()) == 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 2}, "seed was 1, and is now 2"),
        ({"truth": {**BIRDS, "p": 0.5}}, "truth was"),
        ({"fit": {"cjs": {"phi": "~ time"}}}, "the fit 'cjs' was"),
        ({"parameters": ["phi"]}, "parameters was"),
    ],
)
def test_another_study_is_never_mixed_in(tmp_path, change, message):
    study(out=tmp_path, replicates=1)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(zoo.DataError, match=message):
        study(out=tmp_path, **change)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_folder_of_other_things_is_left_alone(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(zoo.DataError, match="holds other files"):
        study(out=tmp_path)
    with pytest.raises(zoo.DataError, match="Can't use .* as a study's folder"):
        study(out=tmp_path / "summary.csv")
    (tmp_path / "study.json").write_text(json.dumps({"format": 2, "fit": {}}))
    with pytest.raises(zoo.DataError, match="Upgrade"):
        study(out=tmp_path)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"simulate": "cjz"}, "Did you mean 'cjs'"),
        ({"truth": {"phi": 0.8}}, "give a value for p"),
        ({"truth": {**BIRDS, "release": 5}}, "Did you mean 'releases'"),
        ({"truth": {"phi": 0.8}, "grid": {"p": [0.5, 1.5]}}, "Can't simulate p=1.5: p must be"),
        ({"grid": {"p": [0.5]}}, "p is in both"),
        ({"grid": {"removal": 0.1}}, "Give a list"),
        ({"grid": {"removal": []}}, "Give a list"),
        ({"grid": {"removal": [0, 0.0]}}, "twice"),
        ({"fit": {"phi": "~ time"}}, r"\[fit.mine\]"),
        ({"fit": {"a": {"phy": "~ time"}}}, "In the fit 'a'.*Did you mean 'phi'"),
        ({"fit": {"a": {"phi": "~ tiem"}}}, "Can't fit 'a'.*'tiem'"),
        ({"fit": {"a": {"phi": "$phy"}}}, r"Did you mean '\$phi'"),
        ({"fit": {"a": {"draws": 100}}}, "draws has no use"),
        ({"fit": {"a": {"phi": 0.8, "p": 0.6}}}, "nothing to estimate"),
        ({"fit": {"huggins": {"phi": "~ time"}}}, "can't take these settings"),
        ({"fit": "movement"}, "needs Telemetry"),
        ({"simulate": lookup("cjs").simulate}, "must name the models"),
        ({"method": "mcmc"}, "Unknown method"),
        ({"parameters": ["N"]}, "Unknown parameter 'N'"),
        ({"replicates": 0}, "replicates must be"),
        ({"workers": 0}, "workers must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_a_mistake_in_the_plan_stops_it_before_it_starts(tmp_path, mistake, message):
    with pytest.raises(zoo.DataError, match=message):
        study(**mistake, out=tmp_path / "study")
    assert not (tmp_path / "study").exists()


PLAN = """
simulate = "cjs"
replicates = 3
seed = 1
[truth]
phi = 0.8
p = 0.6
occasions = 4
[grid]
releases = [40, 80]
[fit.constant]
[fit."=yearly $"]
phi = "~ time"
"""


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    def run(text, *flags):
        (tmp_path / "plan.toml").write_text(text)
        monkeypatch.setattr(sys, "argv", ["zoo", "study", str(tmp_path / "plan.toml"), "--workers", "1", *flags])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run


def test_the_command_prints_and_writes_what_the_function_gives(command, tmp_path):
    status, printed, bar = command(PLAN)
    assert status == 0
    assert "Data simulated from cjs" in printed
    assert "6/6" in bar
    written = pd.read_csv(tmp_path / "plan-results" / "summary.csv", skiprows=1)
    same = written.query("releases == 40 and fit == 'constant'")
    np.testing.assert_allclose(same["rmse"], study().summary()["rmse"], rtol=1e-12)
    assert set(written["fit"]) == {"constant", "'=yearly $"}  # a spreadsheet won't run it
    assert (tmp_path / "plan-results" / "study.png").read_bytes().startswith(b"\x89PNG")
    assert command(PLAN, "--replicates", "4")[0] == 0
    assert len((tmp_path / "plan-results" / "replicates.jsonl").read_text().splitlines()) == 16


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("simulate = cjs", "line 1"),
        ("replicates = 3", "naming the model"),
        (PLAN.replace("replicates", "replicate"), "Did you mean 'replicates'"),
        (PLAN.replace("phi = 0.8", "phi = 8"), "plan.toml: Can't simulate releases=40: phi must be"),
        ('out = "elsewhere"' + PLAN, "--out"),
    ],
)
def test_a_bad_file_gets_a_plain_message(command, text, message):
    status, _, error = command(text)
    assert status == 2
    assert message in error
