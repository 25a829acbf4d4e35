r"""A backslash never changes a name in silence: \nu is a new line and u to both TOML and Python."""

import pytest

from fieldtw import QFI, Experiment, InputError, Kick, State, System
from fieldtw.model.resolve import resolve
from fieldtw.model.runfile import parse_setting, parse_text
from fieldtw.model.tables import to_text

NAMES = {"u": 1, "nu": 10, "u_0": 2, "nu_0": 20, "up": 3, "au": 4, "tau": 40, "ho": 5, "rho": 50, "heta": 6, "θ": 60}
FILE = "[system]\ncomponents = ['a']\n[parameters]\n" + "".join(f"{name} = {v}\n" for name, v in NAMES.items())


def value(text):
    return resolve(parse_text(f"{FILE}p = {text}\n", "text")).values["p"]


def in_python(text, **names):
    return Experiment(System(["a"]), State(), [Kick("n(a)")], parameters={**names, "p": text})


@pytest.mark.parametrize("quotes", ['"{}"', '"""\n{}"""', "“{}”", "'{}'"])
@pytest.mark.parametrize("name", ["nu", "nu_0", "tau", "theta", "rho", "beta", "frac{1}{2}", "omega", "times 2"])
def test_in_a_file(quotes, name):
    with pytest.raises(InputError, match="backslash"):
        value(quotes.format(f"1 + \\{name}"))


def test_as_a_key():
    with pytest.raises(InputError, match="backslash"):
        parse_text(FILE.replace("\nu = 1\n", '\n"\\nu" = 1\n'), "text")


@pytest.mark.parametrize("setting", [r"p=1 + \nu", r'p="1 + \nu"', r'scan.p=["\nu"]', r"scan.p=[\nu, 2]"])
def test_in_a_setting(setting):
    with pytest.raises(InputError, match="backslash"):
        experiment = in_python(1, **NAMES).set(dict([parse_setting(setting)]))
        resolve(experiment, {name: values[0] for name, values in experiment.scan.items()})


@pytest.mark.parametrize(
    "text", ["1 + \nu", "2*\nu_0", "\tau", "\theta", "\rho", "\beta", "\alpha", "\varphi", "\frac"]
)
def test_in_python(text):
    with pytest.raises(InputError, match="backslash"):
        resolve(in_python(text, **NAMES))


def test_as_a_name_in_python():
    for attempt in (lambda: QFI(["\nu"]), lambda: in_python(1, **NAMES).set({"\nu": 2})):
        with pytest.raises(InputError, match="backslash"):
            attempt()


@pytest.mark.parametrize(("text", "total"), [('"""1 +\nu"""', 2), (r'"1 +\nup"', 4), ('"""1 + \\\n  nu"""', 11)])
def test_real_line_breaks(text, total):
    assert value(text) == total


def test_a_real_line_break_in_python_is_written_back():
    experiment = in_python("1 +\nu", u=1)
    assert resolve(experiment).values["p"] == resolve(parse_text(to_text(experiment), "text")).values["p"] == 2


def test_titles_and_labels_are_free_text():
    experiment = parse_text('title = "one\\nu"\n' + FILE + '[[stage]]\nname = "\\theta"\nduration = 1', "text")
    assert (experiment.title, experiment.stages[0].name) == ("one\nu", "\theta")
    assert parse_setting(r'title="one\nu"') == ("title", "one\nu")
