"""A study's figure: a row of panels for each measure, and a column for each quantity."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zoo.errors import unknown

MEASURES = {"bias": "Bias", "rmse": "RMSE", "relative_se": "Relative SE", "coverage": "Coverage of 95% intervals"}
TARGETS = {"bias": 0.0, "coverage": 0.95}
MOST_QUANTITIES = 4
MARKERS = "os^Dv"


def draw(grid: pd.DataFrame, summary: pd.DataFrame, selection: pd.DataFrame, wanted: Sequence[str] | None) -> Figure:
    names = summary["parameter"] + ("[" + summary["label"] + "]").where(summary["label"] != "", "")
    quantities, fits = _chosen(summary, names, wanted), list(dict.fromkeys(summary["fit"]))
    grid = grid.loc[:, grid.nunique(dropna=False) > 1]
    width, rows = max(3.4, 0.22 * len(grid)), len(MEASURES) + bool(len(selection))
    plt.get_backend()  # chosen inside rc_context, a notebook's backend would lose its settings on the way out
    with plt.rc_context({"text.parse_math": False}):  # a name with $ in it stays text
        size = max(6.5, width * len(quantities)), 2.1 * rows + 1.2
        figure, axes = plt.subplots(rows, len(quantities), figsize=size, squeeze=False, layout="constrained")
        for column, quantity in zip(axes.T, quantities, strict=True):
            column[0].set_title(quantity)
            for ax, measure in zip(column, MEASURES, strict=False):
                _panel(ax, grid, summary[names == quantity], measure, fits, last=ax is column[len(MEASURES) - 1])
        for ax, title in zip(axes[:, 0], [*MEASURES.values(), "Share chosen"], strict=False):
            ax.set_ylabel(title)
        if len(selection):
            _panel(axes[-1, 0], grid, selection, "chosen", fits, last=True)
            axes[-1, 0].set_ylim(-0.05, 1.05)
            for ax in axes[-1, 1:]:
                ax.remove()
        keys = [plt.Line2D([], [], **_style(i), linestyle="") for i in range(len(fits))]
        figure.legend(keys, fits, loc="outside lower center", ncols=min(len(fits), 5), frameon=False)
        cells = summary.drop_duplicates(["scenario", "fit"])
        figure.suptitle(
            f"{summary['replicates'].iloc[0]} simulated data sets a scenario; bars are 2 Monte Carlo errors\n"
            f"Of {cells['replicates'].sum()} fits, {cells['failed'].sum()} failed; of the estimates shown, "
            f"{summary['boundary'][names.isin(quantities)].sum()} are on a boundary",
            fontsize="medium",
        )
    if "inline" in plt.get_backend():
        plt.close(figure)  # a notebook shows what is returned, and would show an open figure again
    return figure


def _chosen(summary: pd.DataFrame, names: pd.Series, wanted: Sequence[str] | None) -> list[str]:
    if not wanted:
        order = np.lexsort([summary["label"] != "", summary["truth"].isna(), summary["used"] == 0])
        single = ((summary["label"] == "") & summary["truth"].notna()).to_numpy()
        return list(dict.fromkeys(names[single] if single.any() else names.iloc[order]))[:MOST_QUANTITIES]
    found: list[str] = []
    for name in wanted:
        if not (matching := (names == name) | (summary["parameter"] == name)).any():
            raise unknown("quantity", name, dict.fromkeys(names), "in this study")
        found += names[matching].tolist()
    return list(dict.fromkeys(found))


def _style(i: int) -> dict[str, Any]:
    return {"color": f"C{i}", "marker": MARKERS[i % len(MARKERS)], "markersize": 4}


def _panel(ax: Axes, grid: pd.DataFrame, table: pd.DataFrame, measure: str, fits: Sequence[str], last: bool) -> None:
    """Against the one number that varies; or else against the scenarios in turn."""
    numeric = grid.shape[1] == 1 and grid.iloc[:, 0].dtype.kind in "if" and grid.notna().all(axis=None)
    x = grid.iloc[:, 0].to_numpy(float) if numeric else np.arange(len(grid), dtype=float)
    apart = (0.012 * np.ptp(x) if numeric else 0.5 / len(fits)) * (np.arange(len(fits)) - (len(fits) - 1) / 2)
    for i, fit in enumerate(fits):
        rows = table[table["fit"] == fit]
        rows = rows.iloc[np.argsort(x[rows["scenario"]])]
        at, line = x[rows["scenario"]] + apart[i], "-" if numeric else ""
        ax.errorbar(at, rows[measure], 2 * rows[f"{measure}_mcse"].fillna(0), linestyle=line, lw=1, **_style(i))
    if measure in TARGETS:
        ax.axhline(TARGETS[measure], color="0.6", lw=0.8, zorder=0)
    elif measure != "chosen":
        ax.set_ylim(bottom=0)
    if not numeric:
        ax.set_xticks(x, [", ".join(map(str, row)) for row in grid.to_numpy(object)], rotation=90 * (len(x) > 3))
        ax.set_xlim(-0.6, len(x) - 0.4)
    ax.tick_params(labelbottom=last)
    ax.set_xlabel(", ".join(grid.columns) if last else "")
    ax.spines[["top", "right"]].set_visible(False)
