"""Records a release: saved fits, a study's folder, data written by to_csv, and the public names and signatures.

Run it with the release installed, as `python record.py FOLDER`. test_released.py holds every later release to it.
"""

import inspect
import json
import sys
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import typer.main

import zoo

MODULES = ("zoo", "zoo.extend", "zoo.models.age0")
SHORT = {"chains": 2, "tune": 200, "draws": 55}
STUDY = {"truth": {"N": 200, "phi": 0.8, "p": 0.5, "occasions": 4}, "seed": 1, "workers": 1, "progress": False}
STUDY_FITS = {"ml": {}, "nuts": {"method": "nuts", "chains": 1, "tune": 150, "draws": 100}}


def birds():
    rng = np.random.default_rng(1)
    mass = rng.normal(0.2, 0.03, 80).round(2)
    table = pd.DataFrame({"mass": mass, "sex": rng.choice(["f", "m"], 80)})
    return zoo.simulate("cjs", phi=0.7, p=0.6, releases=20, occasions=5, covariates=table, seed=1)


def cases():
    """Each fit's name, model, data and settings."""
    for model in zoo.catalogue().index:
        data, settings = zoo.example(model, settings=True)
        yield model, model, data, settings | SHORT
        if model in ("popan", "jstl", "closed", "residency", "recruitment", "petersen", "batch"):
            yield f"{model}-ml", model, data, settings | {"method": "ml"}
    yield "cjs-slope", "cjs", birds(), {"phi": "~ mass + sex", **SHORT}
    yield "cjs-slope-ml", "cjs", birds(), {"phi": "~ mass + sex", "method": "ml"}
    yield "cjs-yearly-effect", "cjs", birds(), {"phi": "~ (1 | time)", "priors": {"p": "Beta(2, 2)"}, **SHORT}
    yield "cjs-own-effect", "cjs", birds(), {"p": "~ (1 | id)", **SHORT}
    yield "batch-unmarked", "batch", zoo.example("batch"), {"unmarked": True, **SHORT}
    yield "jstl-recycled", "jstl", zoo.example("jstl"), {"recycled": True, **SHORT}
    yield "residency-logit", "residency", zoo.example("residency"), {"a": "~ monsoon", "response": "logit", **SHORT}


def signature(function):
    """Each argument's name, kind and default. Private ones are left out."""
    return [
        [name, argument.kind.name, None if argument.default is argument.empty else spelled(argument.default)]
        for name, argument in inspect.signature(function).parameters.items()
        if not name.startswith("_")
    ]


def spelled(default):
    return "a function" if callable(default) else repr(default)


def interface():
    """The signature of each public function, class and method; None for what has none."""
    found = {"zoo.models.huggins:huggins": signature(import_module("zoo.models.huggins").huggins)}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            is_error = isinstance(value, type) and issubclass(value, Exception)
            found[f"{module.__name__}:{name}"] = signature(value) if callable(value) and not is_error else None
            for owner in value.__mro__ if isinstance(value, type) else ():
                for member, held in vars(owner).items() if owner.__module__.startswith("zoo") else ():
                    if not member.startswith("_") and (inspect.isfunction(held) or isinstance(held, property)):
                        own = signature(held) if inspect.isfunction(held) else None
                        found.setdefault(f"{module.__name__}:{name}.{member}", own)
    return found


def commands():
    """Each command's arguments and flags."""
    import pkgutil

    from zoo import cli

    for module in pkgutil.iter_modules(cli.__path__):
        import_module(f"zoo.cli.{module.name}")
    group = typer.main.get_command(import_module("zoo.cli.app").app)
    return {
        name: [flag for argument in command.params for flag in (*argument.opts, *argument.secondary_opts)]
        for name, command in group.commands.items()
    }


def main(folder):
    warnings.simplefilter("ignore", zoo.FitWarning)
    for part in ("fits", "data"):
        (folder / part).mkdir(parents=True)
    names = {"interface": interface(), "commands": commands()}
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in names["interface"].items())
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder / "commands.json").write_text(json.dumps(names["commands"]) + "\n")
    summaries = {}
    for name, model, data, settings in cases():
        fit = zoo.fit(model, data, seed=1, progress=False, **settings)
        fit.save(folder / "fits" / f"{name}.nc")
        summaries[name] = fit.summary().to_csv(index=False, float_format="%.10g")
        if name in (
            "cjs-slope",
            "jstl",
            "batch",
            "movement",
            "petersen",
            "catch",
            "outmigration",
            "residency",
            "closed",
        ):
            data.to_csv(folder / "data" / f"{name}.csv")
    (folder / "summaries.json").write_text(json.dumps(summaries, indent=0) + "\n")
    study = zoo.study("popan", fit=STUDY_FITS, replicates=2, out=folder / "study", **STUDY)
    study.estimates().to_csv(folder / "study.csv", index=False, float_format="%.10g")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
