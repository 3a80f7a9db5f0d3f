"""A finished study, as tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from zoo.errors import DataError
from zoo.parameters.variables import BOUNDARY, CONFOUNDED
from zoo.printing import as_text
from zoo.studies.replicate import COLUMNS, Record
from zoo.studies.scenarios import Candidate, Scenario, shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROWS_PRINTED = 80
TIE = 1e-4  # criteria closer than this share the win
_FIT = ("scenario", "replicate", "fit", "status", "message", "by", "criterion", "likelihood")
_CELL, _QUANTITY = ["scenario", "fit"], ["parameter", "label"]


class StudyResult:
    """What ``zoo.study`` returns. Every table begins with the grid's columns."""

    def __init__(
        self,
        simulate: str,
        seed: int,
        replicates: int,
        scenarios: Sequence[Scenario],
        fits: Sequence[Candidate],
        records: Mapping[tuple[str, int, str], Record],
    ) -> None:
        self.seed, self.replicates = seed, replicates
        self._simulate, self._names = simulate.split()[0], [fit.name for fit in fits]
        varied = [{name: shown(value) for name, value in scenario.varied.items()} for scenario in scenarios]
        self._grid = pd.DataFrame(varied, index=range(len(scenarios)))
        ordered = [
            {**records[scenario.key, number, name], "scenario": i}
            for i, scenario in enumerate(scenarios)
            for name in self._names
            for number in range(1, replicates + 1)
        ]
        self._fits = pd.DataFrame(ordered, columns=list(_FIT))
        rows = [[*(record[key] for key in _FIT[:4]), *row] for record in ordered for row in record["rows"]]
        self._estimates = pd.DataFrame(rows, columns=[*_FIT[:4], *COLUMNS]).astype(dict.fromkeys(COLUMNS[2:-1], float))
        self._estimates["warned"] = np.array([flag for record in ordered for flag in _warned(record)], bool)

    def fits(self) -> pd.DataFrame:
        """A row for each fit: its status (ok, boundary, unconverged or failed), why, and its AICc or WAIC."""
        return self._with_grid(self._fits.drop(columns="likelihood"))

    def estimates(self) -> pd.DataFrame:
        """A row for each estimate, with its truth and whether the fit ``warned`` of it.

        ``rank``, from NUTS, is the share of the draws below the truth.
        """
        return self._with_grid(self._estimates)

    def summary(self, *, only_ok: bool = False) -> pd.DataFrame:
        """A row for each scenario, fit and quantity. Each ``_mcse`` is a Monte Carlo standard error.

        Estimates on a boundary and unconverged ones are counted and used, since a field study would have had them too;
        ``only_ok`` leaves their fits out.
        """
        return self._with_grid(self._summary(only_ok))

    def selection(self) -> pd.DataFrame:
        """How often each fit has the lowest AICc or WAIC among those with which it can be compared.

        It is out of the ``compared`` replicates, in which all of them have a finite value.
        """
        return self._with_grid(self._selection())

    def plot(self, parameters: Sequence[str] | None = None) -> "Figure":
        """A matplotlib figure of bias, RMSE, relative SE, coverage and choice, with bars of two Monte Carlo errors.

        parameters: such as ["N", "abundance[time=3]"]; by default the first four quantities, single values first.
        """
        from zoo.studies.plots import draw

        summary = self._summary(False)
        if not summary["used"].any():
            raise DataError("There are no estimates to plot. The table of fits says why.")
        return draw(self._grid, summary, self._selection(), [parameters] if isinstance(parameters, str) else parameters)

    def __repr__(self) -> str:
        head = (
            f"Data simulated from {self._simulate}: {self.replicates} replicates of "
            f"{len(self._grid)} scenario{'s' * (len(self._grid) > 1)} (seed {self.seed}). ± is a Monte Carlo error."
        )
        summary, selection = self._summary(False), self._selection()
        long = len(summary) > ROWS_PRINTED
        printed = summary[summary["label"] == ""] if long and (summary["label"] == "").any() else summary
        printed = printed.head(ROWS_PRINTED)
        counts = ["failed", "no_estimate", "boundary", "unconverged"]
        table = printed[[*_CELL, *_QUANTITY, "truth"]].assign(
            **{name: _with_error(printed, name) for name in ("bias", "rmse", "relative_se", "coverage")},
            **{name: printed[name] for name in ("used", "intervals", *counts) if printed[name].any()},
        )
        table = table.drop(columns="label") if (table["label"] == "").all() else table
        more = f"\n({len(summary) - len(printed)} more rows are in the summary)" * (len(printed) < len(summary))
        parts = [head, as_text(self._with_grid(table)) + more]
        if len(selection):
            chosen = selection.assign(chosen=_with_error(selection, "chosen")).drop(columns="chosen_mcse")
            parts.append(as_text(self._with_grid(chosen)))
        troubles = [trouble_of(self._fits, status) for status in ("failed", "unconverged", "boundary")]
        return "\n\n".join([*parts, "\n".join(filter(None, troubles)) or "No fit failed or met a boundary."])

    def _with_grid(self, table: pd.DataFrame) -> pd.DataFrame:
        table = table.reset_index(drop=True)
        grid = self._grid.loc[table["scenario"]].reset_index(drop=True)
        grid = grid.rename(columns=lambda name: f"{name}_" if name in table else name)
        return pd.concat([grid, table.drop(columns="scenario")], axis=1)

    def _summary(self, only_ok: bool) -> pd.DataFrame:
        rows, estimates = [], dict(list(self._estimates.groupby(_CELL)))
        for cell, fits in self._fits.groupby(_CELL, sort=False):
            failed, found = int((fits["status"] == "failed").sum()), estimates.get(cell, self._estimates[:0])
            # A cell with no estimates at all still gets a row, to show its counts.
            for quantity, block in list(found.groupby(_QUANTITY, sort=False)) or [(("", ""), found)]:
                names = dict(zip([*_CELL, *_QUANTITY], [*cell, *quantity], strict=True))
                rows.append(names | _performance(block, self.replicates, failed, only_ok))
        return pd.DataFrame(rows)

    def _rivals(self) -> Iterator[tuple[int, pd.DataFrame]]:
        """Within each scenario, the sets of fits whose likelihoods were of the same things in every replicate."""
        for scenario, fits in self._fits.dropna(subset="likelihood").groupby("scenario"):
            keys = fits.pivot(index="replicate", columns="fit", values="likelihood")[fits["fit"].unique()]
            while len(keys.columns):
                first = keys.iloc[:, 0]
                same = keys.eq(first, axis=0).sum()
                alike = keys.columns[(same > 0) & (same == keys[first.notna()].count())]
                yield scenario, fits[fits["fit"].isin(alike)]
                keys = keys.drop(columns=alike)

    def _selection(self) -> pd.DataFrame:
        rows = []
        for scenario, rivals in self._rivals():
            criteria = rivals.pivot(index="replicate", columns="fit", values="criterion")
            if criteria.shape[1] < 2:
                continue
            criteria = criteria[np.isfinite(criteria).all(axis=1)]
            best = criteria.le(criteria.min(axis=1) + TIE, axis=0)
            wins = best.div(best.sum(axis=1), axis=0)
            for name in (name for name in self._names if name in wins):
                rows.append(
                    [scenario, name, rivals["by"].iloc[0], *share_with_error(wins[name].to_numpy(float)), len(wins)]
                )
        return pd.DataFrame(rows, columns=[*_CELL, "by", "chosen", "chosen_mcse", "compared"])


def _warned(record: Record) -> list[bool]:
    """By row. The records of release 0.1 have only their notes to tell it by."""
    return record.get("warned") or [BOUNDARY in row[-1] or CONFOUNDED in row[-1] for row in record["rows"]]


def trouble_of(fits: pd.DataFrame, status: str) -> str:
    messages = fits["message"][fits["status"] == status]
    if messages.empty:
        return ""
    count = f"{len(messages)} of {len(fits)} fits"
    if status == "boundary":
        return f"{count} have an estimate on a boundary. It counts in bias and RMSE, but has no interval to cover."
    what = "failed, and are in no figure" if status == "failed" else "did not converge, but are in the figures"
    return f"{count} {what}. For example: {messages.mode()[0]}"


def _performance(block: pd.DataFrame, replicates: int, failed: int, only_ok: bool) -> dict[str, float]:
    truth, estimate, sd, lower, upper = (block[name].to_numpy() for name in COLUMNS[2:7])
    notes, status = block["note"].tolist(), block["status"].to_numpy()
    estimable = np.array([CONFOUNDED not in note for note in notes], bool)
    estimated = estimable & np.isfinite(estimate)
    counted = estimable & ((status == "ok") | (not only_ok))
    used, bounded = estimated & counted, counted & ~np.isnan(lower) & ~np.isnan(upper)
    known = ~np.isnan(truth)
    error, with_se = (estimate - truth)[used & known], used & np.isfinite(sd)
    with np.errstate(all="ignore"):
        bias, squared, true = _mean(error), _mean(error**2), _mean(truth[known])[0]
        relative_se = _mean((sd / np.abs(estimate))[with_se & (estimate != 0)])
        coverage = share_with_error(((lower <= truth) & (truth <= upper))[bounded & known])
        return {
            "truth": true,
            "mean": _mean(estimate[used])[0],
            "bias": bias[0],
            "bias_mcse": bias[1],
            "relative_bias": bias[0] / abs(true) if true else np.nan,
            "median_bias": np.median(error) if len(error) else np.nan,
            "empirical_se": bias[1] * np.sqrt(len(error)),
            "mean_se": _mean(sd[with_se])[0],
            "rmse": np.sqrt(squared[0]),
            "rmse_mcse": squared[1] / (2 * np.sqrt(squared[0])),
            "relative_se": relative_se[0],
            "relative_se_mcse": relative_se[1],
            "coverage": coverage[0],
            "coverage_mcse": coverage[1],
            "replicates": replicates,
            "used": int(used.sum()),
            "intervals": int(bounded.sum()),
            "failed": failed,
            "no_estimate": replicates - failed - int(estimated.sum()),
            "boundary": sum(BOUNDARY in note for note in notes),
            "unconverged": int((status == "unconverged").sum()),
        }


def _mean(values: np.ndarray) -> tuple[float, float]:
    """With its standard error."""
    n = len(values)
    return values.mean() if n else np.nan, values.std(ddof=1) / np.sqrt(n) if n > 1 else np.nan


def share_with_error(hits: np.ndarray) -> tuple[float, float]:
    """With its standard error, for which a share of 0 or 1 is moved in by half a replicate: it is not certain."""
    if not (n := len(hits)):
        return np.nan, np.nan
    inner = np.clip(hits.mean(), 0.5 / n, 1 - 0.5 / n)
    return hits.mean(), np.sqrt(inner * (1 - inner) / n)


def _with_error(table: pd.DataFrame, name: str) -> list[str]:
    return [with_error(*pair) for pair in zip(table[name], table[f"{name}_mcse"], strict=True)]


def with_error(value: float, error: float) -> str:
    """Rounded to where the error has two figures."""
    if not np.isfinite(value):
        return ""
    if not 0 < error < np.inf:
        return f"{value:.3g}"
    places = max(0, 1 - int(np.floor(np.log10(error))))
    form = f".{places}f" if abs(value) < 1e7 and places < 7 else ".2g"
    return f"{value:{form}} ± {error:{form}}"
