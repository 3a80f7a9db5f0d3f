"""Ranking fits of the same data: by WAIC or PSIS-LOO, or for maximum likelihood by AICc."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from zoo.arrays import distinct
from zoo.errors import DataError, listed
from zoo.inference import weights
from zoo.inference.results import Results
from zoo.schemas.histories import Histories

LARGEST_P_WAIC, LARGEST_PARETO_K = 0.4, 0.7  # for one point; Vehtari, Gelman and Gabry (2017)
MOST_NAMED = 8  # models in one sentence of the verdict
CRITERIA = {"waic": "WAIC", "loo": "LOO", "aicc": "AICc", "qaicc": "QAICc"}


@dataclass(frozen=True)
class Ranking:
    table: pd.DataFrame  # by name, the best first
    fits: Mapping[str, Results]
    by: str
    c_hat: float | None
    stacked: bool = False
    failures: Mapping[str, str] = field(default_factory=dict)  # the models of a set that have no rank, and why

    @property
    def verdict(self) -> str:
        """Which model is best, and which can't be told from it."""
        best, close = self.table.index[0], self.table.index[1:][_close(self.table)[1:]]
        error = "two standard errors" if "delta_se" in self.table else "2"
        if len(self.table) == 1:
            text = f"{best} is the only model{' that is ranked' if self.failures else ''}."
        elif len(close):
            text = (
                f"{best} has the lowest {self.criterion}, but the data can't tell it from "
                f"{listed(close, MOST_NAMED)}: the difference is within {error}. Prefer the simpler model, or average "
                "them."
            )
        else:
            text = f"{best} has the lowest {self.criterion}, and every other model's is higher by more than {error}."
        if self.c_hat is not None:
            text += f" c-hat is {self.c_hat:.4g}{', and is taken as 1' if self.c_hat < 1 else ''}."
        if self.stacked:
            text += " The weights are by stacking: they make the mixture that predicts best, and don't rank the models."
        rivals = [name for name in (best, *close) if self.fits[name].cautions]
        if rivals:
            said = dict.fromkeys(caution for name in rivals for caution in self.fits[name].cautions)
            text += f" Take care with {listed(rivals, 4)}. {' '.join(said)}"
        if others := [name for name, fit in self.fits.items() if fit.cautions and name not in (best, *close)]:
            text += f" The notes on {listed(others, 4)} may be why they rank lower: read them first."
        if self.failures:
            total = len(self.failures) + len(self.table)
            text += (
                f" {len(self.failures)} of the {total} models {'has' if len(self.failures) == 1 else 'have'} no rank"
            )
            text += " and no weight: see the notes."
        if unconverged := [name for name, fit in self.fits.items() if not fit.converged]:
            text = f"NOT CONVERGED ({listed(unconverged, MOST_NAMED)}), so don't use this ranking. {text}"
        return f"{text} The data are simulated." if any(fit.data.simulated for fit in self.fits.values()) else text

    @property
    def criterion(self) -> str:
        return CRITERIA[self.by]

    def shown(self) -> pd.DataFrame:
        table = with_failures(self.table, self.failures)
        return table.loc[:, table.ne("").any()].reset_index()

    def formats(self) -> dict[str, str]:
        return {**dict.fromkeys(self.table, ".2f"), "weight": ".3f", "n_parameters": ".0f"}


def with_failures(table: pd.DataFrame, failures: Mapping[str, str]) -> pd.DataFrame:
    """Each is a row at the foot, with no numbers."""
    whole = table.reindex(pd.Index([*table.index, *failures], name=table.index.name))
    return whole.assign(note=[*table["note"], *failures.values()])


def largest_pareto_k(draws: int) -> float:
    """Few draws can't tame as heavy a tail (Vehtari et al. 2024). This is ArviZ's limit."""
    return min(1 - 1 / float(np.log10(draws)), LARGEST_PARETO_K)


def ranked(fits: Mapping[str, Results], by: str, c_hat: float | None, stacked: bool = False) -> pd.DataFrame:
    method = next(iter(fits.values())).method
    for name, fit in fits.items():
        if reason := why_unranked(fit, by):
            raise DataError(f"{name!r} has {reason}")
    table = pd.DataFrame([_row(fit, c_hat) for fit in fits.values()], index=pd.Index(list(fits), name="name"))
    table = table.sort_values(by, kind="stable")
    table["delta"] = table[by] - table[by].iloc[0]
    if method != "ml":
        table["delta_se"] = [_difference_se(fits[name], fits[table.index[0]], by) for name in table.index]
    if stacked:
        deviances, counts = _paired([fits[name] for name in table.index], by)
        table["weight"] = weights.stacking(-deviances / 2, counts)
    else:
        table["weight"] = weights.akaike(table["delta"].to_numpy())
    table["note"] = [_note(fits[name], by, close and name != table.index[0]) for name, close in _close(table).items()]
    last = [column for column in ("loo", "loo_se", "p_loo", "note") if column in table]
    return table[[*table.columns.drop(last), *last]]


def why_unranked(fit: Results, by: str) -> str | None:
    if np.isfinite(fit.aicc if fit.aicc is not None else _deviance(fit, by).sum()):
        return None
    remedy = "it has too many parameters for its sample size" if fit.method == "ml" else "sample it for longer"
    return f"no finite {by}: {remedy}."


def _close(table: pd.DataFrame) -> pd.Series:
    return ~(table["delta"] > (2 * table["delta_se"] if "delta_se" in table else 2))


def why_not(a: Results, b: Results, name_a: str, name_b: str) -> str | None:
    if reason := a.unscored() or b.unscored():
        return reason
    if a.method != b.method:
        return "one is by NUTS and one by maximum likelihood, and WAIC is not AICc. Fit both by the same method."
    given_a, given_b = (" and ".join(fit.points["given"].unique()) for fit in (a, b))
    if given_a != given_b:
        return (
            f"their likelihoods are of different things, or condition on different things. {name_a} ({a.model}) is of "
            f"{given_a}; {name_b} ({b.model}) is of {given_b}."
        )
    tally_a, tally_b = (fit.points.groupby("outcome")["count"].sum() for fit in (a, b))
    if not tally_a.equals(tally_b):
        sources = [f"{fit.data.source or 'data'} with {n.sum()} points" for fit, n in ((a, tally_a), (b, tally_b))]
        return f"they were fitted to different data ({sources[0]}; {sources[1]}). Fit both to the same observations."
    return None


def _deviance(fit: Results, by: str) -> np.ndarray:
    points = fit.points
    return -2 * (points["elpd_loo"] if by == "loo" else points["lppd"] - points["p_waic"]).to_numpy()


def _se(values: np.ndarray, counts: np.ndarray) -> float:
    """Of the total, each value standing for its count of points."""
    n = counts.sum()
    return float(np.sqrt(n / (n - 1) * (counts @ (values - counts @ values / n) ** 2))) if n > 1 else np.nan


def _row(fit: Results, c_hat: float | None) -> dict[str, float | None]:
    if fit.aicc is not None and fit.loglik is not None:
        # As in MARK, c-hat is not counted as a parameter.
        quasi = {} if c_hat is None else {"qaicc": fit.aicc + 2 * fit.loglik * (1 - 1 / max(c_hat, 1))}
        return {**quasi, "aicc": fit.aicc, "loglik": fit.loglik, "n_parameters": fit.n_parameters}
    points, waic, loo = fit.points, _deviance(fit, "waic"), _deviance(fit, "loo")
    counts = points["count"].to_numpy(float)
    return {
        "waic": counts @ waic,
        "se": _se(waic, counts),
        "p_waic": counts @ points["p_waic"].to_numpy(),
        "loo": counts @ loo,
        "loo_se": _se(loo, counts),
        "p_loo": counts @ (points["lppd"] - points["elpd_loo"]).to_numpy(),
    }


def _difference_se(a: Results, b: Results, by: str) -> float:
    deviances, counts = _paired([a, b], by)
    return _se(deviances[:, 0] - deviances[:, 1], counts)


def _paired(fits: Sequence[Results], by: str) -> tuple[np.ndarray, np.ndarray]:
    """The same points in each fit, however its rows are pooled or ordered: runs of points x fits, and the runs' sizes.

    Each fit's points are laid end to end in one order, and cut wherever any fit's row ends.
    """
    orders = _orders(fits)
    ends = [np.cumsum(fit.points["count"].to_numpy()[order]) for fit, order in zip(fits, orders, strict=True)]
    cuts = np.unique(np.concatenate(ends))
    rows = [order[np.searchsorted(own, cuts)] for order, own in zip(orders, ends, strict=True)]
    deviances = [_deviance(fit, by)[own] for fit, own in zip(fits, rows, strict=True)]
    return np.column_stack(deviances), np.diff(cuts, prepend=0).astype(float)


def _orders(fits: Sequence[Results]) -> list[np.ndarray]:
    """Each fit's rows by outcome, and among equal histories by the covariates that both data sets have."""
    by_animal = all(isinstance(fit.data, Histories) and len(fit.data.counts) == len(fit.points) for fit in fits)
    shared = sorted(set.intersection(*(set(fit.data.covariates) for fit in fits))) if by_animal else []
    orders = []
    for fit in fits:
        columns = [fit.data.covariates[name].astype(str).fillna("").to_numpy(str) for name in shared]
        rank = distinct([fit.points["outcome"].to_numpy(), *columns], len(fit.points))[1]
        orders.append(np.argsort(rank, kind="stable"))
    return orders


def _note(fit: Results, by: str, close: bool) -> str:
    notes = [] if fit.converged else ["NOT CONVERGED"]
    if close:
        notes.append("within 2 of the best" if fit.method == "ml" else "within its error of the best")
    notes += dict.fromkeys(fit.cautions.values())
    if fit.method != "ml":
        column, limit = ("pareto_k", largest_pareto_k(len(fit.draws))) if by == "loo" else ("p_waic", LARGEST_P_WAIC)
        if doubtful := fit.points["count"][~(fit.points[column] <= limit)].sum():
            notes.append(f"{column} is over {limit:.2g} at {doubtful} of {fit.points['count'].sum()} points")
    return "; ".join(notes)
