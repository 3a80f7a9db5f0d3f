"""Every entry, with its defaults, at fixed truths that a field study might meet: do the intervals hold the truth?

Calibration draws its truths from the prior, so it can't see a default that decides the answer. This can.
"""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from zoo.errors import FitWarning
from zoo.modelling.entry import Entry, Scenario
from zoo.studies.conduct import study
from zoo.studies.performance import StudyResult, share_with_error

LEAST_COVERAGE = 0.9  # of a 95% interval
ERRORS_ALLOWED = 2  # Monte Carlo standard errors
REPLICATES = {"ml": 200, "nuts": 30}
REPLICATES_IF_SLOW = {"ml": 30, "nuts": 8}

COVERS, WARNS, FAILS, NO_TRUTH = "covers", "warns", "FAILS", "no truth"
_QUANTITY = ["parameter", "label"]
_FIGURES = ["truth", "bias", "bias_mcse", "relative_bias", "median_bias", "coverage", "coverage_mcse", "intervals"]


@dataclass(frozen=True)
class Trial:
    """One entry in one scenario by one method. Each is a study, with a folder of its own."""

    entry: Entry
    scenario: Scenario
    method: str

    def __str__(self) -> str:
        return f"{self.entry.name}, {self.scenario.name}, by {self.method}"

    @property
    def planned(self) -> int:
        return (REPLICATES_IF_SLOW if self.method in self.scenario.slow else REPLICATES)[self.method]

    def run(self, out: Path | None, replicates: int | None, seed: int, workers: int | None) -> pd.DataFrame:
        """A row for each quantity, with its verdict."""
        folder = re.sub(r"\W+", "-", f"{self.scenario.name} {self.method}")
        with warnings.catch_warnings(action="ignore", category=FitWarning):  # the table counts the failures
            result = study(
                self.scenario.simulate or self.entry.name,
                truth=self.scenario.truth,
                fit={"default": {"model": self.entry.name, **self.scenario.settings}},
                method=self.method,
                replicates=replicates or self.planned,
                seed=seed,
                out=out and out / self.entry.name / folder,
                workers=workers,
                progress=False,
            )
        names = {"model": self.entry.name, "scenario": self.scenario.name, "method": self.method}
        table = judged(result)
        return table.assign(**names)[[*names, *table]]


def trials(entries: Sequence[Entry], methods: Sequence[str], named: str = "") -> Iterator[Trial]:
    """Those whose scenario has ``named`` in its name."""
    for entry in entries:
        for scenario in entry.scenarios:
            for method in methods:
                if method in scenario.methods and named in scenario.name:
                    yield Trial(entry, scenario, method)


def judged(result: StudyResult) -> pd.DataFrame:
    """A quantity passes if its intervals cover, or if the fits in which they don't say that they are in doubt.

    ``safe`` is the share of the fits that cover the truth, warn on that row, or say that they have not converged.
    """
    rows = result.estimates()
    covered = (rows["lower"] <= rows["truth"]) & (rows["truth"] <= rows["upper"])
    rows["safe"] = covered | rows["warned"] | (rows["status"] == "unconverged")
    known = rows[rows["truth"].notna()]
    safety = {name: share_with_error(block["safe"].to_numpy()) for name, block in known.groupby(_QUANTITY)}

    table = result.summary()[[*_QUANTITY, *_FIGURES, "replicates", "failed", "unconverged"]]
    shares = [safety.get(name, (np.nan, np.nan)) for name in zip(table["parameter"], table["label"], strict=True)]
    table[["safe", "safe_mcse"]] = shares
    table["warned"] = table.merge(rows.groupby(_QUANTITY)["warned"].mean().reset_index(), how="left")["warned"]

    def reaches(share: str) -> pd.Series:
        return table[share] + ERRORS_ALLOWED * table[f"{share}_mcse"] >= LEAST_COVERAGE

    # A fit that ends in an error misleads nobody, but a scenario in which most do has shown nothing.
    mostly_failed = table["failed"] > table["replicates"] / 2
    covers = reaches("coverage") & reaches("safe")
    cases = [mostly_failed, table["safe"].isna(), covers, reaches("safe")]
    return table.assign(verdict=np.select(cases, [FAILS, NO_TRUTH, COVERS, WARNS], FAILS))


def overview(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each trial: how its quantities fared, and the worst of them."""
    rows = []
    for (model, scenario, method), block in table.groupby(["model", "scenario", "method"], sort=False):
        verdicts = block["verdict"].value_counts()
        covering = block[block["verdict"].isin([COVERS, FAILS]) & block["coverage"].notna()]
        rows.append(
            {
                "model": model,
                "scenario": scenario,
                "method": method,
                "replicates": block["replicates"].iloc[0],
                "unconverged": block["unconverged"].iloc[0],
                **{verdict: verdicts.get(verdict, 0) for verdict in (COVERS, WARNS, FAILS, NO_TRUTH)},
                "mean coverage": "" if covering.empty else f"{covering['coverage'].mean():.0%}",
                "lowest coverage": _lowest_coverage(covering),
                "largest median bias": _largest_bias(covering),
            }
        )
    return pd.DataFrame(rows)


def _lowest_coverage(block: pd.DataFrame) -> str:
    if block.empty:
        return ""
    row = block.loc[block["coverage"].idxmin()]
    return f"{row['coverage']:.0%} ± {100 * row['coverage_mcse']:.0f} ({row['parameter']})"


def _largest_bias(block: pd.DataFrame) -> str:
    """As a share of the truth. Coefficients are left out, since theirs may be 0."""
    sizes = block[(block["truth"] != 0) & ~block["parameter"].str.endswith("_coef")]
    relative = (sizes["median_bias"] / sizes["truth"].abs()).dropna()
    if relative.empty:
        return ""
    worst = relative.abs().idxmax()
    return f"{relative[worst]:+.0%} ({sizes['parameter'][worst]})"
