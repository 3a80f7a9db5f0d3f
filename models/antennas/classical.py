"""For ``closed``: the textbook estimates that go beside a fit, and the studies that have no estimate at all."""

import numpy as np

from zoo import Samples
from zoo.extend import Animals, Builder, Caution, Values, distinct, listed, population

NO_ESTIMATE = "no estimate"


def of_counts(b: Builder, data: Samples) -> None:
    _note_estimates(b, data)
    _mark_failures(b, data.unmarked[None], data.recaptured.sum(keepdims=True), data.is_removal, np.zeros(1, int))


def of_histories(b: Builder, animals: Animals, by: population.Groups, sampled: np.ndarray) -> None:
    data = animals.data
    unmarked = np.zeros((animals.n, data.n_occasions))
    np.add.at(unmarked, (animals.of_row, animals.first), data.counts)
    recaptures = np.bincount(animals.of_row, data.counts * (data.caught.sum(axis=1) - 1))
    is_removal = not animals.at_large.any()
    _mark_failures(b, unmarked[:, sampled], recaptures, is_removal, by.of_class, sampled)
    if sampled.sum() == 2 and not is_removal:
        caught = data.counts @ data.caught
        removed = np.bincount(data.last, data.counts * data.lost, data.n_occasions)
        recaptured = caught - unmarked.sum(axis=0)
        _note_estimates(
            b, Samples(caught=caught[sampled], recaptured=recaptured[sampled], released=(caught - removed)[sampled])
        )


def estimates(data: Samples) -> dict[str, float]:
    """Each takes the population as it was when the marks were out, so none counts an animal that was removed."""
    marked, caught, again = (counts.astype(float) for counts in (data.at_large, data.caught, data.recaptured))
    with np.errstate(divide="ignore"):
        if data.n_occasions > 2:
            return {
                "Schnabel's": caught @ marked / again.sum(),
                "Schnabel's with Chapman's 1 added to the recaptures": caught @ marked / (again.sum() + 1),
                "Schumacher and Eschmeyer's": caught @ marked**2 / (again @ marked),
            }
        m, n, r = marked[1], caught[1], again[1]
        variance = (m + 1) * (n + 1) * (m - r) * (n - r) / ((r + 1) ** 2 * (r + 2))
        return {"Chapman's": (m + 1) * (n + 1) / (r + 1) - 1, "its SE": variance**0.5, "Petersen's": m * n / r}


def _note_estimates(b: Builder, data: Samples) -> None:
    if not data.is_removal and data.recaptured.any():
        figures = (f"{name} {value:.{0 if value >= 1000 else 1}f}" for name, value in estimates(data).items())
        b.notes.append(f"The textbook estimates of N, for comparison: {'; '.join(figures)}.")


def _mark_failures(
    b: Builder,
    unmarked: np.ndarray,
    recaptures: np.ndarray,
    is_removal: bool,
    group: np.ndarray,
    sampled: np.ndarray | slice = slice(None),
) -> None:
    """Where nothing tells p from 0, N has no upper limit. The arrays are by class, ``unmarked`` by sample too."""
    p = b.variables["p"].design
    if not isinstance(b.setting("N"), str) or not p.saturated or len(p.fixed) or b.option("mixture") > 1:
        return
    responds = "recapture" in b.names_used("p")
    value = np.atleast_2d(p.index[..., 0] if responds else p.index)[:, sampled]  # which p, by class and sample
    pool = distinct(list(value.T), len(value))[1]  # the classes that share their p are one experiment
    catches = np.column_stack([np.bincount(pool, column)[pool] for column in unmarked.T])
    k = catches.shape[1]

    if is_removal or "c" in b.variables or responds:
        if (value != value[:, :1]).any():
            return
        # Seber and Whale's condition: only the fall in first captures informs p.
        failed = catches @ (k + 1 - 2 * np.arange(1, k + 1)) <= 0
        reason = (
            f"The catches of unmarked animals don't fall ({listed(catches[failed.argmax()].astype(int))}), so the data "
            "set no upper limit to N, and there is no estimate. Add passes, or mark and recapture."
        )
    else:
        failed = np.bincount(pool, recaptures)[pool] == 0
        reason = (
            "No marked animal was recaptured, so the data set no upper limit to N, and there is no estimate. If the "
            "animals were removed, give c=0."
        )
    if not failed.any():
        return
    rows: dict[str, np.ndarray | bool] = {"N": True, "N_group": np.bincount(group, failed) > 0}
    if not b.ml:
        reason += " What is shown comes from the priors."

    def cautions(values: Values) -> list[Caution]:
        note = NO_ESTIMATE if b.ml else "depends on the prior"
        return [Caution(name, rows[name], reason, note) for name in rows if name in values]

    b.caution(cautions)
