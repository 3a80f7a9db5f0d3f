"""How often NUTS converges with the default settings, on each entry's example and on the dippers' phi(t) p(t).

python validation/convergence.py [--seeds 20] [--seconds S] [--dippers dipper.inp] [entries]
"""

import argparse
import warnings
from collections.abc import Mapping
from time import process_time

import zoo

FIRST_RUN = {"draws": 1000, "target_accept": 0.9}


def row(title: str, model: str, data: object, settings: Mapping[str, object], seeds: int, seconds: float) -> str:
    """No new seed is begun after so many seconds of CPU."""
    start, tried, repeated, failures = process_time(), 0, 0, []
    while tried < seeds and process_time() - start < seconds:
        tried += 1
        fit = zoo.fit(model, data, seed=tried, progress=False, cores=1, **settings)
        repeated += any(fit.options[name] != settings.get(name, value) for name, value in FIRST_RUN.items())
        failures += [] if fit.converged else [f"seed {tried}: {'; '.join(fit.problems)}"]
    each = (process_time() - start) / tried
    return f"| {title} | {tried - len(failures)} of {tried} | {repeated} | {each:.1f} | {'. '.join(failures)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("entries", nargs="*")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--seconds", type=float, default=float("inf"), help="of CPU, for each entry")
    parser.add_argument("--dippers", help="the path of dipper.inp")
    asked = parser.parse_args()

    warnings.simplefilter("ignore", zoo.FitWarning)
    print("| Fit | Converged | Run again | CPU a fit, s | Problems |\n|---|---|---|---|---|")
    if asked.dippers:
        dippers, by_time = zoo.read(asked.dippers, groups=["male", "female"]), {"phi": "~ time", "p": "~ time"}
        print(row("dippers, phi(t) p(t)", "cjs", dippers, by_time, asked.seeds, asked.seconds), flush=True)
    for name in asked.entries or zoo.catalogue().index:
        data, settings = zoo.example(name, settings=True)
        print(row(f"`{name}`", name, data, settings, asked.seeds, asked.seconds), flush=True)


if __name__ == "__main__":
    main()
