"""The rank of the information matrix at the likelihood's maximum, and the values that the data can't tell apart."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from zoo.errors import listed
from zoo.inference import ml
from zoo.inference.examined import Examined
from zoo.modelling.hooks import NOT_APPLICABLE, PASS, WARN, Check
from zoo.printing import name_rows

NAME = "Identifiability"


def check(examined: Examined) -> Check:
    total = int(examined.fixed_effects.sum())
    if not total:
        return Check(NAME, NOT_APPLICABLE, "The model has no free parameters but its random effects.")
    best, evaluator = examined.optimum, examined.evaluator
    if best.problems:
        return Check(NAME, NOT_APPLICABLE, "The likelihood's maximum was not found, and the rank is taken there.")
    statistics, drifts, lost = ml.direct_statistics(evaluator, examined.space, best)
    names = {quantity.name: np.array(name_rows(quantity.name, quantity.labels)) for quantity in evaluator.direct}
    figures = {"estimable": total - lost, "parameters": total}
    if lost:
        return _confounded(examined, np.concatenate([names[n] for n in drifts]), np.vstack([*drifts.values()]), figures)
    edges = [
        name
        for quantity in evaluator.shown
        if examined.builder.ml and quantity.role == "parameter"
        for name in names[quantity.name][
            (statistics[quantity.name]["note"] == ml.BOUNDARY) & (quantity.notes != "fixed")
        ]
    ]
    if edges:
        message = (
            f"All are estimable, but some are on a boundary: {listed(edges, 6)}. Those have no standard error, and "
            "the other intervals may be too narrow. Simplify the formula, or fit by NUTS."
        )
        return Check(NAME, WARN, message, figures | {"on a boundary": len(edges)})
    return Check(NAME, PASS, f"The data determine every parameter: {total} estimable of {total}.", figures)


def _confounded(examined: Examined, names: np.ndarray, drift: np.ndarray, figures: dict[str, int]) -> Check:
    moving = np.abs(drift).max(axis=1) > 1e-3
    # Two values are confounded where the projection onto the flat directions links them.
    basis = np.linalg.svd(drift[moving], full_matrices=False)[0][:, : figures["parameters"] - figures["estimable"]]
    unit = basis / np.maximum(np.linalg.norm(basis, axis=1, keepdims=True), 1e-300)
    count, member = connected_components(np.abs(unit @ unit.T) > 0.01)
    sets = [names[moving][member == i].tolist() for i in range(count)]
    together = [
        f"{listed(each[:-1])} and {each[-1]} are confounded" if len(each) <= 6 else f"{listed(each, 5)} are confounded"
        for each in sets
        if len(each) > 1
    ]
    alone = [each[0] for each in sets if len(each) == 1]
    found = together[:4] + [f"{len(together) - 4} more sets are too"] * (len(together) > 4)
    found += [f"the data say nothing of {listed(alone, 6)}"] * bool(alone)

    _, unheld = ml.derived_estimates(examined.evaluator, examined.space, examined.optimum, examined.seed)
    derived = [
        name
        for quantity in examined.evaluator.shown
        if quantity.name in unheld
        for name in name_rows(quantity.name, quantity.labels[unheld[quantity.name]])
    ]
    message = (
        f"{figures['estimable']} estimable of {figures['parameters']}: {'; '.join(found)}. "
        + f"{listed(derived, 4)} can't be estimated either. " * bool(derived)
        + "Don't use these; whatever value is shown for them is arbitrary, or the prior's. The other estimates hold. "
        "To separate them, fix one or simplify a formula."
    )
    rows = [(name, i + 1) for i, each in enumerate(sets) for name in each] + [(name, "derived") for name in derived]
    return Check(NAME, WARN, message, figures, pd.DataFrame(rows, columns=["not estimable", "set"]))
