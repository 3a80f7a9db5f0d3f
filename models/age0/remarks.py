"""What a fit of ``catch`` says of its own limits."""

import numpy as np

from zoo.extend import Builder, Caution, listed

from .hauls import Grid

MOST_UNDERSTATED = 0.2  # the share of the reaches' variance that maximum likelihood may miss without a word


def add_notes(b: Builder, grid: Grid) -> None:
    if idle := sorted(set(grid.data.hauls["year"]) - set(grid.years)):
        b.notes.append(f"There is no abundance for {listed(idle)}: no nets were set.")
    design, unmarked = b.variables["p"].design, ~grid.marking & grid.sampled
    if not (unmarked.any() and design.n_free):
        return
    years, terms = listed(np.unique(grid.years[grid.year[unmarked]])), design.formula.random
    if any("time" in term.groups for term in terms):
        b.notes.append(f"No fish were marked in {years}, which take their p from the spread of the other years.")
    elif "time" in design.formula.names:
        b.notes.append(f"No fish were marked in {years}, and with a p of their own the catch says little of abundance.")
    else:
        b.notes.append(
            f"No fish were marked in {years}, and their intervals take p to be exactly as in the other years. "
            "Add (1 | time) to the formula for p if it may vary."
        )


def caution_of_scatter(b: Builder, grid: Grid) -> None:
    """The years' totals and the reaches' shares take up part of the scatter, which maximum likelihood then misses."""
    if not (b.ml and "reach_cv" in b.variables and b.variables["reach_cv"].design.n_free):
        return
    means = b.variables["N"].design.n_free + max(b.variables["share"].design.n_free - 1, 0)
    if means <= MOST_UNDERSTATED * grid.sampled.sum():
        return
    explanation = (
        "With so few years and reaches, maximum likelihood understates reach_cv. The intervals of N, share and any "
        "reach that was not sampled are then too narrow. Use method='nuts' for them."
    )
    with_gaps = ~grid.sampled.reshape(len(grid.years), -1).all(axis=1)
    rows: dict[str, np.ndarray | bool] = {"reach_cv": True, "N": True, "share": True}
    rows |= {"abundance": with_gaps, "reach_abundance": ~grid.sampled}
    b.caution(lambda _: [Caution(name, at, explanation, "interval too narrow") for name, at in rows.items()])
