"""Fits growth, movement and an unsampled reach to the public humpback chub data, and prints the fall abundances.

python validation/chub.py [FALL_CATCH.csv]

The file has a row for each of the four states and a column for each of the nine years: the whole fall catch. Without
it the catch is the releases in the histories. The results are in docs/models/multistate.md.
"""

import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd

import zoo


def main(catch_file: str | None) -> None:
    data = zoo.example("chub")
    data = replace(data, occasions=pd.DataFrame({"season": ["spring", "summer", "fall"] * 9}, index=range(1, 28)))
    if catch_file:
        catch = pd.read_csv(catch_file, index_col=0).T.set_axis(range(3, 28, 3)).set_axis(data.states, axis=1)
    else:
        released = data.caught & (np.arange(27) == data.first[:, None])
        by_state = {name: data.counts @ (released & (data.state == k)) for k, name in enumerate(data.states)}
        catch = pd.DataFrame(by_state, index=range(1, 28)).loc[3:24:3]

    began = time.process_time()
    fit = zoo.fit(
        "multistate",
        data,
        sizes=["small", "large"],
        places=["LCR", "CR"],
        partly_sampled=["CR"],
        phi="~ state",
        growth="~ place:season",
        psi="~ state:to:season",
        p="~ 0 + state:season + (1 | time:place) + (1 | time:state)",
        fixed={"p[place=LCR, time=2|5|8|11]": 0, "p[place=CR, time=4|7]": 0},
        tag_loss=0.03,
        new_tags="tag",
        catch=catch,
        draws=2000,
        seed=1,
        progress=False,
    )
    summary = fit.summary()
    print(f"{time.process_time() - began:.0f} s of CPU; {'; '.join(fit.problems) or 'converged'}")
    print(f"R-hat at most {summary['r_hat'].max():.3f}, ESS at least {summary['ess'].min():.0f}")
    shown = summary[summary["parameter"].isin(["phi", "growth", "tau", "abundance", "abundance_total"])]
    print(shown.dropna(axis=1, how="all").drop(columns="note").round(3).to_string(index=False, na_rep=""))


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else None)
