"""The long-lived scenario by CmdStan, with its optimisations on and a dense metric."""

import shutil
from pathlib import Path

from cmdstanpy import CmdStanModel
from reporting import NAMES, clock, report

shutil.copy(Path(__file__).with_name("long_lived.stan"), ".")
began = clock()
model = CmdStanModel(
    stan_file="long_lived.stan", stanc_options={"O1": True}, cpp_options={"STAN_NO_RANGE_CHECKS": True}
)
compiled = clock()
fit = model.sample("data.json", chains=2, seed=1, metric="dense_e", show_progress=False)
report([fit.stan_variable(name) for name in NAMES], compiled - began, clock() - compiled)
