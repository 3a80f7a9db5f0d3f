"""The table of a study's occasions, from the ways in which users give it."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo.errors import DataError, listed
from zoo.schemas.limits import too_large

type Label = str | int | float
type Occasions = int | Iterable[Label] | pd.DataFrame | Mapping[str, ArrayLike]  # how many, labels, or covariates


def occasion_table(occasions: Occasions | None, labels: Sequence[Label] | None = None) -> pd.DataFrame:
    """A table of covariates indexed by occasion, from a number, a list of labels or a table.

    ``labels`` are those that the data themselves have; a table that has labels too must agree with them.
    Covariates with one row fewer than the labels are by interval, and the last occasion gets an empty row.
    """
    if occasions is None:
        return pd.DataFrame(index=pd.Index([] if labels is None else list(labels)))
    if isinstance(occasions, int | np.integer):
        if problem := too_large(0, int(occasions)):
            raise DataError(f"`occasions`: {problem}")
        table, own = pd.DataFrame(index=range(occasions)), None
    elif isinstance(occasions, pd.DataFrame | Mapping):
        table = pd.DataFrame(occasions)
        by_name = {str(name).strip().lower(): name for name in table.columns}
        key = next((key for key in ("occasion", "time", "year", "day", "date") if key in by_name), None)
        if key is None:
            own = None if table.index.equals(pd.RangeIndex(len(table))) else table.index.tolist()
        else:
            own = table[by_name[key]].tolist()
            table = table.drop(columns=by_name[key]) if key in ("occasion", "time") else table
    else:
        own = list(occasions)
        table = pd.DataFrame(index=range(len(own)))
    if labels is not None and len(table.columns) and len(table) == len(labels) - 1:
        table = table.reset_index(drop=True).reindex(range(len(labels)))
        own = None if own is None else _with_last_label(own, labels)
    counting = list(range(1, len(table) + 1))
    if labels is not None and len(labels) == len(table) and list(labels) != counting:
        if own not in (None, counting) and list(map(str, own or ())) != list(map(str, labels)):
            raise DataError(
                f"`occasions` is for {listed(own or ())}, but the data are for {listed(labels)}. Make the two agree."
            )
        own = list(labels)
    own = [label if isinstance(label, int | float | np.number) else str(label) for label in own or counting]
    return table.set_axis(pd.Index(own))


def _with_last_label(starts: list[Label], labels: Sequence[Label]) -> list[Label]:
    """The occasions' labels, from those of the intervals' starts and the data's own."""
    if list(map(str, starts)) == list(map(str, labels[:-1])):
        return list(labels)
    years = [start for start in starts if isinstance(start, int)]
    unlabelled = list(labels) == list(range(1, len(labels) + 1))
    if (unlabelled or years[:1] == [1]) and len(years) == len(starts) and len(set(np.diff(years))) == 1:
        return [*years, 2 * years[-1] - years[-2]]
    raise DataError(
        f"The data have {len(labels)} occasions ({listed(labels)}), but `occasions` has {len(starts)} rows "
        f"({listed(starts)}). Give a row for each occasion; an interval's values go with the occasion at its start."
    )


def for_each_pass(occasions: Occasions, intervals: Sequence[float]) -> pd.DataFrame | None:
    """Where ``occasions`` has a row for each session, the same with a row for each pass, and a column ``session``."""
    try:
        session = np.cumsum(np.append(0, np.array(intervals, float) > 0))
    except (TypeError, ValueError):
        return None  # the schema says what is wrong with them
    table = occasion_table(occasions)
    if isinstance(occasions, int | np.integer) or not 1 < len(table) == session[-1] + 1 < len(session):
        return None
    if "session" not in table:
        table = table.assign(session=table.index)
    labelling = [name for name in table if str(name).strip().lower() in ("year", "day", "date")]
    # Passes are numbered, so a column that labelled the sessions stays only as a covariate.
    return (
        table.iloc[session]
        .reset_index(drop=True)
        .assign(**({"occasion": range(1, len(session) + 1)} if labelling else {}))
    )
