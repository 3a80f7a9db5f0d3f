"""The catalogue as a table."""

import pandas as pd

from zoo.checks.weighing import purpose_of
from zoo.errors import listed
from zoo.modelling.registry import entries


def catalogue() -> pd.DataFrame:
    """The models, indexed by name. ``estimates`` spells out what the parameters and derived quantities mean.

    ``answers`` has the words that ``suggest`` takes as ``wanted``.
    """
    rows = {
        entry.name: {
            "title": entry.title,
            "schema": entry.schema.__name__,
            "parameters": listed(parameter.name for parameter in entry.parameters),
            "derived": listed(entry.derived),
            "estimates": "; ".join(
                f"{name}: {meaning}"
                for name, meaning in ({p.name: p.meaning for p in entry.parameters} | dict(entry.derived)).items()
            ),
            "answers": listed(purpose_of(entry).answers),
            "use_when": purpose_of(entry).when,
            "assumptions": " ".join(entry.assumptions),
            "citation": entry.citation,
        }
        for entry in entries().values()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
