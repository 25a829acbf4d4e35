"""The manual's examples do what it says, and its reference is whole. Building the site checks the links within it."""

import inspect
import re
import shlex
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import fieldtw
from fieldtw.cli.main import main

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"


def text(page):
    return (DOCS / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


def follow(page, capsys):
    """Do as the page says, but for the long search. Gives what each command printed, and the program's names."""
    printed, names = {}, {}
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if arguments[0] == "optimise":
            arguments[0] = "check"
        assert (program, main(arguments)) == ("fieldtw", 0)
        printed[line], complaints = capsys.readouterr()
        assert ("warning" in complaints) == line.endswith("# warns"), line
    exec(compile("\n".join(blocks(page, "python")), page, "exec"), names)
    return printed, names


def qfi_printed(printed, words):
    return next(float(re.search(r"QFI for \S+: (\S+)", out)[1]) for line, out in printed.items() if words in line)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "clock.toml").write_text(blocks("tutorial.md", "toml")[0], encoding="utf-8")
    return tmp_path


def test_the_readme(folder):
    exec("\n".join(blocks("../README.md", "python")), {})
    assert (folder / "twisting.png").exists()
    links = re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", text("../README.md"))
    assert all((ROOT / path).exists() and (not anchor or section(ROOT / path, anchor)) for path, anchor in links)


def test_the_tutorial(folder, capsys):
    printed, names = follow("tutorial.md", capsys)
    _, typed, summary = blocks("tutorial.md", "text")
    assert all(line in (folder / "clock.toml").read_text(encoding="utf-8") for line in typed.splitlines())
    assert qfi_printed(printed, "T_twist=0 ms") == pytest.approx(1000 * 0.01**2, rel=0.01)
    assert qfi_printed(printed, "-o clock.nc") == pytest.approx(qfi_printed({"": summary}, ""), rel=0.02)
    assert qfi_printed(printed, "system.loss") == pytest.approx(0.66, abs=0.07)
    best = names["best"]
    assert (np.degrees(best.turn.item()), best.difference_information.item()) == pytest.approx((74, 0.75), rel=0.02)
    shares = fieldtw.read("shares.nc").qfi_by_component
    assert shares.sel(component="b") > 0.99 * shares.sum()


def test_the_recipes(folder, capsys):
    printed, _ = follow("recipes.md", capsys)  # the programs hold their own assertions
    gain = qfi_printed(printed, "state.squeeze") / qfi_printed(printed, "qfi.modes")
    assert gain == pytest.approx(np.exp(2), rel=0.05)


def section(page, anchor):
    """The text under the heading that a link leads to."""
    parts = re.split(r"^#{2,} (.*)\n", text(page), flags=re.MULTILINE)
    anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in parts[1::2]]
    return parts[2::2][anchors.index(anchor)]


def described(passage):
    return set(re.findall(r"\w+", " ".join(re.findall("`+([^`]+)`+", passage))))


def arguments(function):
    try:
        return list(inspect.signature(function).parameters.values())
    except ValueError:  # an exception with no arguments of its own
        return []


def test_the_api_page_describes_every_public_name_and_argument():
    page = text("api.md")
    glossary = re.search(r"\| Argument \|.*?\n\n", page, re.DOTALL)[0]
    rows = re.findall(r"^\| \[?`(\w+)(?:\((.*?)\))?`(?:\]\((.*?)#(.*?)\))? \|(.*)", page.replace(glossary, ""), re.M)
    assert sorted(row[0] for row in rows) == sorted(fieldtw.__all__)
    explained = described(" ".join(line.split("|")[1] for line in glossary.strip().splitlines()))
    for name, signature, target, anchor, meaning in rows:
        public = getattr(fieldtw, name)
        assert inspect.getdoc(public)
        if name in ("plot", "optimize"):
            continue
        placed = [each.name for each in arguments(public) if each.kind is not each.KEYWORD_ONLY]
        named = [each.name for each in arguments(public) if each.kind is each.KEYWORD_ONLY]
        assert signature in (", ".join(placed + ["*"] * bool(named) + named), ", ".join([*placed, "*", "..."])), name
        known = described(section(target, anchor)) if target else described(meaning) | explained
        assert {*placed, *named} <= known, name
    assert f"`Experiment.set({', **'.join(each.name for each in arguments(fieldtw.Experiment.set)[1:])})`" in page


def test_the_plots_page_describes_every_argument():
    for name in fieldtw.plot.__all__:
        assert {name, *(each.name for each in arguments(getattr(fieldtw.plot, name)))} <= described(text("plots.md"))


def test_the_files_behind_the_published_values_ship():
    names = set(re.findall(r"`(?:[\w/]+/)?(\w+\.(?:toml|py))`", text("published.md")))
    shipped = {path.name for part in ("examples", "models", "tests/cases") for path in (ROOT / part).iterdir()}
    assert names and names <= shipped
