"""Plots and pages, in Python and in a browser."""

import html
import io
import re
import sys

import browser
import numpy as np
import pandas as pd
import pytest
from helpers import ml, rows, sample
from matplotlib import pyplot, rc_context

import zoo
from zoo.cli import main
from zoo.modelling.registry import entries

LABELS = ["<script>alert(1)</script>", "$x$ & _y", r"$\frac$"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def awkward():
    rng = np.random.default_rng(0)
    known = pd.DataFrame({"kind": rng.choice(LABELS, 360), "<b>mass": rng.integers(10, 30, 360)})
    data = zoo.simulate(
        "cjs", phi=0.7, p=0.6, releases=60, occasions=[f"<i>${t}$" for t in range(7)], covariates=known, seed=1
    )
    return {LABELS[0]: ml("cjs", data, phi="~ kind + `<b>mass`", p="~ kind"), LABELS[1]: ml("cjs", data, phi="~ time")}


def drawn_text(figure):
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(text := io.StringIO(), format="svg")
    return [html.unescape(each) for each in re.findall(r"<text[^>]*>([^<]*)</text>", text.getvalue())]


@pytest.mark.parametrize("name", entries())
def test_every_entry_has_every_plot_of_a_fit(name, example_fit):
    fit = example_fit(name)
    replicated = any(check.name.startswith("Goodness of fit: ") for check in fit.check())
    for kind in ("estimates", "priors", "data", *["fit"] * replicated):
        figure = fit.plot(kind)
        assert all(axes.lines or axes.images or axes.get_label() == "<colorbar>" for axes in figure.axes)
        assert ("Simulated data" in figure.get_suptitle()) == fit.data.simulated
    assert fit.model in fit._repr_html_()


def test_the_plots_hold_the_estimates(example_fit):
    fit = example_fit("popan")
    axes, table = fit.plot().axes[0], rows(fit, "abundance")
    bars, points = axes.lines
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("time", "abundance")
    np.testing.assert_allclose(points.get_xydata(), table[["time", "estimate"]].to_numpy(float))
    np.testing.assert_allclose(bars.get_ydata().reshape(-1, 3)[:, :2], table[["lower", "upper"]])

    fit = example_fit("movement")
    (curve,) = next(a for a in fit.plot().axes if (a.get_xlabel(), a.get_ylabel()) == ("waves", "exit")).lines
    assert curve.get_ydata().max() == pytest.approx(rows(fit, "exit")["estimate"].max())
    with pytest.raises(zoo.DataError, match="Did you mean 'priors'"):
        fit.plot("prior")


def test_what_cannot_be_estimated_is_not_drawn():
    figure = ml("cjs", zoo.example("cjs"), phi="~ time", p="~ time").plot()
    assert [len(axes.lines[-1].get_xdata()) for axes in figure.axes] == [5, 5]


def test_labels_are_drawn_as_typed(awkward):
    drawn = drawn_text(awkward[LABELS[0]].plot())
    assert {*LABELS, *(f"kind={label}" for label in LABELS), "<b>mass"} <= set(drawn)
    assert "<i>$1$" in drawn_text(awkward[LABELS[1]].plot("fit"))
    assert set(LABELS[:2]) <= set(drawn_text(zoo.compare(awkward).plot()))


def test_labels_are_escaped_in_notebooks(awkward):
    fit = awkward[LABELS[0]]
    for shown in (fit, fit.check(), fit.check()["3.SR"], zoo.compare(awkward)):
        assert "<script" not in shown._repr_html_()
        assert LABELS[0] in html.unescape(shown._repr_html_())


def test_the_report_is_in_order_and_its_call_repeats_the_fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = sample("cjs", zoo.example("cjs"), p="~ Time", priors={"phi": "Beta(2, 2)"}, fixed={"p[time=2016]": 0.8})
    fit.save("fit.nc")
    page = fit.report().read_text("utf-8")
    parts = (
        'class="verdict',
        ">Estimates</h2>",
        "<svg",
        ">Checks</h2>",
        "Beta(alpha=2",
        "Assumptions",
        "Lebreton",
        "<pre>",
    )
    assert (np.diff([page.index(part) for part in parts]) > 0).all()
    exec(html.unescape(re.search(r"<pre>(.*)</pre>", page, re.DOTALL)[1]), again := {})
    pd.testing.assert_frame_equal(again["fit"].summary(), fit.summary())


def test_a_report_replaces_only_a_report_and_only_when_asked(awkward, tmp_path):
    fit, page, other = awkward[LABELS[1]], tmp_path / "report.html", tmp_path / "data.csv"
    fit.report(page)
    with pytest.raises(zoo.DataError, match="overwrite=True"):
        fit.report(page)
    assert fit.report(page, overwrite=True) == page
    other.write_text("ch\n101\n")
    with pytest.raises(zoo.DataError, match="not a report"):
        fit.report(other, overwrite=True)
    assert other.read_text() == "ch\n101\n"


def test_an_unconverged_fit_says_so_in_everything_made_from_it(tmp_path):
    with pytest.warns(zoo.FitWarning):
        fit = sample("cjs", zoo.example("cjs"), draws=10, tune=20, chains=1, phi="~ Time")
    with pytest.warns(zoo.FitWarning):
        predicted = fit.predict("phi")["note"][0]
    with pytest.warns(zoo.FitWarning):
        table = zoo.compare({"short": fit})
    page = fit.report(tmp_path / "report.html").read_text("utf-8")
    made = fit.check().verdict, fit.plot().get_suptitle(), fit._repr_html_(), table.verdict, table.average()["note"][0]
    assert all("NOT CONVERGED" in text for text in (*made, predicted, page[: page.index("Estimates")]))


def test_the_commands_write_their_reports(tmp_path, monkeypatch, capsys):
    def command(*words):
        monkeypatch.setattr(sys, "argv", ["zoo", *words])
        with pytest.raises(SystemExit, match="0"):
            main()
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    zoo.example("cjs").to_csv("birds.csv")
    fit = "fit", "cjs", "birds.csv", "--method", "ml"
    assert "Verdict: No check" in command(*fit, "--out", "a")
    assert "zoo fit cjs birds.csv --method ml --out a" in (tmp_path / "a" / "report.html").read_text("utf-8")
    assert "Verdict" not in command(*fit, "--set", "p=~ time", "--no-check", "--out", "b")
    assert not (tmp_path / "b" / "report.html").exists()
    assert "The data determine every parameter" in command("check", "b", "--out", "b/report.html")
    command(*fit, "--set", "p=~ Time", "--no-check", "--out", "b", "--overwrite")
    assert "~ Time" in (tmp_path / "b" / "report.html").read_text("utf-8")

    assert "QAICc" in command("compare", "a", "b", "--c-hat", "1.5", "--average", "--out", "both")
    table = zoo.compare({name: zoo.load(f"{name}/fit.nc") for name in "ab"}, c_hat=1.5)
    assert pd.read_csv("both/comparison.csv")["qaicc"].tolist() == pytest.approx(table["qaicc"].tolist())
    assert pd.read_csv("both/averaged.csv")["estimate"].tolist() == pytest.approx(table.average()["estimate"].tolist())
    command("compare", "a", "b", "--out", "page.html")
    assert "Model-averaged" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.skipif(browser.CHROMIUM is None, reason="Chromium is not installed")
def test_reports_load_in_chromium_with_no_errors_and_no_requests(awkward, tmp_path):
    pages = awkward[LABELS[0]].report(tmp_path / "fit.html"), zoo.compare(awkward).report(tmp_path / "both.html")
    with browser.tab(tmp_path / "profile") as tab:
        for page in pages:
            for width in (1200, 360):
                tab.open(page, width)
                assert [sent["request"]["url"] for sent in tab.heard("Network.requestWillBeSent")] == [page.as_uri()]
                assert not tab.heard("Log.entryAdded", "Runtime.exceptionThrown", "Page.javascriptDialogOpening")
                assert tab.value("document.querySelectorAll('script, i').length") == 0
                assert tab.value("document.documentElement.scrollWidth <= innerWidth")
                drawn = tab.value("[...document.querySelectorAll('svg text')].map(text => text.textContent)")
                assert all(label in tab.value("document.body.innerText") and label in drawn for label in LABELS[:2])
