"""How many parameters the data determine, and which values they can't tell apart."""

import numpy as np
import pandas as pd
import scipy  # which loads each of its parts at first use

from zoo.errors import listed
from zoo.inference.estimability import Estimability
from zoo.inference.examined import Examined
from zoo.inference.wald import MOVES
from zoo.modelling.hooks import NOT_APPLICABLE, PASS, WARN, Check
from zoo.printing import name_rows

NAME = "Identifiability"
MOST_SETS_NAMED = 4


def check(examined: Examined) -> Check:
    if not examined.fixed_effects.any():
        return Check(NAME, NOT_APPLICABLE, "The model has no free parameters but its random effects.")
    if examined.optimum.problems:
        return Check(NAME, NOT_APPLICABLE, "The likelihood's maximum was not found, and the rank is taken there.")
    known = examined.estimability
    figures = {"estimable": known.n_estimable, "parameters": known.total}
    if sets := _confounded_sets(known):
        return _confounded(known, sets, figures)

    if endless := _derived_rows(known, known.unbounded_derived) + _on_boundary(known, endless=True):
        message = (
            f"There is no finite estimate of {listed(endless, 4)}: the likelihood goes on rising as it grows. These "
            "data give a lower limit at most, and under NUTS the rest is the prior's."
        )
        return Check(NAME, WARN, message, figures)
    edges = _on_boundary(known)
    if edges and (examined.builder.ml or known.n_estimable < known.total):
        lead = "All are estimable, but some" if known.n_estimable == known.total else "Not all count, and some"
        message = (
            f"{lead} are on a boundary: {listed(edges, 6)}. Those have no standard error, so go by the intervals, "
            "which allow for it. A simpler formula may suit the data better."
        )
        return Check(NAME, WARN, message, figures | {"on a boundary": len(edges)})
    return Check(NAME, PASS, f"The data determine every parameter: {known.total} estimable of {known.total}.", figures)


def _on_boundary(known: Estimability, endless: bool = False) -> list[str]:
    names = []
    for name, line in known.tangents.items():
        rows = line.endless(known.best) if endless else line.on_boundary(known.best)
        if line.quantity.role != "hidden":
            names += name_rows(name, line.quantity.labels[rows & (np.asarray(line.quantity.notes) != "fixed")])
    return names


def _derived_rows(known: Estimability, masks: dict[str, np.ndarray]) -> list[str]:
    derived = [quantity for quantity in known.evaluator.shown if quantity.tensor is None]
    return [row for q in derived for row in name_rows(q.name, q.labels[masks[q.name]])]


def _confounded_sets(known: Estimability) -> list[list[str]]:
    """Two values are confounded where the projection onto the ridges links them."""
    drifts = known.drifts()
    names = np.array([row for name in drifts for row in name_rows(name, known.tangents[name].quantity.labels)])
    drift = np.vstack([*drifts.values()])  # values x ridges
    moving = np.abs(drift).max(axis=1, initial=0) > MOVES
    if not moving.any():
        return []
    basis = np.linalg.svd(drift[moving], full_matrices=False)[0]
    unit = basis / np.maximum(np.linalg.norm(basis, axis=1, keepdims=True), 1e-300)
    count, member = scipy.sparse.csgraph.connected_components(np.abs(unit @ unit.T) > 0.01)
    return [names[moving][member == i].tolist() for i in range(count)]


def _confounded(known: Estimability, sets: list[list[str]], figures: dict[str, int]) -> Check:
    together = [
        f"{listed(each[:-1])} and {each[-1]} are confounded" if len(each) <= 6 else f"{listed(each, 5)} are confounded"
        for each in sets
        if len(each) > 1
    ]
    found = together[:MOST_SETS_NAMED]
    if len(together) > MOST_SETS_NAMED:
        found.append(f"{len(together) - MOST_SETS_NAMED} more sets are too")
    if alone := [each[0] for each in sets if len(each) == 1]:
        found.append(f"the data say nothing of {listed(alone, 6)}")

    message = f"{figures['estimable']} estimable of {figures['parameters']}: {'; '.join(found)}. "
    if derived := _derived_rows(known, known.lost_derived):
        message += f"{listed(derived, 4)} can't be estimated either. "
    message += (
        "Don't use these; whatever value is shown for them is arbitrary, or the prior's. The other estimates hold. "
        "To separate them, simplify a formula. Fix one only at a value that you know: the others follow it."
    )
    rows = [(name, i + 1) for i, each in enumerate(sets) for name in each] + [(name, "derived") for name in derived]
    return Check(NAME, WARN, message, figures, pd.DataFrame(rows, columns=["not estimable", "set"]))
