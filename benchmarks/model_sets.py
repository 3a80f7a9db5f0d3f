"""The time of `zoo fit-all` on 64 models of the dippers by maximum likelihood, as a whole command.

python benchmarks/model_sets.py DIPPER.inp [further flags, such as --workers 1 or --out FOLDER]

The file is Program MARK's example, with a count column for each sex. Run `zoo warm` first, and nothing else meanwhile.
"""

import os
import subprocess
import sys
from time import perf_counter

FORMULAS = "~ 1; ~ sex; ~ time; ~ Time; ~ sex + time; ~ sex + Time; ~ sex * time; ~ sex * Time"


def main(file: str, *flags: str) -> None:
    command = [sys.executable, "-m", "zoo", "fit-all", "cjs", file, "--groups", "sex=male,female", "--method", "ml"]
    command += ["--set", f"phi={FORMULAS}", "--set", f"p={FORMULAS}", "--no-progress", *flags]
    began = perf_counter()
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    wall, cpu = perf_counter() - began, os.times().children_user + os.times().children_system
    rows = [line for line in printed.partition("\n\n")[0].splitlines() if line.startswith("phi(")]
    if len(rows) != 64 or any(word in printed for word in ("FAILED", "NOT RANKED", "NOT CONVERGED")):
        sys.exit(f"Not every model was fitted:\n{printed}")
    print(*rows[:3], f"64 models on {os.cpu_count()} cores: {wall:.1f} s, and {cpu:.1f} s of CPU", sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
