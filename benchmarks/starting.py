"""How long `pm.sample` takes to begin on each entry's example, from an empty PyTensor cache. Run `zoo warm` first.

python benchmarks/starting.py [--sampler pymc] [ENTRY ...]

Each figure is the CPU time of a whole new process, with its compilers: imports, `zoo.build`, and ten draws.
"""

import argparse
import os
import subprocess
import sys
import tempfile

import zoo

SAMPLING = """
import sys
import pymc as pm
import zoo

name, sampler = sys.argv[1:]
data, settings = zoo.example(name, settings=True)
with zoo.build(name, data, **settings):
    trace = pm.sample(5, tune=5, chains=1, nuts_sampler=sampler, quiet=True, compute_convergence_checks=False)
assert (trace.posterior["loglik"] > -1e300).all()
"""


def seconds_to_draw(name: str, sampler: str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "OMP_NUM_THREADS": "1"}
        before = os.times()
        subprocess.run([sys.executable, "-c", SAMPLING, name, sampler], env=environment, check=True)
        after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("entries", nargs="*", help="by default, all")
    parser.add_argument("--sampler", choices=("nutpie", "pymc"), default="nutpie")
    asked = parser.parse_args()
    print("| Entry | CPU seconds |\n|---|---|")
    for name in asked.entries or zoo.catalogue().index:
        print(f"| `{name}` | {seconds_to_draw(name, asked.sampler):.1f} |", flush=True)


if __name__ == "__main__":
    main()
