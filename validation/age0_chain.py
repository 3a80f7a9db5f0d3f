"""Runs the age-0 chain on simulated 21-year studies, and sets its intervals beside the truth.

    python validation/age0_chain.py [--seeds 1 2 3] [--cores 2] [--out FOLDER]

It exits with 1 if a step fails to converge.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import zoo
from zoo.models import age0

DRIVERS = ("~ 1", "~ no_flood", "~ no_flood + catfish", "~ no_flood + egg_predators")
YEARLY = [  # step, its quantity, and the truth's name for it
    ("summer", "abundance", "abundance"),
    ("fall", "abundance", "fall"),
    ("outmigration", "abundance", "abundance"),
    ("outmigration", "outmigration", "outmigration"),
    ("outmigration", "residency", "residency"),
    ("residency", "abundance", "abundance"),
    ("recruitment", "abundance", "abundance"),
]
EFFECTS = [
    ("residency", "M", None),
    ("residency", "a_coef", "monsoon"),
    *(("recruitment", "recruits_coef", term) for term in ("no_flood", "catfish", "egg_predators")),
]


def beside_truth(fits: dict[str, zoo.Fit], truth: dict) -> pd.DataFrame:
    parts = []
    for step, name, true_name in YEARLY:
        rows = fits[step].summary().query("parameter == @name")
        kind = np.where(rows["note"].str.contains("reconstructed"), ", reconstructed", "")
        values = truth["yearly"][true_name][rows["time"].astype(int)].to_numpy()
        parts.append(rows.assign(quantity=f"{step}: {name}" + kind, truth=values))
    for step, name, term in EFFECTS:
        rows = fits[step].summary().query("parameter == @name")
        rows = rows if term is None else rows[rows["term"] == term]
        parts.append(rows.assign(quantity=term or name, truth=truth[term or name]))
    table = pd.concat(parts)[["quantity", "time", "truth", "estimate", "lower", "upper"]]
    return table.assign(covered=table["truth"].between(table["lower"], table["upper"]))


def rivals(fits: dict[str, zoo.Fit], cores: int | None) -> None:
    control = {"seed": 1, "progress": False, "cores": cores}
    curves = {"type2": fits["residency"]}
    for response in ("logit", "none"):
        curves[response] = zoo.fit("residency", fits["residency"].data, a="~ monsoon", response=response, **control)
    drivers = {text: zoo.fit("recruitment", fits["recruitment"].data, recruits=text, **control) for text in DRIVERS}
    drivers[fits["recruitment"].options["recruits"]] = fits["recruitment"]
    for models in (curves, drivers):
        print(zoo.compare(models)[["waic", "p_waic", "delta", "delta_se"]].round(1), end="\n\n")
    print(curves["logit"].summary().query("parameter == 'density'").dropna(axis=1).round(2), end="\n\n")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1], help="a study is simulated for each")
    parser.add_argument("--cores", type=int, help="chains run at once")
    parser.add_argument("--out", type=Path, help="a folder for the fits and the tables")
    given = parser.parse_args()
    tables, converged = [], True
    for seed in given.seeds:
        wall, cpu = time.perf_counter(), time.process_time()
        study, out = age0.simulate(seed=seed), given.out and given.out / f"seed-{seed}"
        data = study.summer, study.fall, study.rivers, study.covariates
        fits = age0.run(*data, study.settings, seed=seed, cores=given.cores, progress=False, out=out)
        print(f"Seed {seed}: {time.perf_counter() - wall:.0f} s, {time.process_time() - cpu:.0f} s of CPU")
        for step, fit in fits.items():
            summary, diverged = fit.summary(), int(fit.idata.sample_stats["diverging"].sum())
            figures = f"R-hat {summary['r_hat'].max():.3f}, ESS {summary['ess'].min():.0f}, {diverged} diverged"
            print(f"  {step}: {'converged' if fit.converged else '; '.join(fit.problems)} ({figures})", flush=True)
            converged &= fit.converged
        tables.append(beside_truth(fits, study.truth))
        if out:
            tables[-1].to_csv(out / "beside_truth.csv", index=False)
        if len(given.seeds) == 1:
            shown = tables[-1][~tables[-1]["quantity"].str.match("summer|fall|outmigration|recruitment")]
            print("", shown.round(2).to_string(index=False), "", sep="\n")
            rivals(fits, given.cores)
    table = pd.concat(tables).assign(ratio=lambda rows: rows["estimate"] / rows["truth"])
    totals = {"covered": ("covered", "sum"), "of": ("covered", "size"), "estimate / truth": ("ratio", "median")}
    print(table.groupby("quantity", sort=False).agg(**totals).round(2).to_string())
    return int(not converged)


if __name__ == "__main__":
    sys.exit(main())
