"""Shertzer et al.: the paper's estimates without movement, and the coverage of both estimators with it."""

from dataclasses import replace

import numpy as np

import zoo

from .page import Run, percent, table

REPLICATES = 40
RELEASE = {"released": 112, "release_survival": 0.6}
PAPER = {(22, "trap"): (1943, 1653, 2233), (22, "video"): (1497, 1273, 1720), (43, "video"): (1461, 1243, 1679)}


def site(rng: np.random.Generator, *, N: int) -> zoo.Surveys:
    """The paper's surveys and telemetry, with its rates of movement under the example's made-up waves."""
    waves, surveys = zoo.example("movement"), zoo.example("petersen")
    rates = {name: waves.truth[name] for name in ("exit", "entry")}
    first, second = rng.integers(2**31, size=2)
    telemetry = zoo.simulate("movement", **rates, loss=0.0125, covariates=waves.covariates, seed=first)
    design = {"days": surveys.day, "seen": surveys.seen, "gear": surveys.gear}
    data = zoo.simulate("petersen", N=N, **RELEASE, **rates, **design, seed=second)
    return replace(data, truth={**data.truth, "telemetry": telemetry})


def section(run: Run) -> str:
    data = zoo.example("petersen")
    fit = zoo.fit("petersen", data, **RELEASE, estimator="ratio", seed=1, progress=False)
    found = fit.summary().query("parameter == 'N'").set_index(["day", "gear"])[["estimate", "lower", "upper"]]
    form = "{:.0f} ({:.0f}, {:.0f})".format
    published = [[*survey, form(*paper), form(*found.loc[survey])] for survey, paper in PAPER.items()]

    joint = {"model": "petersen", **RELEASE, "telemetry": "$telemetry", "exit": "~ waves", "entry": "~ waves"}
    joint |= {"chains": 2, "tune": 400, "draws": 700}
    fits = {estimator: {**joint, "estimator": estimator} for estimator in ("ratio", "binomial")}
    result = run(
        "triggerfish", site, truth={"N": 1000}, fit=fits, method="nuts", parameters=["N"], replicates=REPLICATES
    )
    summary, rows = result.summary().set_index(["fit", "label"]), []
    for day, gear, seen in zip(data.day, data.gear, data.seen, strict=True):
        rows.append([day, gear, seen])
        for estimator in fits:
            ours = summary.loc[estimator, f"day={day}, gear={gear}"]
            rows[-1] += [percent(ours["coverage"], ours["coverage_mcse"]), percent(ours["median_bias"] / 1000)]
    ratio = summary.loc["ratio"]
    return f"""\
# Triggerfish

Shertzer et al. give these estimates of N from their counts, with nobody leaving the site. Their telemetry is not
published, so their estimates with movement can't be repeated.

{table(["day", "gear", "paper", '`estimator="ratio"`'], published)}

The paper has no simulation study. Ours has its design: 112 tags of which 60% survive release, 30 transmitters, its
rates of movement, and 1000 fish at the site. Movement is estimated jointly, by NUTS, in each of {REPLICATES}
replicates. Coverage is of 95% intervals, and bias is the median's, both in percent.

{table(["day", "gear", "seen", "ratio: coverage", "bias", "binomial: coverage", "bias"], rows)}

The ratio takes the tagged share of a survey as exact, which costs it most where few fish are seen. Surveys
with none tagged, where it has no answer: {ratio["no_estimate"].sum()}. Failed fits: {ratio["failed"].max()}. The
simulated video counts are independent draws; real ones may be overdispersed, which would lower both coverages.
"""
