"""Panels drawn by matplotlib: together as a figure, or one by one as SVG."""

import io
import re
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from zoo.modelling.hooks import Layer, Panel
from zoo.printing import spell
from zoo.report.grid import grid, grid_axes

# Okabe and Ito's colours. Markers and dashes differ too, so that no layer is told by its colour alone.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS, DASHES = "os^DvP", ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
WIDTH, HEIGHT = 4.6, 3.1  # of a panel, in inches
CHARACTER = 0.075  # about the width of one, in inches
LARGEST_RESIDUAL = 4
STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.handletextpad": 0.4,
    "text.usetex": False,
    "text.parse_math": True,
    "svg.fonttype": "none",
    "svg.hashsalt": "zoo",
}


def figure(panels: Sequence[Panel | tuple[str, pd.DataFrame]], heading: str = "") -> Figure:
    """Panels, or titled tables of residuals."""
    from matplotlib import pyplot

    columns = min(len(panels), 2 if len(panels) < 5 else 3)
    rows = -(-len(panels) // columns)
    # The first figure starts the backend, whose settings rc_context would undo.
    made = pyplot.figure(figsize=(WIDTH * columns, (HEIGHT + 0.4) * rows), layout="constrained")
    with mpl.rc_context(STYLE):
        if heading:
            made.suptitle(_typed(heading), x=0.005, horizontalalignment="left", color="0.3")
        for i, panel in enumerate(panels):
            axes = made.add_subplot(rows, columns, i + 1)
            if isinstance(panel, Panel):
                title, legend_rows = panel.title, _draw(axes, panel)[1]
            else:
                title, legend_rows = panel[0], 0
                _heat(axes, panel[1])
            axes.set_title(_typed(textwrap.fill(title, 52)), pad=6 + 14 * legend_rows)
    if "inline" in mpl.get_backend():
        pyplot.close(made)  # a notebook shows what is returned, and would show an open figure again
    return made


def svg(panel: Panel) -> str:
    """Without its title, which the page has as text. The margins are reckoned, as laying out would draw it twice."""
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text
        made = Figure()
        axes = made.add_axes((0, 0, 1, 1))
        beside, legend_rows = _draw(axes, panel)
        left = 0.15 + CHARACTER * max(map(len, beside)) + 0.25 * bool(panel.x) if beside else 0.85
        top, bottom = 0.1 + 0.2 * legend_rows, 0.5
        height = max(HEIGHT, 0.22 * len(beside) + top + bottom)
        made.set_size_inches(WIDTH, height)
        axes.set_position((left / WIDTH, bottom / height, 1 - (left + 0.2) / WIDTH, 1 - (top + bottom) / height))
        # Placed by hand, as placing them from the ticks' sizes is a third of the time.
        axes.xaxis.set_label_coords(0.5, -0.28 / (height - top - bottom))
        axes.yaxis.set_label_coords((0.2 - left) / (WIDTH - left - 0.2), 0.5)
        axes.set_title("", y=1)
        text = io.StringIO()
        made.savefig(text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    drawn = text.getvalue()
    return re.sub(r'<g id="[^"]*"', "<g", drawn[drawn.index("<svg") :])


def _typed(text: object) -> str:
    """Text that matplotlib won't take for mathematics."""
    return "\n".join(map(spell, str(text).split("\n"))).replace("$", r"\$")


def _draw(axes: Axes, panel: Panel) -> tuple[list[str], int]:
    """Returns the labels that are set down the side, if any, and how many rows the legend has."""
    values = [value for layer in panel.layers for value in np.asarray(layer.x, object).tolist()]
    named = any(isinstance(value, str) for value in values)
    names = list(dict.fromkeys(map(spell, values))) if named else []
    sideways = named and len(names) * (max(map(len, names)) + 1) / 4 > 12 and len(names) <= 30
    places = np.arange(len(names), dtype=float) if named else np.unique(np.array(values, float))
    gap = np.diff(places).min() if len(places) > 1 else 1.0
    dotted = [layer for layer in panel.layers if not layer.line]
    handles = []
    for i, layer in enumerate(panel.layers):
        x = np.array([names.index(spell(v)) for v in np.asarray(layer.x, object).tolist()] if named else layer.x, float)
        if not layer.line and len(places) <= 30 and (places % 1 == 0).all():  # side by side, not on top of each other
            rank = sum(not other.line for other in panel.layers[:i])
            x += (rank - (len(dotted) - 1) / 2) * min(0.14, 0.6 / len(dotted)) * min(gap, np.ptp(places) / 4 or 1)
        handles.append(_layer(axes, layer, x, i % len(COLOURS), sideways))

    along, up = (axes.yaxis, axes.xaxis) if sideways else (axes.xaxis, axes.yaxis)
    along.set_label_text(_typed(panel.x))
    up.set_label_text(_typed(panel.y))
    shown = [textwrap.shorten(name, 30, placeholder="…") if " " in name else name[:30] for name in names]
    if named:
        every = 1 if sideways else 1 + int(len(names) * (max(map(len, shown)) + 1) / 50)
        along.set_ticks(places[::every], list(map(_typed, shown[::every])))
        axes.set(**{"ylim": (len(names) - 0.5, -0.5)} if sideways else {"xlim": (-0.5, len(names) - 0.5)})
    elif (places % 1 == 0).all() and len(places) <= 8 and gap >= np.ptp(places) / 8:
        along.set_ticks(places, [f"{place:.0f}" for place in places])
        axes.set_xlim(places[0] - gap / 2, places[-1] + gap / 2)
    else:
        along.set_major_locator(MaxNLocator(6, integer=bool((places % 1 == 0).all()), steps=[1, 2, 5, 10]))
        along.set_major_formatter(FuncFormatter(_number))
    _scale(axes, panel, up, "x" if sideways else "y")

    labelled = [(handle, layer.label) for handle, layer in zip(handles, panel.layers, strict=True) if layer.label]
    beside = shown if sideways else []
    if not labelled:
        return beside, 0
    columns = max(1, min(len(labelled), int(50 / (6 + max(len(label) for _, label in labelled)))))
    columns = len(labelled) if sum(6 + len(label) for _, label in labelled) <= 52 else columns
    where = {"bbox_to_anchor": (0, 1), "borderaxespad": 0, "borderpad": 0.2, "ncols": columns}
    labels = [_typed(label) for _, label in labelled]
    axes.legend([handle for handle, _ in labelled], labels, loc="lower left", columnspacing=1, **where)
    return beside, -(-len(labelled) // columns)


def _scale(axes: Axes, panel: Panel, up: Axis, which: str) -> None:
    if panel.log:
        axes.set(**{f"{which}scale": "log"})
        up.set_minor_formatter(NullFormatter())
    else:
        up.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    up.set_major_formatter(FuncFormatter(_number))
    if panel.limits != (None, None):
        low, high = (
            own if given is None else given for own, given in zip(up.get_view_interval(), panel.limits, strict=True)
        )
        margin = 0 if panel.log else 0.025 * (high - low)  # so that a point on a limit is whole
        axes.set(**{f"{which}lim": (low - margin, high + margin)})
    up.grid(color="0.92")
    axes.set_axisbelow(True)


def _number(value: float, _: object = None) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e7 else f"{round(value, 12) + 0:.6g}"


def _layer(axes: Axes, layer: Layer, x: np.ndarray, i: int, sideways: bool) -> Line2D:
    def numbers(values: ArrayLike | None) -> np.ndarray:
        found = np.broadcast_to(np.array(values, float), x.shape)[order]
        return np.where(np.isfinite(found), found, np.nan)

    def draw(along: np.ndarray, up: np.ndarray, **style: Any) -> Line2D:
        return axes.plot(*((up, along) if sideways else (along, up)), color=COLOURS[i], **style)[0]

    def bars(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return np.column_stack([start, end, np.full(len(x), np.nan)]).ravel()

    order = np.argsort(x, kind="stable")
    x, y = x[order], numbers(layer.y)
    if layer.line:
        if layer.lower is not None:
            fill = axes.fill_betweenx if sideways else axes.fill_between
            fill(x, numbers(layer.lower), numbers(layer.upper), color=COLOURS[i], alpha=0.2, linewidth=0)
        return draw(x, y, linestyle=DASHES[i], linewidth=1.6)
    if layer.lower is not None:
        draw(bars(x, x), bars(numbers(layer.lower), numbers(layer.upper)), linewidth=1.2)
    if layer.x_lower is not None:
        draw(bars(numbers(layer.x_lower), numbers(layer.x_upper)), bars(y, y), linewidth=1.2)
    return draw(x, y, linestyle="", marker=MARKERS[i], markersize=5 if len(x) < 30 else 3.5)


def _heat(axes: Axes, table: pd.DataFrame) -> None:
    rows, columns, cells = grid(table)
    values = np.append(table["residual"].to_numpy(), np.nan)[cells]
    image = axes.imshow(values, cmap="PuOr_r", vmin=-LARGEST_RESIDUAL, vmax=LARGEST_RESIDUAL, aspect="auto")
    axes.figure.colorbar(image, ax=axes, label="residual", extend="both")
    for axis, names, label in zip((axes.yaxis, axes.xaxis), (rows, columns), grid_axes(table), strict=True):
        every = 1 + len(names) // 18
        axis.set_ticks(range(0, len(names), every), list(map(_typed, names[::every])))
        axis.set_label_text(_typed(label))
    if sum(len(name) + 1 for name in columns) > 40:
        axes.tick_params(axis="x", labelrotation=90)
    for row, column in np.argwhere(cells >= 0) if max(cells.shape) <= 10 else ():
        shade = "white" if abs(values[row, column]) > 2.5 else "black"
        axes.text(column, row, f"{values[row, column]:.1f}", ha="center", va="center", color=shade, fontsize=8)
