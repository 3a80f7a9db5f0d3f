"""Which of a simulator's true values belongs to each row of a fit's summary."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from zoo.schemas.schema import Schema

TIMES = ("time", "day", "year")


def true_values(data: Schema, name: str, labels: pd.DataFrame) -> np.ndarray:
    """NaN where there is no one true value, as for a constant rate fitted to data in which it varies.

    The truth is a number; a list by time; where the data have states, a list by state or an array by time and state
    (and by the state moved to); a mapping by label; or a table with the labels' columns and one called ``name``.
    Where the simulator's argument of that name has another shape, it may add such a table as ``name_by_label``.
    """
    known = data.truth or {}
    truth, none = known.get(f"{name}_by_label", known.get(name)), np.full(len(labels), np.nan)
    if isinstance(truth, Mapping) and labels.shape[1] == 1:
        truth = pd.DataFrame({labels.columns[0]: list(truth), name: list(truth.values())})
    if isinstance(truth, pd.DataFrame):
        return _from_table(truth, name, labels)
    try:
        values = np.array(truth, float)
    except (TypeError, ValueError):
        return none
    if values.size and (values == values.flat[0]).all():
        return np.full(len(labels), values.flat[0])
    if "gear" in labels and values.shape == (len(labels),):  # a value for each survey
        return values
    time = next((column for column in TIMES if column in labels), "")
    axes = [time, "state", *["to"][: "to" in labels]] if getattr(data, "states", ()) else [time]
    axes = axes[-values.ndim :]
    if len(axes) != values.ndim or not set(axes) <= set(labels) or not values.size:
        return none
    places = np.array([_places(data, size, labels[axis]) for size, axis in zip(values.shape, axes, strict=True)])
    return np.where((places >= 0).all(axis=0), values[tuple(places)], np.nan)


def _from_table(truth: pd.DataFrame, name: str, labels: pd.DataFrame) -> np.ndarray:
    """Rates may be listed more finely than they are fitted, if they agree. Counts may not, for they would add up."""
    if name not in truth:
        return np.full(len(labels), np.nan)
    keys = [column for column in truth if column != name and column in labels]
    if len(keys) < truth.shape[1] - 1 and not pd.api.types.is_float_dtype(truth[name]):
        return np.full(len(labels), np.nan)
    found = defaultdict(list)
    for row, value in zip(truth[keys].astype(str).to_numpy(), truth[name], strict=True):
        found[tuple(row)].append(value)
    known = {row: values[0] for row, values in found.items() if np.allclose(values, values[0], rtol=1e-9, atol=0)}
    return np.array([known.get(tuple(row), np.nan) for row in labels[keys].astype(str).to_numpy()], float)


def _places(data: Schema, size: int, column: pd.Series) -> list[int]:
    """Each label's place along an axis of this size, or -1."""
    if column.name in TIMES:
        times = data.occasions.index if hasattr(data, "occasions") else getattr(data, "year", getattr(data, "day", ()))
        times = list(dict.fromkeys(times))
        axes = [times, times[:-1], times[1:]]  # rates over an interval are labelled by its start, recaptures by its end
    else:
        states = list(getattr(data, "states", ()))
        axes = [states, states[:-1]]  # the largest size has no growth
    fitting = [axis for axis in axes if len(axis) == size and set(column.dropna()) <= set(axis)]
    place = {label: i for i, label in enumerate(fitting[0])} if len(fitting) == 1 else {}
    return [place.get(label, -1) for label in column]
