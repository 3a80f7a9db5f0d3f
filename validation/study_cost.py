"""The CPU time of a cell of 100 replicates beside that of one fit, each in a new process with numba's cache filled."""

import resource
import subprocess
import sys
from statistics import median

TRUTH = {"N": 1000, "phi": 0.8, "p": 0.5}
FIT = f"zoo.fit('batch', zoo.simulate('batch', **{TRUTH}, seed=1), method='ml')"
CELL = f"zoo.study('batch', truth={TRUTH}, replicates=100, seed=1, progress=False, workers=1)"


def seconds(code: str) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-c", f"import zoo; {code}"], check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


if __name__ == "__main__":
    seconds(FIT)
    fit, cell = map(median, zip(*[(seconds(FIT), seconds(CELL)) for _ in range(3)], strict=True))
    print(f"One fit {fit:.1f} s; 100 replicates {cell:.1f} s; ratio {cell / fit:.2f}")
