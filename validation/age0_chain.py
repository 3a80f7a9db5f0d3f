"""Measures the bias of the age-0 chain over simulated 21-year studies.

    python validation/age0_chain.py --out FOLDER [--studies 20] [--first 21] [--redo]

Each study's fits are kept in FOLDER, so a run that is stopped goes on from where it was. --redo fits the last two steps
again, and keeps the first two, which cost the most. The chains are short: they serve for a mean over studies, not for
one study's intervals. It exits with 1 if the monsoon's slope or the reconstruction is off by more than 15%.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import zoo
from zoo.models import age0

LARGEST_BIAS = 0.15
SHORT = {"chains": 1, "cores": 1, "progress": False, "tune": 300, "draws": 500}
SHORTEST = SHORT | {"tune": 150, "draws": 200, "target_accept": 0.8}
DRIVERS = ["no_flood", "catfish", "egg_predators"]


def first_steps(seed: int, folder: Path) -> None:
    """Saves the data with step 1's estimates, the fit of outmigration, and the truth."""
    study = age0.simulate(seed=seed)
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "rivers.csv").exists():
        summer = zoo.fit("catch", study.summer, **study.settings["summer"], **SHORT, seed=seed)
        fall = zoo.fit("catch", study.fall, **study.settings["fall"], **SHORT, seed=seed)
        age0.outmigration_data(study.rivers, summer, fall, study.covariates).to_csv(folder / "rivers.csv")
    rivers = zoo.read(folder / "rivers.csv")
    second = zoo.fit("outmigration", rivers, **study.settings["outmigration"], **SHORTEST, seed=seed)
    effects = {name: study.truth[name] for name in ["monsoon", "M", *DRIVERS]}
    study.truth["yearly"].assign(**effects).to_csv(folder / "truth.csv")
    second.save(folder / "outmigration.nc")


def last_steps(seed: int, folder: Path) -> None:
    """Saves the estimates beside the truth."""
    truth = pd.read_csv(folder / "truth.csv", index_col="year")
    data = age0.residency_data(zoo.load(folder / "outmigration.nc"))
    third = zoo.fit("residency", data, a="~ monsoon", **SHORT, seed=seed)
    drivers = "~ " + " + ".join(DRIVERS)
    last = zoo.fit("recruitment", age0.recruitment_data(third), recruits=drivers, **SHORT, seed=seed)

    rows = pd.concat([third.summary(), last.summary().query("parameter == 'recruits_coef'")], ignore_index=True)
    rebuilt = rows[rows["note"].str.contains("reconstructed")]
    rebuilt = rebuilt.assign(quantity="reconstruction", truth=truth["abundance"][rebuilt["time"].tolist()].to_numpy())
    rows["quantity"] = rows["term"].fillna(rows["parameter"])
    effects = rows[rows["quantity"].isin(["monsoon", "M", *DRIVERS])]
    effects = effects.assign(truth=truth.iloc[0][effects["quantity"]].to_numpy())
    table = pd.concat([effects, rebuilt])[["quantity", "time", "truth", "estimate", "lower", "upper"]]
    table.assign(seed=seed).to_csv(folder / "estimates.csv", index=False)


def summarise(rows: pd.DataFrame) -> pd.Series:
    """Estimate / truth: a geometric mean for numbers of fish. A study's years share errors, so it counts as one."""
    of_fish = rows.name in ("M", "reconstruction")
    ratios = rows["estimate"] / rows["truth"]
    by_study = (np.log(ratios) if of_fish else ratios).groupby(rows["seed"]).mean()
    ratio = np.exp(by_study.mean()) if of_fish else by_study.mean()
    covered = rows["truth"].between(rows["lower"], rows["upper"]).groupby(rows["seed"]).mean()
    return pd.Series(
        {
            "studies": len(by_study),
            "estimate / truth": ratio,
            "its error": by_study.sem() * (ratio if of_fish else 1),
            "coverage": covered.mean(),
            "coverage's error": covered.sem(),
        }
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, required=True, help="a folder for the fits and the tables")
    parser.add_argument("--studies", type=int, default=20, help="how many")
    parser.add_argument("--first", type=int, default=21, help="the first seed; those below 21 served to choose a prior")
    parser.add_argument("--redo", action="store_true", help="fit residency and recruitment again")
    given = parser.parse_args()
    warnings.simplefilter("ignore", zoo.FitWarning)  # of the short chains
    folders = {seed: given.out / f"seed-{seed}" for seed in range(given.first, given.first + given.studies)}
    for seed, folder in folders.items():
        began = time.process_time()
        if not (folder / "outmigration.nc").exists():
            first_steps(seed, folder)
        if given.redo or not (folder / "estimates.csv").exists():
            last_steps(seed, folder)
        print(f"Study {seed}: {time.process_time() - began:.0f} s of CPU", flush=True)
    estimates = pd.concat([pd.read_csv(folder / "estimates.csv") for folder in folders.values()], ignore_index=True)
    table = estimates.groupby("quantity", sort=False).apply(summarise)
    print(table.round(3).to_string())
    return int((table.loc[["monsoon", "reconstruction"], "estimate / truth"] - 1).abs().max() > LARGEST_BIAS)


if __name__ == "__main__":
    sys.exit(main())
