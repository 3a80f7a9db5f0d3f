import shlex
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import histories
from typer.testing import CliRunner

import zoo
import zoo.cli.fits
import zoo.cli.suggest
from zoo.api.suggestions import guidance_for
from zoo.checks.weighing import purpose_of
from zoo.cli.app import app
from zoo.extend import Purpose, register, simulation
from zoo.modelling import registry
from zoo.modelling.registry import entries, lookup

BY_ML = SimpleNamespace(fit=partial(zoo.fit, method="ml"))


def order(data, wanted=None):
    return [each.entry.name for each in guidance_for(data, wanted, try_calls=False).suited]


@pytest.fixture(scope="module")
def awkward():
    """A third of the newly marked pass through, and a capture makes the next more likely."""
    rng = np.random.default_rng(1)
    first = np.repeat(np.arange(6), 400)
    stays, caught = rng.random(len(first)) > 1 / 3, np.arange(7) == first[:, None]
    for t in range(1, 7):
        stays &= (first >= t) | (rng.random(len(first)) < 0.8)
        caught[:, t] |= (first < t) & stays & (rng.random(len(first)) < np.where(caught[:, t - 1], 0.7, 0.4))
    return zoo.Histories(caught=caught)


def test_the_generating_model_is_first_or_second_in_nine_of_ten():
    plain, asked = [], []
    for name, entry in entries().items():
        made = [simulation.run(each.simulate or entry.simulate, 1, **each.truth) for each in entry.scenarios[:2]]
        plain += [name in order(data)[:2] for data in made]
        asked += [name in order(data, purpose_of(entry).answers[0])[:2] for data in made]
    assert np.mean(plain) >= 0.9 and np.mean(asked) >= 0.95


def test_seven_years_of_ringing_are_not_a_closed_population(dipper):
    table = zoo.suggest(dipper, wanted="abundance")
    assert table.index[0] == "popan" and not table.loc["closed", "suits"] and not table.loc["closed", "call"]
    assert all(words in table.loc["closed", "reason"] for words in ("6 years", "test of closure"))
    assert "It doesn't estimate abundance" in table.loc["cjs", "evidence"]
    assert set(table.index) == set(entries()) and table["suits"].is_monotonic_decreasing
    assert "closed" not in order(replace(dipper, occasions=pd.DataFrame()))
    firsts = [order(dipper, wanted)[0] for wanted in (None, "Survival", "N", "lambda", ["survival", "recruitment"])]
    assert firsts == ["cjs", "cjs", "popan", "pradel", "popan"]


def test_years_rule_out_closure_even_where_the_test_finds_nothing():
    data = zoo.simulate("closed", N=200, p=0.3, occasions=7, seed=1)
    assert order(data)[0] == "closed"
    assert "closed" not in order(replace(data, occasions=pd.DataFrame(index=range(1981, 1988))))


def test_the_call_allows_for_what_was_found_and_recovers_the_truth(awkward):
    best = zoo.suggest(awkward).iloc[0]
    assert best["call"] == "zoo.fit('cjs', data, phi='~ I(Age > 0)', p='~ trap')"
    assert "Test 3.SR" in best["evidence"] and "trap-happy" in best["evidence"]
    survival = eval(best["call"], {"zoo": BY_ML, "data": awkward}).summary().query("parameter == 'phi'")
    assert (abs(survival["estimate"] - [0.8 * 2 / 3, 0.8]) < 3 * survival["sd"]).all()


@pytest.mark.parametrize(
    "data",
    [
        zoo.simulate("closed", N=200, p=0.3, p_antenna=0.5, marked=0.3, occasions=3, seed=1),
        histories("1.11", "1100", "0110", "1010", "0101", "0001", freq=[9, 8, 7, 6, 5, 9]),
        zoo.example("popan"),
    ],
    ids=["heard and never caught", "not sampled for some", "plain"],
)
def test_every_call_that_is_printed_runs(data):
    table = zoo.suggest(data, wanted=["abundance", "growth"])
    assert table["suits"].any()
    for name, call in table["call"][table["suits"]].items():
        assert eval(call, {"zoo": BY_ML, "data": data}).model == name


def test_what_only_the_user_knows_is_asked_for():
    best = zoo.suggest(data := zoo.example("petersen")).iloc[0]
    assert "First set `released`" in best["evidence"]
    assert eval(best["call"], {"zoo": BY_ML, "data": data, "released": 112}).options["released"] == 112


def test_a_question_that_the_data_cannot_answer_is_said_to_be_so():
    assert "No model estimates abundance" in repr(zoo.suggest(zoo.example("recovery"), wanted="abundance"))
    heard = zoo.simulate("closed", N=200, p=0.3, p_antenna=0.5, seed=1)
    assert "No model estimates movement" in guidance_for(heard, "movement", try_calls=False).heading
    for wanted, message in (("abundence", "Did you mean 'abundance'"), (3, "Can't use wanted")):
        with pytest.raises(zoo.DataError, match=message):
            zoo.suggest(heard, wanted=wanted)


def test_another_packages_entry_joins_in(awkward, monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    finds = lambda data: {"many": "There are <many> animals."} if data.n_animals > 1000 else {}  # noqa: E731
    purpose = Purpose("it is $ours$", ["tenure"], weighs={"transients": 1, "many": 1}, finds=finds)
    register(replace(lookup("cjs"), name="ours", purpose=purpose))
    register(replace(lookup("cjs"), name="silent", purpose=None))
    table = zoo.suggest(awkward)
    assert table.index[0] == "ours" and "There are &lt;many&gt; animals" in table._repr_html_()
    assert order(zoo.example("cjs"), "tenure")[0] == "ours" and order(zoo.example("cjs"))[0] == "cjs"
    assert order(awkward, "survival")[:2] == ["cjs", "silent"]
    texts = [text.get_text() for text in table.plot().axes[0].texts]
    assert {"ours (1)", "cjs (2)", "tenure", "nest"} <= set(texts)
    with pytest.raises(zoo.DataError, match="Nothing looks for the sign many"):
        replace(purpose, finds=None)


def test_the_command_prints_a_command_that_runs(awkward, tmp_path, monkeypatch):
    def run(line):
        return CliRunner().invoke(app, shlex.split(line), catch_exceptions=False).output

    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"marks": awkward.texts()}).to_csv("my birds.csv", index=False)
    said = run("suggest 'my birds.csv' --column ch=marks --intervals 2,2,2,2,2,2 --wanted survival --chart chart.svg")
    command = next(line.strip() for line in said.splitlines() if line.strip().startswith("zoo fit"))
    assert "--intervals 2,2,2,2,2,2" in command and "--set 'p=~ trap'" in command
    assert "I(Age > 0)" in run(f"{command.removeprefix('zoo ')} --method ml --no-check")
    assert (tmp_path / "chart.svg").stat().st_size
