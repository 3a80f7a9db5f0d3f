"""Simulation-based calibration: truths drawn from the prior."""

from collections.abc import Mapping
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import zoo

from .page import Run, percent, table
from .priors import CASES, REPLICATES, Case

SAMPLER = {"method": "nuts", "chains": 2, "tune": 300, "draws": 400}
FIGURE = Path(__file__).resolve().parents[2] / "docs" / "reproduction" / "calibration.png"


def calibrate(run: Run, name: str, case: Case) -> zoo.StudyResult:
    fit = {case.model: {**SAMPLER, **case.settings}}
    return run(
        f"calibration-{name}", case.simulate, fit=fit, parameters=case.quantities, replicates=REPLICATES.get(name, 30)
    )


def _share(hits: pd.Series, replicate: pd.Series) -> str:
    """A replicate's quantities are not independent, so the error is taken over the replicates."""
    shares = hits.groupby(replicate).mean()
    return percent(shares.mean(), shares.sem(), 0)


def section(run: Run) -> str:
    rows, ranks = [], {}
    for name, case in CASES.items():
        result = calibrate(run, name, case)
        estimates, fits = result.estimates().dropna(subset="truth"), result.fits()
        if missing := set(case.quantities) - set(estimates["parameter"]):
            raise SystemExit(f"{name} has no true value for {missing}.")
        failed = (fits["status"] == "failed").sum()
        estimates = estimates.dropna(subset="rank")
        ranks[name] = estimates.pivot(index="replicate", columns=["parameter", "label"], values="rank")
        p_values = ranks[name].apply(lambda column: stats.kstest(column.dropna(), "uniform").pvalue)
        adjusted = min(1, p_values.min() * len(p_values))
        rows.append(
            [
                f"`{name}`",
                case.design,
                result.replicates,
                f"{', '.join(case.quantities)} ({len(p_values)})",
                *(_share((estimates["rank"] - 0.5).abs() < mass / 2, estimates["replicate"]) for mass in (0.5, 0.95)),
                f"{adjusted:.2f}" if adjusted >= 0.01 else f"**{adjusted:.0e}** ({p_values.idxmin()[0]})",
                f"{failed} / {fits['message'].str.contains('diverged').sum()}",
            ]
        )
    _draw(ranks)
    header = ["entry", "design", "replicates", "quantities (values)", "in 50%", "in 95%", "p", "failed / diverged"]
    return f"""\
# Calibration

Each replicate draws the parameters from a prior, simulates data animal by animal, and fits them by NUTS under that
prior, with 2 chains of {SAMPLER["draws"]} draws. If the likelihood, the sampler and the derived quantities are right,
the rank of the truth among the draws is uniform. The priors are in `validation/reproduction/priors.py`; N is drawn from
1/N over the range shown, while the fit's 1/N prior has no bounds.

The table gives the percent of true values inside the central 50% and 95% intervals. Its p is the least of the values'
Kolmogorov-Smirnov tests of uniform ranks, times their number, and is in bold below 0.01. With so few replicates this
would show a bias of about one posterior SD, and not much less. Fits with a divergence are kept.
Since the truths come from the prior, this can't see a default prior that is wrong for a study:
[validation](../validation.md) does, and it has the entries that are not here.

{table(header, rows)}

![For each entry, the ranks' distribution function less the uniform's]({FIGURE.name})

A line is one value's ranks, as their distribution function less the uniform's. A calibrated line stays inside the grey
band 99 times in 100.
"""


def _draw(ranks: Mapping[str, pd.DataFrame]) -> None:
    rows, grid = -(-len(ranks) // 4), np.linspace(0, 1, 101)
    figure, axes = plt.subplots(rows, 4, figsize=(9, 1.8 * rows), sharex=True, layout="constrained")
    for ax, (name, columns) in zip(axes.flat, ranks.items(), strict=False):
        band = stats.kstwo.ppf(0.99, len(columns))
        ax.axhspan(-band, band, color="0.9")
        for _, column in columns.items():
            ax.plot(grid, (column.dropna().to_numpy()[:, None] <= grid).mean(axis=0) - grid, lw=0.7, color="C0")
        ax.set(title=name, ylim=(-1.7 * band, 1.7 * band))
    for ax in axes.flat[len(ranks) :]:
        ax.remove()
    figure.supxlabel("Share of the draws below the truth")
    figure.savefig(FIGURE, dpi=90)
