"""Runs the zoo and its peers side by side, checks that their answers agree, and prints the rows of docs/speed.md.

python benchmarks/run.py [NAME ...]

With no names it runs them all. Times are of the CPU, but even so it is best if nothing else is running.
"""

import os
import platform
import sys
import tempfile
from pathlib import Path

for library in ("OMP", "OPENBLAS", "MKL"):  # a chain has one core, whoever runs it
    os.environ[f"{library}_NUM_THREADS"] = "1"


def main(names: list[str]) -> None:
    from gradients import migration, tmb
    from latent import jags
    from samplers import numpyro, scan, stan
    from scaling import again, animals, batches, memory
    from waiting import command, covariate, many, popan, second

    peers = stan, numpyro, scan, jags, tmb, migration
    own = second, command, covariate, popan, many, animals, batches, again, memory
    known = {each.__name__: each for each in (*peers, *own)}
    if unknown := set(names) - set(known):
        sys.exit(f"Unknown benchmark {unknown.pop()!r}. Choose from: {', '.join(known)}.")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | The zoo | Beside | Ratio |\n|---|---|---|---|")
    for name in names or known:
        with tempfile.TemporaryDirectory() as folder:
            for figure in known[name](Path(folder)):
                print(figure, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
