"""Installs the package outside the checkout, and uses it.

python tools/check_install.py [newest] [lowest]

newest: from a built wheel, and from a git URL (so HEAD). lowest: with the lowest version of each declared dependency.
The environments are new and have only those dependencies, so a missing one or a file left out of the wheel shows.
"""

import os
import shutil
import subprocess
import sys
import time
import venv
from pathlib import Path
from tempfile import TemporaryDirectory

from running import ROOT

LEFT_OUT = ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")  # without bytecode, each command would take many seconds longer
SAVE_AND_LOAD = """
import zoo
for method in ("nuts", "ml"):
    fit = zoo.fit("cjs", zoo.example("cjs"), phi="~ time", method=method, seed=1, progress=False)
    assert not [note for note in fit.notes if "fast path" in note], fit.notes
    fit.save(f"{method}.nc")
    assert zoo.load(f"{method}.nc").summary().equals(fit.summary())
"""


def call(folder: Path, *words: object) -> str:
    start = time.monotonic()
    variables = {name: value for name, value in os.environ.items() if name not in LEFT_OUT} | {"ZOO_OFFLINE": "1"}
    done = subprocess.run(list(map(str, words)), cwd=folder, env=variables, capture_output=True, text=True)
    print(f"{time.monotonic() - start:4.0f} s  {Path(str(words[0])).name}", *words[1:], flush=True)
    require(done.returncode == 0, f"It failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
    return done.stdout


def require(holds: object, problem: str) -> None:
    if not holds:
        sys.exit(problem)


def use(programs: Path, folder: Path) -> None:
    """Fits and compares two models, one of them from a package of its own."""
    folder.mkdir()
    zoo = programs / "zoo"
    place = call(folder, programs / "python", "-c", "import zoo; print(zoo.__file__)")
    require(Path(place.strip()).is_relative_to(programs.parent), f"zoo was imported from {place}")
    listed = {line.split()[0] for line in call(folder, zoo, "list").splitlines()}
    require({"cjs", "transients"} <= listed, f"zoo list has only {listed}")
    call(folder, zoo, "example", "transients", "--out", "birds.csv")
    for model in ("cjs", "transients"):
        call(folder, zoo, "fit", model, "birds.csv", "--seed", 1, "--out", model)
    ranking = call(folder, zoo, "compare", "cjs", "transients", "--out", "ranking")
    require(ranking.index("transients") < ranking.index("cjs"), f"The true model is not first:\n{ranking}")
    for name in ("cjs/summary.csv", "cjs/fit.nc", "cjs/report.html", "ranking/comparison.html"):
        require((folder / name).is_file() and (folder / name).stat().st_size, f"{name} was not written")


def copy_source(scratch: Path) -> Path:
    """Only what git knows of is built, so that leftovers in the checkout can't hide a missing file."""
    for name in call(ROOT, "git", "ls-files").splitlines():
        (scratch / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, scratch / "source" / name)
    return scratch / "source"


def environment(folder: Path) -> Path:
    """Makes one, and gives the folder of its programs."""
    venv.create(folder, with_pip=True)
    return folder / ("Scripts" if os.name == "nt" else "bin")


def newest(scratch: Path, source: Path) -> None:
    call(scratch, sys.executable, "-m", "build", "--outdir", "dist", source)
    programs = environment(scratch / "newest")
    pip = programs / "python", "-m", "pip"

    call(scratch, *pip, "install", *scratch.glob("dist/*.whl"))
    call(scratch, *pip, "install", source / "examples" / "transients")
    use(programs, scratch / "from-wheel")

    call(scratch, *pip, "uninstall", "--yes", "recapture-zoo")
    call(scratch, *pip, "install", f"git+{ROOT.as_uri()}")
    use(programs, scratch / "from-git")


def lowest(scratch: Path, source: Path) -> None:
    programs = environment(scratch / "lowest")
    call(scratch, programs / "python", "-m", "pip", "install", "uv")
    install = programs / "uv", "pip", "install", "--python", programs / "python"
    call(scratch, *install, "--resolution", "lowest-direct", "--only-binary", ":all:", "-r", source / "pyproject.toml")
    call(scratch, *install, "--no-deps", source, source / "examples" / "transients")
    print(call(scratch, programs / "uv", "pip", "freeze", "--python", programs / "python").replace("\n", " "))
    use(programs, scratch / "at-the-floors")
    call(scratch, programs / "python", "-c", SAVE_AND_LOAD)


def main(names: list[str]) -> None:
    checks = {"newest": newest, "lowest": lowest}
    require(set(names) <= set(checks), f"Choose from: {', '.join(checks)}.")
    with TemporaryDirectory() as made:
        scratch = Path(made).resolve()
        source = copy_source(scratch)
        for name in names or checks:
            checks[name](scratch, source)
    print(f"{len(names or checks)} passed, 0 failed")


if __name__ == "__main__":
    main(sys.argv[1:])
