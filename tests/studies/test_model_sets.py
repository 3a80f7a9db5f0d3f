import json
import pickle
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from typer.testing import CliRunner

import zoo
import zoo.cli.ranking
from zoo.cli.app import app
from zoo.modelling.registry import lookup
from zoo.studies import model_sets
from zoo.studies.combinations import combinations, fingerprint

ML = {"method": "ml", "progress": False}
LISTS = {"phi": ["~ 1", "~ time"], "p": ["~ 1", "~ Time"]}


@pytest.fixture(scope="module")
def birds():
    return zoo.simulate("cjs", phi=[0.4, 0.9, 0.6], p=0.7, releases=100, occasions=4, seed=1)


@pytest.fixture(scope="module")
def four(birds):
    return zoo.fit_all("cjs", birds, **LISTS, **ML, workers=1)


@pytest.fixture
def fitted(monkeypatch):
    """The settings of the models that were fitted, in order."""
    seen, fit = [], model_sets.calls.fit
    monkeypatch.setattr(model_sets.calls, "fit", lambda *args, **given: seen.append(given) or fit(*args, **given))
    return seen


def test_the_table_is_that_of_the_same_models_fitted_one_by_one(birds, four):
    alone = [zoo.fit("cjs", birds, phi=phi, p=p, method="ml") for phi in LISTS["phi"] for p in LISTS["p"]]
    pd.testing.assert_frame_equal(pd.DataFrame(four), pd.DataFrame(zoo.compare(alone)))
    assert set(four.index) == {"phi(.) p(.)", "phi(.) p(Time)", "phi(time) p(.)", "phi(time) p(Time)"}
    assert list(four.fits) == list(four.index) and four.index[0] == "phi(time) p(.)"
    assert [fit.aicc for fit in four.fits.values()] == four["aicc"].tolist()


def test_a_failure_is_a_row_with_its_reason_and_spoils_nothing(birds, tmp_path):
    with pytest.warns(zoo.FitWarning, match="2 of the 4 models"):
        table = zoo.fit_all("cjs", birds, phi=["~ <b>", "~ 1", "~ mass", "~ time"], **ML)
    assert list(table.index) == ["phi(time) p(.)", "phi(.) p(.)", "phi(<b>) p(.)", "phi(mass) p(.)"]
    assert table["note"].iloc[3].startswith("FAILED") and "mass" in table["note"].iloc[3]
    assert table["aicc"].isna().tolist() == [False, False, True, True] and table["weight"].sum() == pytest.approx(1)
    assert len(table.fits) == 2 and "2 of the 4 models have no rank" in table.verdict
    assert table.average()["estimate"].notna().all() and table.term_weights()["models"].tolist() == [1]
    for shown in (repr(table), table._repr_html_(), table.report(tmp_path / "set.html").read_text()):
        assert "FAILED" in shown and "phi(mass) p(.)" in shown
    assert "<b>)" not in (tmp_path / "set.html").read_text()
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)


def test_a_model_of_another_likelihood_is_kept_but_not_ranked():
    data = zoo.simulate("jstl", N=200, phi=0.8, p=0.6, retention=0.8, occasions=4, seed=1)
    with pytest.warns(zoo.FitWarning, match="NOT RANKED"):
        table = zoo.fit_all("jstl", data, conditional=[True, False], **ML)
    assert [name.split()[-1] for name in table.fits] == ["conditional=True", "conditional=False"]
    assert "condition on different things" in table["note"].iloc[1] and np.isnan(table["weight"].iloc[1])


def test_when_every_model_fails_it_is_an_error_and_no_folder_is_claimed(birds, tmp_path):
    with pytest.raises(zoo.DataError, match="(?s)No model.*phi\\(mass\\).*phi\\(wing\\)"):
        zoo.fit_all("cjs", birds, phi=["~ mass", "~ wing"], out=tmp_path / "set", **ML)
    assert not (tmp_path / "set").exists()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"phy": ["~ 1"]}, "Did you mean 'phi'"),
        ({"phi": []}, "is empty"),
        ({"phi": ["~ time", "~time"]}, "twice"),
        ({"mixture": [1, 0.5]}, "whole number"),
        ({"by": "waic"}, "Unknown criterion"),
        ({"weights": "stacking"}, "NUTS"),
        ({"c_hat": "high"}, "c_hat can't be"),
        ({"draws": 100}, "no use"),
        ({"cores": 2}, "workers"),
        ({"phi": [f"~ x{i}" for i in range(101)], "p": [f"~ x{i}" for i in range(100)]}, "10,100 models"),
    ],
)
def test_a_mistake_is_refused_before_any_model_is_fitted(birds, fitted, given, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.fit_all("cjs", birds, **given, **ML)
    assert not fitted


def test_a_list_is_of_alternatives_unless_an_option_takes_it_whole():
    def made(model, **given):
        return [each.settings for each in combinations(lookup(model), given)]

    assert made("cjs", phi=[0.5, [0.5, 0.6], None]) == [{"phi": 0.5}, {"phi": [0.5, 0.6]}, {}]
    assert made("multistate", sizes=["S", "L"]) == [{"sizes": ["S", "L"]}]
    assert made("multistate", forbidden=[None, ["A>B"]]) == [{}, {"forbidden": ["A>B"]}]


def test_an_interrupted_set_resumes_and_grows(birds, four, fitted, tmp_path, monkeypatch):
    def until_the_third(*args, **given):
        if len(fitted) == 2:
            raise KeyboardInterrupt
        return fit(*args, **given)

    fit = model_sets.calls.fit
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(model_sets.calls, "fit", until_the_third)
        zoo.fit_all("cjs", birds, **LISTS, **ML, out=tmp_path)
    resumed = zoo.fit_all("cjs", replace(birds, source="renamed.csv"), **LISTS, **ML, out=tmp_path, workers=1)
    pd.testing.assert_frame_equal(pd.DataFrame(resumed), pd.DataFrame(four))
    pd.testing.assert_frame_equal(resumed.average(), four.average())
    assert len(fitted) == 4
    assert all(fit.idata.identical(four.fits[name].idata) for name, fit in resumed.fits.items())
    assert len(zoo.fit_all("cjs", birds, p="~ 1", phi=["~ time", "~ Time"], **ML, out=tmp_path)) == 2
    assert [given["phi"] for given in fitted[4:]] == ["~ Time"]


def test_a_folder_of_other_data_or_settings_is_refused(birds, tmp_path):
    zoo.fit_all("cjs", birds, **ML, out=tmp_path / "set")
    for model, data, given, message in [
        ("cjs", replace(birds, counts=birds.counts + 1), {}, "other data"),
        ("cjs", replace(birds, intervals=[1, 2, 1]), {}, "other data"),
        ("cjs", birds, {"method": "nuts"}, "method was ml"),
        ("cjs", birds, {"seed": 3}, "seed was 0"),
        ("cjs", birds, {"starts": 9}, "starts"),
        ("cjs", birds, {"fixed": {"p[time=2]": 0.5}}, "fixed was"),
        ("popan", birds, {}, "model was cjs"),
    ]:
        with pytest.raises(zoo.DataError, match=message):
            zoo.fit_all(model, data, **ML | given, out=tmp_path / "set")
    with pytest.raises(zoo.DataError, match="holds other files"):
        zoo.fit_all("cjs", birds, **ML, out=tmp_path)
    next((tmp_path / "set" / "fits").iterdir()).write_text("damaged")
    with pytest.raises(zoo.DataError, match="delete that file"):
        zoo.fit_all("cjs", birds, **ML, out=tmp_path / "set")


def test_data_are_known_by_their_covariates_too(birds):
    def with_sex(*levels):
        return replace(birds, covariates={"sex": pd.Categorical(np.resize(["f", "m"], 300), levels)})

    assert len({fingerprint(data) for data in (birds, with_sex("f", "m"), with_sex("m", "f"), with_sex("f", "m"))}) == 3


def test_a_set_by_nuts_keeps_its_seed_and_its_priors(birds, tmp_path):
    def run(prior):
        sampler = {"chains": 2, "progress": False, "weights": "stacking"}
        return zoo.fit_all("cjs", birds, phi=LISTS["phi"], priors={"p": prior}, out=tmp_path, **sampler)

    first = run(pm.Beta.dist(2, 2))
    assert first.index[0] == "phi(time) p(.)" and "stacking" in first.verdict
    assert {fit.options["seed"] for fit in first.fits.values()} == {
        json.loads((tmp_path / "models.json").read_text())["seed"]
    }
    pd.testing.assert_frame_equal(pd.DataFrame(run("Beta(2, 2)")), pd.DataFrame(first))
    with pytest.raises(zoo.DataError, match="priors was"):
        run(pm.Beta.dist(2, 3))


def test_a_workers_copy_of_an_entry_offers_the_same_options(birds):
    import cloudpickle

    settings = {"mixture": 2, "p": "~ mixture"}
    copy = pickle.loads(cloudpickle.dumps(lookup("cjs")))
    assert zoo.priors(copy, birds, **settings).equals(zoo.priors("cjs", birds, **settings))


def test_the_command_writes_one_table_and_one_report_and_resumes(birds, four, fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    birds.to_csv("birds.csv")
    words = "fit-all cjs birds.csv --method ml --set 'phi=~ 1; ~ time' --set 'p=~ 1' --set 'p=~ Time' --workers 1"
    for _ in range(2):
        said = CliRunner().invoke(app, shlex.split(f"{words} --terms --out set"), catch_exceptions=False).output
    assert len(fitted) == 4 and "Summed weights" in said
    written = pd.read_csv("set/comparison.csv", index_col="name", comment="#")
    assert written["aicc"].to_dict() == pytest.approx(four["aicc"].to_dict())
    assert pd.read_csv("set/terms.csv", comment="#")["weight"].tolist() == pytest.approx(
        four.term_weights()["weight"].tolist()
    )
    assert all(name in (tmp_path / "set" / "comparison.html").read_text() for name in [*four.index, "Each term's"])
