"""The code under "To reproduce it" runs as printed, in a folder with nothing but the data's own files."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from helpers import ml

import zoo
from zoo.api.fit import results_of
from zoo.modelling.registry import entries
from zoo.report import reproduce

BIRDS = zoo.simulate("cjs", phi=0.7, p=0.6, releases=30, occasions=4, seed=1)
WEATHER = pd.DataFrame({"rain": [0.1, 2.5, 1 / 3, np.nan], "kind": list("aabb")}, index=[2001, 2002, 2003, 2004])


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def printed(page):
    return html.unescape(re.search(r"<pre>(.*)</pre>", page.read_text("utf-8"), re.DOTALL)[1])


def run(code):
    exec(code, made := {})
    return made


@pytest.mark.parametrize("name", entries())
def test_every_entrys_data_and_options_are_written_out_exactly(name, example_fit):
    fit = example_fit(name)
    code = reproduce.of_fit(results_of(fit)).replace("zoo.fit(", "(lambda *given, **options: options)(")
    if "too large to print" in code:
        fit.save("fit.nc")
    made = run(code)
    pd.testing.assert_frame_equal(made["data"].to_frame(), fit.data.to_frame(), check_exact=True)
    assert zoo.priors(
        name, made["data"], **{k: v for k, v in made["fit"].items() if k in entries()[name].accepted}
    ).equals(fit.priors)


@pytest.mark.parametrize("source", ["birds.csv", BIRDS.to_frame()], ids=["file", "table"])
def test_tables_given_to_the_reader_are_spelled_out(source):
    BIRDS.to_frame().to_csv("birds.csv", index=False)
    fit = ml("cjs", zoo.read(source, occasions=WEATHER), phi="~ rain", p=np.array([0.5, 0.6, 0.7]))
    pd.testing.assert_frame_equal(run(printed(fit.report()))["fit"].summary(), fit.summary())


def test_a_comparison_gives_each_fit_its_own_data():
    table = BIRDS.to_frame()
    weighed = zoo.read(table.assign(mass=np.arange(len(table)) % 7))
    ranking = zoo.compare({"plain": ml("cjs", BIRDS), "mass": ml("cjs", weighed, phi="~ mass")})
    again = zoo.compare(run(printed(ranking.report()))["fits"])
    pd.testing.assert_frame_equal(pd.DataFrame(again), pd.DataFrame(ranking))


def test_data_too_large_to_print_are_taken_from_the_saved_fit(monkeypatch):
    monkeypatch.setattr(reproduce, "MOST_CHARACTERS", 100)
    fit = ml("cjs", BIRDS)
    fit.save("fit.nc")
    assert run(reproduce.of_fit(results_of(fit)))["fit"].loglik == fit.loglik
