import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import zoo
from zoo.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        monkeypatch.setattr(sys, "argv", ["zoo", *map(str, words)])
        with pytest.raises(SystemExit) as stopped:
            main()
        printed = capsys.readouterr()
        assert stopped.value.code == status, printed
        return printed.err if status else printed.out

    return run


@pytest.mark.parametrize(
    "words", [["list"], ["--help"], ["show", "jstl"], ["suggest", EXAMPLES / "triggerfish_surveys.csv"]]
)
def test_quick_commands_do_not_import_pymc(words):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "zoo", *words], capture_output=True, text=True, check=True
    )
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "pandas" in imported
    assert not imported & {"pymc", "pytensor", "numba", "nutpie", "arviz"}
    assert words != ["list"] or not any(f"scipy.{part}" in done.stderr for part in ("special", "sparse", "linalg"))
    assert done.stdout


def test_a_plain_fit_imports_no_more_than_it_needs(tmp_path):
    zoo.example("cjs").to_csv(tmp_path / "birds.csv")
    words = ["-X", "importtime", "-m", "zoo", "fit", "cjs", tmp_path / "birds.csv", "--method", "ml"]
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "pymc" in imported
    assert not imported & {"formulaic", "nutpie", "arviz", "matplotlib", "jinja2"}


def test_a_plain_fit_loads_only_its_own_command_model_and_reader(tmp_path):
    zoo.example("cjs").to_csv(tmp_path / "birds.csv")
    script = "import atexit, sys, zoo.cli; atexit.register(lambda: print(*sys.modules)); zoo.cli.main()"
    words = ["-c", script, "fit", "cjs", tmp_path / "birds.csv", "--method", "ml"]
    for _ in range(2):  # the first may have to compile, which loads more
        done = subprocess.run([sys.executable, *words], capture_output=True, text=True, check=True)
    loaded = set(done.stdout.splitlines()[-1].split())
    assert "Verdict" in done.stdout and "zoo.models.classic.cjs" in loaded
    assert not loaded & {"zoo.cli.study", "zoo.studies", "zoo.models.classic.popan", "zoo.files.logs.reader"}
    assert not loaded & {"zoo.kernels.counts", "scipy.sparse.csgraph", "scipy.optimize", "scipy.stats"}
    assert not loaded & {"scipy.special", "scipy.linalg"}


def test_from_a_simulated_file_to_a_ranking(command, tmp_path):
    truth = ["--set", "phi=0.9,0.4,0.9,0.5", "--set", "p=0.7", "--set", "occasions=5", "--set", "releases=150"]
    command("simulate", "cjs", *truth, "--seed", 1, "--out", "birds.csv")
    assert command("simulate", "cjs", *truth, "--seed", 1) == (tmp_path / "birds.csv").read_text()
    assert "animals: 600" in command("inspect", "birds.csv")
    assert "No animal has two tags" in command("suggest", "birds.csv")
    printed = command("fit", "cjs", "birds.csv", "--seed", 1, "--prior", "p=Beta(2, 2)", "--out", "constant")
    assert all(words in printed for words in ("simulated birds.csv", "Beta(alpha=2, beta=2)", "Converged"))
    years = ["--occasions", "2001,2002,2003,2004,2005", "--fix", "p[time=2005]=0.7"]
    command("fit", "cjs", "birds.csv", "--seed", 1, "--set", "phi=~ time", *years, "--out", "yearly")
    summary = pd.read_csv(tmp_path / "yearly" / "summary.csv")
    assert summary["time"][:4].tolist() == [2001, 2002, 2003, 2004]
    assert summary["estimate"].tolist() == pytest.approx(zoo.load("yearly/fit.nc").summary()["estimate"].tolist())
    assert command("compare", "constant", "yearly").splitlines()[1].startswith("yearly")


def test_out_does_not_overwrite_unless_asked(command, tmp_path):
    fit = ["fit", "batch", EXAMPLES / "simulated_batches.csv", "--method", "ml", "--out", "result"]
    command(*fit)
    before = (tmp_path / "result" / "summary.csv").read_text()
    assert "--overwrite" in command(*fit, "--set", "p=0.5", status=2)
    assert (tmp_path / "result" / "summary.csv").read_text() == before
    command(*fit, "--set", "p=0.5", "--overwrite")
    assert (tmp_path / "result" / "summary.csv").read_text() != before


def test_an_option_can_be_another_file(command):
    options = [
        "--set",
        "released=112",
        "--set",
        f"telemetry={EXAMPLES / 'simulated_telemetry.csv'}",
        "--set",
        "exit=~ waves",
    ]
    command("fit", "petersen", EXAMPLES / "triggerfish_surveys.csv", *options, "--method", "ml", "--out", "joint")
    saved = zoo.load("joint/fit.nc")
    assert saved.options["telemetry"].inside[0] == 30
    assert "telemetry is simulated" in str(saved)


def test_an_unconverged_fit_says_so_in_each_output(command, tmp_path):
    short = ["--draws", 20, "--tune", 20, "--seed", 1, "--out", "short"]
    assert "NOT CONVERGED" in command("fit", "batch", EXAMPLES / "simulated_batches.csv", *short)
    assert "NOT CONVERGED" in (tmp_path / "short" / "summary.csv").read_text()
    assert "NOT CONVERGED" in command("compare", "short")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["show", "jslt"], "Did you mean 'jstl'"),
        (["fit", "cjs", "nowhere.csv"], "Can't read nowhere.csv"),
        (["fit", "cjs", EXAMPLES / "triggerfish_surveys.csv"], "cjs needs Histories"),
        (["fit", "batch", EXAMPLES / "simulated_batches.csv", "--set", "phi"], "a name and a value"),
        (["fit", "batch", EXAMPLES / "simulated_batches.csv", "--set", "seed=1"], "Unknown parameter or option"),
        (["fit", "batch", EXAMPLES / "simulated_batches.csv", "--set", "unmarked=maybe"], "True or False"),
        (["simulate", "cjs", "--set", "phi=0.5"], "give a value for p"),
        (["simulate", "cjs", "--set", "phi=2", "--set", "p=0.5"], "between 0 and 1"),
        (["compare", "nowhere"], "no file"),
    ],
)
def test_errors_are_one_message_and_status_2(command, words, message):
    printed = command(*words, status=2)
    assert message in printed
    assert printed.count("\n") == 1
