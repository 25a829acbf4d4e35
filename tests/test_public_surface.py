"""Released names never vanish. `public_surface.txt` lists them: add to it, and never take from it."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest
from kinds import EXPERIMENTS, result

import fieldtw
from fieldtw.cli.main import main

FROZEN = set((Path(__file__).parent / "public_surface.txt").read_text(encoding="utf-8").splitlines())
COMMANDS = ("run", "check", "exact", "converge", "optimise", "merge", "models", "show", "plot")
CHOICES = {
    "estimator": lambda word: fieldtw.QFI(["p"], estimator=word),
    "split": lambda word: fieldtw.QFI(["p"], split=[word]),
    "split_at": lambda word: fieldtw.QFI(["p"], split_at=word),
    "noise": lambda word: fieldtw.State(noise=word),
    "relax": lambda word: fieldtw.State(relax=word),
    "precision": lambda word: fieldtw.Run(precision=word),
    "ignore": lambda word: fieldtw.check(fieldtw.load("amplifier").set({"run.ignore": [word]})),
    "model": fieldtw.load,
}


def frozen(*kinds):
    return {line for line in FROZEN if line.split()[0] in kinds}


def names():
    """The arguments of the classes are the keys of a run file too."""
    public = {name: getattr(fieldtw, name) for name in fieldtw.__all__}
    public |= {f"plot.{name}": getattr(fieldtw.plot, name) for name in fieldtw.plot.__all__}
    for name, member in {**public, "Experiment.set": fieldtw.Experiment.set}.items():
        yield f"name {name}"
        if inspect.isfunction(member) or dataclasses.is_dataclass(member):
            for place, argument in enumerate(inspect.signature(member).parameters.values()):
                yield f"argument {name} {argument.name}"
                if argument.kind in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD):
                    yield f"position {name} {place} {argument.name}"


def flags(capsys):
    for command in COMMANDS:
        with pytest.raises(SystemExit):
            main([command, "--help"])
        for flag in re.findall(r"(?<![\w-])--?[a-z]+", capsys.readouterr().out.partition("options:")[2]):
            yield f"flag {command} {flag}"


def variables():
    for kind in EXPERIMENTS:
        made = result(kind)
        yield from (f"variable {kind}: {name}({', '.join(v.dims)})" for name, v in made.variables.items())
        yield from (f"attribute {kind}: {name}" for name in made.attrs)


def test_names_and_arguments():
    assert set(names()) == frozen("name", "argument", "position")


def test_flags(capsys):
    assert set(flags(capsys)) == frozen("flag")


def test_result_variables():
    assert frozen("variable", "attribute") <= set(variables())


@pytest.mark.parametrize("line", sorted(frozen("choice")))
def test_choices(line):
    _, key, word = line.split()
    assert CHOICES[key](word)
