from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fieldtw import InputError, limits, load
from fieldtw.model.resolve import resolve
from fieldtw.model.runfile import parse_setting, parse_text
from fieldtw.model.tables import to_text

CASES = sorted(path for path in (Path(__file__).parents[1] / "cases").iterdir() if path.stem != "expected")
CLEAN = """title = "Café – 5 µm"
[parameters]
"µ" = -0.5
T = 2
[system]
components = ["a"]
[state]
amplitude = { a = "1j" }
[[stage]]
duration = "T"
hamiltonian = "2×µ·n(a)"  # it's a "phase"
[run]
trajectories = 10000
check_steps = true
"""


def numbers(experiment):
    problem = resolve(experiment)
    return list(problem.values.values()), problem.amplitude.tolist(), experiment.run, experiment.title


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_each_case_resolves_and_is_written_back_unchanged(path):
    experiment = load(path)
    assert resolve(experiment).stages
    assert parse_text(to_text(experiment), "text") == experiment


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    path = tmp_path / "mon expérience.toml"
    path.write_bytes(CLEAN.replace("\n", newline).encode(encoding))
    assert load(path) == parse_text(CLEAN, "text")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"µ" =', "μ ="),
        ("-0.5", "−0.5"),
        ("-0.5", "-5e−1"),
        ("-0.5", "-.5"),
        ("T = 2", "T\u00a0= 2."),
        ("T = 2", 'T = " 2 "'),
        ("10000", "1e4"),
        ("10000", '"1e4"'),
        ("10000", '"10_000"'),
        ('"1j"', "1j"),
        ('"T"', "“T”"),
        ("true", "True"),
    ],
)
def test_files_as_people_type_them(old, new):
    assert numbers(parse_text(CLEAN.replace(old, new), "text")) == numbers(parse_text(CLEAN, "text"))


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        ("T = 2,5", "line 4.*decimal comma"),
        ("T = 2\n[scan]\nT = [0,5, 1,5]", "line 6.*decimal comma"),
        ("T = 100,000", "line 4.*thousands separator"),
        ("T = 2\n[scan]\nT = [10,000, 20,000]", "line 6.*thousands separator"),
        ("T = 10₂", "after a name"),
        ("T = 2*pi", "line 4.*in quotes"),
        ("T = 2\nT = 3", "once"),
        ("T = 2\npi = 3", "reserved"),
        ("T = 2024-01-01", "parameters.T.*date"),
        ("T = nan", "parameters.T.*not finite"),
        ("T = -inf", "parameters.T.*not finite"),
        ("T = 1e999", "overflows"),
        ("T = " + "9" * 5000, "overflows"),
        ("T = 0x" + "f" * 5000, "overflows"),
        ("T = 2\n```", "Markdown"),
        ("T = true", "expected a number"),
        ("T = " + "[" * 5000, "nested"),
        ("T" + ".a" * 5000 + " = 1", "nested"),
        ('T = """2', "not valid TOML"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes(new, cause):
    with pytest.raises(InputError, match=cause):
        resolve(parse_text(CLEAN.replace("T = 2", new), "text"))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (bytes(range(256)), "not a text file"),
        (b"\x89HDF\r\n\x1a\n\0\0", "netCDF"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (b"#" * (limits.FILE_BYTES + 1), "limit"),
    ],
    ids=["empty", "binary", "result", "truncated", "large"],
)
def test_files_that_are_no_run_files(tmp_path, data, cause):
    (tmp_path / "file.toml").write_bytes(data)
    with pytest.raises(InputError, match=cause) as caught:
        load(tmp_path / "file.toml")
    assert caught.value.key.endswith("file.toml")


def test_paths_that_are_no_files(tmp_path):
    (tmp_path / "kerr.toml").write_text("")
    for path, cause in (
        (tmp_path, "folder"),
        (tmp_path / "ker.toml", "Did you mean 'kerr.toml'"),
        (tmp_path / ("x" * 5000), "cannot be read|no such file"),
        ("no_such_model", "built-in model"),
    ):
        with pytest.raises(InputError, match=cause):
            load(path)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("T=3", 3),
        ("T = −3", -3),
        ("T=10 ms", "10 ms"),
        ("T=1,5", "1,5"),
        ("T=2024-01-01", "2024-01-01"),
        ("T=[1, 2.5]", [1, 2.5]),
        ("T=[1 ms,max(2, 3)]", ["1 ms", "max(2, 3)"]),
        ("T={a = 1}", {"a": 1}),
    ],
)
def test_settings(text, value):
    assert parse_setting(text) == ("T", value)


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.integers(0, len(CLEAN)), st.integers(0, 6), st.text("\"'[]{}=,.#\n\\ 1eaé−“”", max_size=4))
def test_any_damage_is_harmless_or_refused_by_name(place, length, insert):
    try:
        outcome = resolve(parse_text(CLEAN[:place] + insert + CLEAN[place + length :], "text")).components
    except InputError as error:
        outcome = error.key
    assert outcome
