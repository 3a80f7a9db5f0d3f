"""Surveys of a site whose tagged animals come and go, simulated animal by animal."""

import numpy as np
from numpy.typing import ArrayLike

from zoo import DataError, Surveys
from zoo.extend import simulation

from .releases import Releases

RESIGHTING = ("video", "camera", "visual", "resight")  # gears that by default may count an animal many times


def simulate(
    rng: np.random.Generator,
    *,
    N: ArrayLike,
    released: ArrayLike,
    release_day: ArrayLike | None = None,
    days: ArrayLike = (22, 43),
    seen: ArrayLike = 200,
    gear: ArrayLike = "video",
    release_survival: float = 1.0,
    mortality: float = 0.0,
    exit: ArrayLike = 0.0,
    entry: ArrayLike = 0.0,
) -> Surveys:
    """Tagging is on day 1, unless ``released`` and ``release_day`` are lists.

    ``N``, ``seen`` and ``gear`` are one value, or one for each survey; rates may be by day.
    """
    days = simulation.counts("days", days, np.size(days), least=1)
    sizes, seen = (simulation.counts(name, value, len(days)) for name, value in (("N", N), ("seen", seen)))
    gears = np.broadcast_to(gear, days.shape)
    span = max(days.max(), np.size(exit), np.size(entry))
    leaves, returns = (simulation.probabilities(name, rate, span) for name, rate in (("exit", exit), ("entry", entry)))
    releases = Releases.of(released, release_day, 1)
    start = np.repeat(releases.day, releases.number)
    alive = rng.random(len(start)) < simulation.probabilities("release_survival", release_survival)
    inside, on_site = np.ones(len(alive), bool), {}
    for day in range(1, days.max() + 1):
        at_large = start <= day
        on_site[day] = int((at_large & alive & inside).sum())
        alive &= ~at_large | (rng.random(len(alive)) >= simulation.probabilities("mortality", mortality))
        inside ^= at_large & (rng.random(len(alive)) < np.where(inside, leaves[day - 1], returns[day - 1]))
    tagged = []
    for day, size, count, name in zip(days, sizes, seen, gears, strict=True):
        again = any(word in name.lower() for word in RESIGHTING)
        if size < max(on_site[day], 1 if again else count):
            raise DataError(f"N is {size} on day {day}, fewer than the animals tagged or to be caught.")
        tagged.append((rng.choice(size, count, replace=again) < on_site[day]).sum())
    truth = {
        "tagged_on_site": [on_site[day] for day in np.unique(days)],
        "share": {survey + 1: on_site[day] / sizes[survey] for survey, day in enumerate(days)},
    }
    return Surveys(day=days, gear=tuple(gears), seen=seen, tagged=np.array(tagged), truth=truth)
