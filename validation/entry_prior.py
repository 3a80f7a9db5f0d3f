"""A stable population of long-lived animals, fitted with the default prior on `entry` and with one Dirichlet.

python validation/entry_prior.py [replicates]
"""

import sys

import numpy as np

import zoo

ARRIVALS = np.array([1, *[0.03] * 14])
TRUTH = {"N": 200, "phi": 0.97, "p": 0.15, "entry": ARRIVALS / ARRIVALS.sum(), "occasions": 15}
PRIORS = {"the default": None, "`Dirichlet(1)`": {"entry": "Dirichlet(1)"}}
CONTROL = {"chains": 2, "cores": 1, "draws": 400, "tune": 400, "progress": False}


def main(replicates: int = 20) -> None:
    print("| Prior on `entry` | First abundance / truth | Its interval covers | Marked |\n|---|---|---|---|")
    for title, priors in PRIORS.items():
        ratios, covered, marked = [], 0, 0
        for seed in range(replicates):
            data = zoo.simulate("popan", seed=seed, **TRUTH)
            summary = zoo.fit("popan", data, priors=priors, seed=seed, **CONTROL).summary()
            first, truth = summary[summary["parameter"] == "abundance"].iloc[0], data.truth["abundance"][0]
            ratios.append(first["estimate"] / truth)
            covered += first["lower"] <= truth <= first["upper"]
            marked += "depends on the prior" in first["note"]
        print(f"| {title} | {np.mean(ratios):.2f} | {covered} of {replicates} | {marked} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
