"""As alarms.py, for dead recoveries, known fates, nests and Pradel's model.

python validation/alarms_of_families.py [replicates] [part of a scenario's name]
"""

import sys

import numpy as np
from alarms import case, checked

FIT = "Goodness of fit"
NEW = np.arange(6) == np.repeat(np.arange(6), 400)[:, None]  # by animal and interval: just marked
JUST_COLLARED = np.arange(12) == np.repeat(np.arange(12), [40] + [10] * 11)[:, None]
BANDS = {"releases": 400, "occasions": 6}
BOTH = {"phi": 0.7, "p": 0.5, "fidelity": 0.8}
COLLARS = {"animals": 40, "later": 10, "censoring": 0.03}

CASES = {
    "recovery, sound": case("recovery", phi=0.6, r=0.15, **BANDS),
    "recovery, sound, few": case("recovery", phi=0.6, r=0.1, releases=60, occasions=6),
    "recovery, survival 0.35 in the first year, then 0.65": case(
        "recovery", phi=np.where(NEW, 0.35, 0.65), r=0.15, **BANDS
    ),
    "recovery, reporting halves midway": case("recovery", phi=0.6, r=[0.2] * 3 + [0.1] * 3, **BANDS),
    "live_dead, sound": case("live_dead", r=0.3, **BOTH),
    "live_dead, reporting 0.45 and 0.15 by turns": case("live_dead", r=[0.45, 0.15] * 3 + [0.45], **BOTH),
    "known_fate, sound": case("known_fate", phi=0.95, **COLLARS),
    "known_fate, sound, few": case("known_fate", phi=0.97, animals=20),
    "known_fate, three intervals at 0.85, else 0.97": case(
        "known_fate", phi=[0.97] * 6 + [0.85] * 3 + [0.97] * 3, **COLLARS
    ),
    "known_fate, 0.82 after capture, else 0.97": case("known_fate", phi=np.where(JUST_COLLARED, 0.82, 0.97), **COLLARS),
    "nest, sound": case("nest", phi=0.96, nests=300),
    "nest, sound, heavy losses and weekly visits": case("nest", phi=0.85, nests=2000, period=14, visits=7),
    "nest, the hazard triples at age 14": case("nest", phi=0.98, nests=300, by_age=[1] * 14 + [3] * 14),
    "nest, 0.98 falls to 0.93 midway": case("nest", phi=[0.98] * 34 + [0.93] * 34, nests=300),
    "pradel, sound": case("pradel", phi=0.7, p=0.5, f=0.35),
    "pradel, recruitment 0.8 in one year, else 0.25": case("pradel", phi=0.7, p=0.5, f=[0.25] * 3 + [0.8, 0.25, 0.25]),
}


def main(replicates: int = 100, only: str = "") -> None:
    for name, make in CASES.items():
        if only in name:
            runs = [{check.status for check in checked(make, seed) if FIT in check.name} for seed in range(replicates)]
            fail, either = sum("fail" in run for run in runs), sum(bool(run & {"warn", "fail"}) for run in runs)
            print(f"{name}: of {replicates}, {either - fail} warn, {fail} fail", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:3])  # type: ignore[arg-type]
