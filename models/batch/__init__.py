"""Extended batch marking: each batch's recaptures, with its deaths summed out (equations 1 and 2 of the paper)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo import Batches, DataError, Histories
from zoo.extend import (
    MARKING,
    Builder,
    Cells,
    Chains,
    Chance,
    Draws,
    Entry,
    Likelihood,
    Observed,
    Option,
    Parameter,
    Purpose,
    Tensor,
    Variable,
    log_binomial,
    over_time,
    population,
    pt,
    simulation,
    since_marking,
    survival,
)

from .abundance import Marked, Unmarked, derive_from_catch, derive_with_unmarked
from .simulator import SCENARIOS, simulate


def define(b: Builder, data: Batches) -> None:
    with_unmarked, mark_loss = b.option("unmarked"), b.option("mark_loss")
    if b.names_used("N"):
        raise DataError("Batch marks have no groups, so there is no N by group. Fit each group's table apart.")
    if with_unmarked and data.unmarked is None:
        raise DataError("unmarked=True needs the unmarked catch. Add a row named `unmarked` to the data.")
    if with_unmarked and mark_loss:
        raise DataError(
            "unmarked=True can't go with mark_loss: animals that shed a mark would be counted in N twice. Leave out "
            "unmarked=True; the abundance on each occasion is still given."
        )
    t = np.arange(data.n_occasions)
    at_large = t > data.released_on[:, None]
    if not at_large.any():
        raise DataError("Every batch is released on the last occasion, so none could be recaptured.")
    intervals, occasions = _cells(data, slice(None, -1)), _cells(data, slice(None))
    if with_unmarked:
        reason = f"{population.BEFORE_MARKING}. Leave out unmarked=True"
        intervals, occasions = (cells.without(reason, "batch", *MARKING) for cells in (intervals, occasions))
    by_batch = bool({"batch", *MARKING} & set(b.names_used("p")))
    # Unless p has a value for each time, it carries over to the occasions before any recapture.
    everywhere = with_unmarked or not (by_batch or "time" in b.names_used("p"))
    phi = survival(b, intervals.only((at_large[:, 1:] | with_unmarked) & (data.intervals > 0)), data.intervals)
    p = b.parameter("p", occasions.only((at_large | everywhere) & data.sampled)) * data.sampled

    marked = Marked(data, phi * (1 - mark_loss) ** data.intervals, p)
    _observe_recaptures(b, marked, at_large)
    if with_unmarked:
        derive_with_unmarked(b, marked, _observe_unmarked(b, data, phi[0], p[0]))
    elif by_batch:
        b.notes.append("There is no abundance: p differs by batch, so that of the unmarked animals is unknown.")
    else:
        derive_from_catch(b, marked, at_large.any(axis=0) | everywhere)


def _observe_recaptures(b: Builder, marked: Marked, at_large: np.ndarray) -> None:
    """``at_large`` is by batch and occasion. Each such cell is a step of that batch's chain."""
    data, t = marked.data, np.arange(marked.data.n_occasions)
    batch, when = np.nonzero(at_large)
    survive, detect = marked.survive[batch, when - 1], marked.p[batch, when]
    recaptures = data.recaptures[batch, when]
    chains = Chains(data.releases, at_large.sum(axis=1), survive, detect, recaptures, 0 * recaptures)
    cell = np.arange(at_large.size).reshape(at_large.shape)
    own_phi, own_p = b.own_effects("phi", cell[:, 1:]), b.own_effects("p", cell)
    b.observe(
        Likelihood(
            total=chains.loglik,
            points=lambda draws, part: chains.points(draws, own_phi, own_p)[:, part],
            outcomes=np.column_stack([batch, when, data.releases[batch], recaptures, data.sampled[when]]),
            given="batch recaptures, given the releases",
            sample_size=int(data.releases[at_large.any(axis=1)].sum()),
            name_row=lambda i: f"{data.place(batch[i])}, occasion {data.occasions.index[when[i]]}",
            observed=Observed("recaptures", recaptures, chains.replicate),
        )
    )
    cells = pd.DataFrame({"batch": np.array(data.names, object)[batch], "occasion": data.occasions.index[when]})
    b.replicate("the batches' recaptures", cells, recaptures, chains.replicate)
    b.replicate(
        "recaptures by occasion",
        pd.DataFrame({"occasion": data.occasions.index}),
        data.recaptures.sum(axis=0),
        lambda draws, chance: chains.replicate(draws, chance) @ (when[:, None] == t),
    )


def _cells(data: Batches, positions: slice) -> Cells:
    elapsed = np.concatenate([[0], np.cumsum(data.intervals)])
    time = over_time(data.occasions, elapsed, positions)
    labels = data.occasions.index[positions]
    cells = replace(time, shape=(len(data.names), *time.shape), name_cell=lambda cell: f"occasion {labels[cell[1]]}")
    cells = cells.with_covariates({"batch": Variable.factor(pd.Series(data.names), ordered=True)[:, None]})
    return since_marking(cells, data.occasions.index, elapsed, data.released_on, positions)


def _observe_unmarked(b: Builder, data: Batches, phi: Tensor, p: Tensor) -> Unmarked:
    """A caught animal is marked or removed, so the unmarked catch is multinomial over the occasions."""
    assert data.unmarked is not None
    time = over_time(data.occasions, np.concatenate([[0], np.cumsum(data.intervals)]), slice(None))
    entry = population.entry_shares(b, time, data.intervals)
    uncaught = [entry[0]]
    for t in range(1, data.n_occasions):
        uncaught.append(uncaught[-1] * (1 - p[t - 1]) * phi[t - 1] + entry[t])
    on = np.flatnonzero(data.sampled)
    first_caught, catch = (pt.stack(uncaught) * p)[on], data.unmarked[on]
    from_here = pt.cumsum(first_caught[::-1])[::-1]
    points = log_binomial(catch, np.cumsum(catch[::-1])[::-1], first_caught / pt.maximum(from_here, 1e-300))

    everyone = population.Population(b, catch.sum(keepdims=True), pt.log(from_here[:1]))

    def new_catch(draws: Draws, chance: Chance) -> np.ndarray:
        return chance.split(np.full(len(draws), catch.sum()), draws(first_caught))

    likelihood = Likelihood(
        total=points.sum(),
        points=lambda draws, part: draws(points, part),
        outcomes=np.column_stack([on, catch]),
        given="the unmarked catch",
        sample_size=0,
        name_row=lambda i: f"the unmarked catch on occasion {data.occasions.index[on[i]]}",
        observed=Observed("unmarked", catch, new_catch),
    )
    b.observe(everyone.added_to(likelihood, counts=True))
    b.replicate("the unmarked catch", pd.DataFrame({"occasion": data.occasions.index[on]}), catch, new_catch)
    return Unmarked(data.unmarked, everyone, pt.stack([entry, pt.stack(uncaught), p]), phi)


def _suggested(data: Batches | Histories, wanted: Sequence[str]) -> dict[str, bool]:
    has_unmarked = isinstance(data, Histories) or data.unmarked is not None
    return {"unmarked": True} if "abundance" in wanted and has_unmarked else {}


ENTRY = Entry(
    name="batch",
    title="Extended batch marking",
    citation="Cowen, L. L. E., Besbeas, P., Morgan, B. J. T. and Schwarz, C. J. (2014). A comparison of abundance "
    "estimates from extended batch-marking and Jolly-Seber-type experiments. Ecology and Evolution 4: 210-218.",
    assumptions=[
        "An animal gets one mark, that of its batch, and marks are lost only at the known rate.",
        "Animals are independent, and alike but for what the formulas say.",
        "For abundance, marked and unmarked animals are equally likely to be caught.",
        "Recaptured animals are all released; unmarked ones are marked or removed.",
    ],
    schema=Batches,
    converts={Histories: Histories.to_batches},
    parameters=[
        Parameter("phi", "apparent survival per unit of time, labelled by the start of the interval"),
        Parameter("p", "the chance of capture"),
        replace(population.ENTRY, meaning=f"{population.ENTRY.meaning}; needs unmarked=True"),
        replace(population.SUPERPOPULATION, meaning="all the animals ever present; needs unmarked=True"),
    ],
    options=[
        Option("unmarked", "whether the unmarked catch joins the likelihood, which gives N", False, bool),
        Option("mark_loss", "the known chance of losing the mark per unit of time", 0.0, float, bounds=(0, 0.99)),
    ],
    derived={
        "abundance": "the animals present on each occasion: about the total catch over p",
        "N": "all the animals ever present",
    },
    point="a batch's count, given its earlier counts",
    define=define,
    simulate=simulate,
    example=lambda: (simulation.run(simulate, 1, N=1000, phi=0.8, p=0.5), {}),
    scenarios=SCENARIOS,
    purpose=Purpose(
        "a mark tells the day of release, but not the animal",
        ["survival", "abundance"],
        points=-2,  # histories lose much by being reduced to counts
        weighs={"set releases": -3},
        ruled_out_by=["no recaptures"],
        arguments=_suggested,
    ),
)
