"""The checks of a joint fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.checks import contingency, predictive, run
from zoo.checks.verdict import FIT, Checks
from zoo.inference.examined import Examined
from zoo.inference.results import Results
from zoo.modelling.hooks import NOT_APPLICABLE, Check
from zoo.modelling.joint import Joint
from zoo.schemas.joined import Joined


def after_fitting(fit: Results) -> Checks:
    """The checks of the whole, with those of each part in the place of its goodness of fit."""
    joint = fit.built[0]
    assert isinstance(joint, Joint)
    convergence, *whole = (check for check in run.after_fitting(fit) if check.name != FIT)
    with np.errstate(all="ignore"):
        return Checks((convergence, *_of_parts(joint, fit.examined, fit.table.drop(columns="role")), *whole))


def _of_parts(joint: Joint, whole: Examined, summary: pd.DataFrame) -> Iterator[Check]:
    """Each part's data are held against the joint estimates, so parts that disagree show as misfit."""
    for part in joint.parts:
        b = part.builder
        with part.fitted_by(joint.ml):
            goodness, simulated = predictive.checks(Examined(b, whole.draws, whole.seed))
            tests, c_hat = contingency.checks(b)
            own = [function(whole.draws, part.rows_of(summary)) for function in b.checks]
        for check in filter(None, (*goodness, *tests, c_hat or simulated, *own)):
            yield replace(check, name=f"{check.name} [{part.name}]") if part.name else check
    assert isinstance(joint.data, Joined)
    for name in joint.data.observed:
        message = f"Your own variables are not tested. Try az.plot_ppc_dist(fit.to_arviz(), var_names=[{name!r}])."
        yield Check(f"{FIT} [{name}]", NOT_APPLICABLE, message)
