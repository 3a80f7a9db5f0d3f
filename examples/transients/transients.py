"""Survival when some newly marked animals are only passing through, and are never seen again."""

import numpy as np

import zoo
from zoo.extend import UNKNOWN, Animals, Builder, Entry, Parameter, Paths, Purpose, matrix

NEW, RESIDENT, GONE = 0, 1, 2


def define(b: Builder, data: zoo.Histories) -> None:
    animals = Animals(b, data, ["phi", "p", "tau"])
    just_marked = np.arange(data.n_occasions) == animals.first[:, None]

    # Each parameter lives on cells: here by class of animal, and by interval or occasion.
    phi = b.parameter("phi", animals.intervals(animals.at_large)) ** data.intervals
    tau = b.parameter("tau", animals.intervals(animals.at_large & just_marked[:, :-1]))
    p = b.parameter("p", animals.recaptures())

    stays = (1 - tau) * phi
    transition = matrix([[0, stays, 1 - stays], [0, phi, 1 - phi], [0, 0, 1]])  # rows: from; columns: to
    emission = matrix([[1, 1 - p, 1], [0, p, 0]])  # rows: missed, caught; columns: the states
    released = np.where(just_marked, NEW, np.where(data.caught, RESIDENT, UNKNOWN))
    paths = Paths(animals, 3, transition, emission, animals.plain_events(), released, gone=[GONE])

    # These are the words that cjs uses, which lets zoo.compare set the two side by side.
    b.observe(paths.likelihood("capture histories, given each first capture", animals.releases))


def simulate(
    rng: np.random.Generator, *, phi: float, p: float, tau: float, releases: int = 100, occasions: int = 7
) -> zoo.Histories:
    """``releases`` new animals on each occasion but the last."""
    marked_on = np.repeat(np.arange(occasions - 1), releases)
    caught = np.zeros((len(marked_on), occasions), bool)
    for animal, t in enumerate(marked_on):
        caught[animal, t] = True
        resident = rng.random() >= tau
        while resident and (t := t + 1) < occasions and rng.random() < phi:
            caught[animal, t] = rng.random() < p
    return zoo.Histories(caught=caught)


ENTRY = Entry(
    name="transients",
    title="Survival of residents among transients",
    citation="Pradel, R., Hines, J. E., Lebreton, J.-D. and Nichols, J. D. (1997). Capture-recapture survival models "
    "taking account of transients. Biometrics 53: 60-72.",
    assumptions=["A transient leaves for good before the next occasion.", "Residents meet the assumptions of cjs."],
    schema=zoo.Histories,
    parameters=[
        Parameter("phi", "the residents' apparent survival per unit of time"),
        Parameter("p", "the chance of recapture"),
        Parameter("tau", "the share of transients among the newly marked"),
    ],
    derived={},
    point="an animal",
    define=define,
    simulate=simulate,
    purpose=Purpose("some of the animals marked are only passing through", ["survival"], weighs={"transients": 2}),
    example=lambda: (zoo.simulate("transients", phi=0.8, p=0.6, tau=0.4, seed=1), {}),
)
