"""How often zoo.suggest puts the generating model first or second, and how often each sign is found rightly or not.

python validation/suggestions.py [REPLICATES]

The data are simulated from each entry's validation scenarios. With `wanted`, the question is the entry's first answer.
"""

import sys
from collections import Counter
from collections.abc import Iterable
from functools import partial

import numpy as np

import zoo
from zoo.api.suggestions import guidance_for
from zoo.checks.evidence import findings
from zoo.checks.weighing import purpose_of
from zoo.modelling import simulation
from zoo.modelling.registry import entries

SIGNS = ("losses", "arrivals", "transients", "trap dependence", "trap response", "unequal capture", "set releases")


def population(
    rng: np.random.Generator,
    *,
    phi: float = 1.0,
    p: float = 0.35,
    joining: int = 0,
    spread: float = 0.0,
    marked: float = 0.0,
    just_caught: float = 0.0,
    passing: float = 0.0,
    by_time: float = 0.0,
    removed: float = 0.0,
) -> zoo.Histories:
    """300 animals and those that join on each of 8 occasions. The effects on capture are on the logit scale."""
    born = np.repeat(np.arange(8), [300, *[joining] * 7])
    logit = np.log(p / (1 - p)) + rng.normal(0, spread, len(born))
    transient, alive, caught = rng.random(len(born)) < passing, born == 0, np.zeros((len(born), 8), bool)
    lost = np.zeros(len(born), bool)
    for t in range(8):
        now = logit + rng.normal(0, by_time) + marked * caught.any(axis=1) + just_caught * caught[:, t - 1]
        caught[:, t] = alive & (rng.logistic(size=len(born)) < now)
        lost |= caught[:, t] & (rng.random(len(born)) < removed)
        alive = (alive & ~lost & ~transient & (rng.random(len(born)) < phi)) | (born == t + 1)
    return zoo.Histories(caught=caught[caught.any(axis=1)], lost=lost[caught.any(axis=1)])


OPEN = partial(population, phi=0.8, p=0.5, joining=80)
POPULATIONS = {
    "closed": population,
    "closed, capture varies by occasion": partial(population, by_time=0.7),
    "closed, unequal capture": partial(population, spread=1.0),
    "closed, trap-shy for good": partial(population, marked=-1.0),
    "closed, trap-happy for good": partial(population, marked=1.0),
    "closed, trap-happy for an occasion": partial(population, just_caught=1.0),
    "closed, a tenth of the catch removed": partial(population, removed=0.1),
    "deaths alone, survival 0.9": partial(population, phi=0.9),
    "open, survival 0.95": partial(OPEN, phi=0.95, joining=15),
    "open, survival 0.8": OPEN,
    "open, a third are transients": partial(OPEN, passing=0.33),
    "open, trap-happy for an occasion": partial(OPEN, just_caught=1.0),
    "open, unequal capture": partial(OPEN, spread=1.5),
}


def ranks(replicates: int) -> None:
    print("| Simulated from | Data sets | First | First or second | With `wanted`: first | First or second |")
    print("|---|---|---|---|---|---|")
    shares, missed = [], Counter()
    for name, entry in entries().items():
        wanted = purpose_of(entry).answers[0]
        places = {None: [], wanted: []}
        for scenario in entry.scenarios:
            for seed in range(replicates):
                data = simulation.run(scenario.simulate or entry.simulate, seed, **scenario.truth)
                for question in (None, wanted):
                    # Without trying the calls, which takes the longest, and could only remove rivals.
                    order = [each.entry.name for each in guidance_for(data, question, try_calls=False).suited]
                    places[question].append(order.index(name) + 1 if name in order else np.inf)
                    case = f"{name}, {scenario.name}, wanted={question!r}: {' and '.join(order[:2])} lead"
                    missed[case] += name not in order[:2]
        if entry.scenarios:
            shares.append([np.mean(np.array(each) <= most) for each in places.values() for most in (1, 2)])
            print(f"| `{name}` | {len(places[None])} | {_cells(shares[-1])} |", flush=True)
    print(f"| Mean of the entries | | {_cells(np.mean(shares, axis=0))} |\n")
    print(*(f"{count} of {replicates}: {case}" for case, count in missed.items() if count), sep="\n")


def signs(replicates: int) -> None:
    print(f"\n| Population | {' | '.join(SIGNS)} |\n|{'---|' * (len(SIGNS) + 1)}")
    for name, simulate in POPULATIONS.items():
        found = [findings(simulate(np.random.default_rng(seed))) for seed in range(replicates)]
        counts = Counter(each.sign for each_set in found for each in each_set)
        print(f"| {name} | {_cells(counts[sign] / replicates for sign in SIGNS)} |", flush=True)


def _cells(shares: Iterable[float]) -> str:
    return " | ".join(f"{share:.0%}" for share in shares)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 20
    ranks(count)
    signs(10 * count)
