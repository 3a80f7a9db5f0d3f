"""Fits `migration` under its three hypotheses to 11 years simulated at the estimates of Dzul's Table 1.2.

python validation/migration.py [FOLDER]

Fits are kept in FOLDER, results/migration by default, and are not made again. The results are in
docs/models/migration.md.
"""

import resource
import sys
import time
from pathlib import Path

import pandas as pd

import zoo
from zoo.studies.truth import true_values

QUANTITIES = ("phi_mean", "migrate_mean", "growth", "ripe", "tau", "tag_loss", "p_array")
ABUNDANCES = ("abundance", "abundance_strategy", "abundance_total")


def fitted(data: zoo.Encounters, hypothesis: str, folder: Path) -> zoo.Fit:
    if (path := folder / f"{hypothesis}.nc").exists():
        return zoo.load(path)
    wall, cpu = time.perf_counter(), time.process_time()
    fit = zoo.fit("migration", data, hypothesis=hypothesis, draws=2000, tune=500, seed=1, progress=False)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"{hypothesis}: {wall:.0f} s, {cpu:.0f} s of CPU; peak memory so far {peak:.2f} GB", flush=True)
    fit.save(path)
    return fit


def coverage(fit: zoo.Fit) -> pd.DataFrame:
    rows, summary = {}, fit.summary()
    for name in (*QUANTITIES, *ABUNDANCES):
        own = summary[summary["parameter"] == name]
        truth = true_values(fit.data, name, own.loc[:, :"estimate"].iloc[:, 1:-1].dropna(axis=1, how="all"))
        covered = (own["lower"] <= truth) & (truth <= own["upper"])
        rows[name] = {"values": len(own), "covered": covered.sum(), "mean error": (own["estimate"] - truth).mean()}
    return pd.DataFrame.from_dict(rows, orient="index")


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    data, fits = zoo.simulate("migration", start=6500, recruits=2400, seed=1), {}
    print(data, flush=True)
    for hypothesis in ("skipped", "premigrant", "resident"):
        fits[hypothesis] = fit = fitted(data, hypothesis, folder)
        summary = fit.summary()
        mixing = f"R-hat at most {summary['r_hat'].max():.3f}, ESS at least {summary['ess'].min():.0f}"
        print(f"{hypothesis}: {'; '.join(fit.problems) or 'converged'} ({mixing})", flush=True)
        if hypothesis == "skipped":
            print(coverage(fit).round(3), flush=True)
    print(zoo.compare(fits))


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "results/migration"))
