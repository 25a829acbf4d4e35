"""The command line: results on standard output, all else on standard error, and never a traceback."""

import os
import re
import sys
from concurrent.futures import BrokenExecutor
from pathlib import Path

import pytest
import xarray as xr
from execution.runs import GAS, RUNAWAY, command_line, ended, names_in, python, written
from systems import CASES, case

import fieldtw
from fieldtw.cli.main import main
from fieldtw.execution.job import Job
from fieldtw.model.runfile import model_names

GAS_FILE, OUT = "mon gaz é.toml", "mon résultat.nc"
KERR = str(CASES / "kerr.toml")


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder that holds GAS_FILE, and gives (exit status, output, errors)."""
    (tmp_path / "dossier à moi").mkdir()
    monkeypatch.chdir(tmp_path / "dossier à moi")
    written(GAS.set({"run.trajectories": 64}), Path(GAS_FILE))

    def call(*arguments):
        try:
            status = main(arguments)
        except SystemExit as ending:
            status = ending.code
        return status, *capsys.readouterr()

    return call


def test_help_loads_no_numerical_library():
    code = "from fieldtw.cli.main import main\ntry: main(['--help'])\nfinally: print(*sys.modules)"
    status, out, _ = ended(python(code))
    assert status == 0 and "usage: fieldtw" in out
    assert not {"numpy", "scipy", "xarray", "matplotlib", "llvmlite", "pint", "distributed"} & set(out.split())


def test_run_show_force_and_resume(cli):
    status, out, err = cli("run", GAS_FILE, "-o", OUT, "--set", "T=0.1", "--set", "run.seed=5")
    assert status == 0 and out == fieldtw.summary(fieldtw.read(OUT)) + "\n"
    assert "seed 5" in out and "t = 0.1:" in out
    assert "64/64 trajectories" in err and f"Wrote {OUT}" in err
    assert cli("show", OUT) == (0, out, "")
    before = Path(OUT).read_bytes()
    status, out, err = cli("run", GAS_FILE, "-o", OUT)
    assert (status, out) == (2, "") and "--force" in err and Path(OUT).read_bytes() == before
    assert "seed 1" in cli("run", GAS_FILE, "-o", OUT, "--force")[1]
    assert "128 trajectories" in cli("run", GAS_FILE, "-o", OUT, "--resume", "--set", "run.trajectories=128")[1]
    assert names_in() == [GAS_FILE, OUT]


def test_warnings_go_to_standard_error_and_are_kept(cli):
    for arguments in (["run", GAS_FILE, "-o", OUT, "--set", "run.trajectories=8"], ["show", OUT]):
        status, out, err = cli(*arguments)
        assert status == 0 and err.count("warning: 8 trajectories are too few") == 1 and "too few" not in out


def test_plots(cli):
    assert cli("run", GAS_FILE, "-o", OUT, "--plot")[0] == 0
    assert Path(OUT).with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert cli("plot", OUT, "-o", "figure é.pdf") == (0, "", "Wrote figure é.pdf\n")
    assert Path("figure é.pdf").read_bytes().startswith(b"%PDF")
    for name in ("figure.doc", "missing/figure.png"):
        assert cli("plot", OUT, "-o", name)[0] == 2


def test_check(cli):
    status, out, err = cli("check", GAS_FILE)
    assert (status, err) == (0, "")
    assert "Modes: 128" in out and "i da/dt = " in out and "Memory: about" in out
    status, out, err = cli("check", GAS_FILE, "--set", "system.grid.x.range=[-2, 2]")
    assert status == 0 and "warning: " in err and "edge" in err and "warning" not in out


def test_exact(cli):
    status, out, _ = cli("exact", KERR, "-o", OUT, "--set", "t1=0")
    assert status == 0 and "QFI for x0: 2\n" in out  # 4 Var(P) of a coherent state
    assert cli("show", OUT)[1] == out
    assert cli("exact", KERR, "-o", OUT)[0] == 2
    assert "no running sums" in cli("run", KERR, "-o", OUT, "--resume")[2]
    status, out, err = cli("exact", GAS_FILE)
    assert (status, out) == (2, "") and err.startswith("error: ")


def test_merge(cli):
    for seed in "12":
        cli("run", GAS_FILE, "-o", f"{seed}.nc", "--set", f"run.seed={seed}")
    status, out, _ = cli("merge", "1.nc", "2.nc", "-o", OUT)
    assert status == 0 and "128 trajectories, seeds 1, 2" in out and cli("show", OUT)[1] == out
    assert cli("merge", "1.nc", "2.nc", "-o", OUT)[0] == 2
    status, _, err = cli("merge", OUT, "2.nc")
    assert status == 2 and "2.nc: the seed 2 appears twice" in err


def test_converge(cli):
    status, out, _ = cli("converge", GAS_FILE, "--set", "scan.T=[0.1, 0.2]", "--set", "qfi.split=['position']")
    assert status == 0 and "QFI for force at T = 0.2:\n  as given: " in out
    changes = re.findall(r"(finer grid|larger box): .*; moved by (\S+)% ± (\S+)%", out)
    assert [variant for variant, _, _ in changes] == ["finer grid", "larger box"] * 2
    assert all(abs(float(change)) < 0.1 + 4 * float(error) for _, change, error in changes)


def test_converge_keeps_the_runs_that_it_has_finished(cli, monkeypatch):
    status, out, _ = cli("converge", GAS_FILE, "-o", OUT)
    assert status == 0 and cli("show", OUT) == (0, out, "")
    assert cli("converge", GAS_FILE, "-o", OUT)[0] == 2
    assert cli("plot", OUT)[0] == 0 and Path(OUT).with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert "no running sums" in cli("run", GAS_FILE, "-o", OUT, "--resume")[2]

    def twice(experiment, calls=[], **options):  # noqa: B006
        calls.append(experiment)
        if len(calls) > 2:
            raise fieldtw.Interrupted(None)
        return fieldtw.run(experiment, **options)

    monkeypatch.setattr("fieldtw.api.converging.run", twice)
    status, partial, err = cli("converge", GAS_FILE, "-o", OUT, "--force")
    assert status == 130 and out.startswith(partial) and "lacks the larger box" in err
    assert fieldtw.read(OUT).variant.values.tolist() == ["as given", "finer grid"]


def test_converge_keeps_a_run_that_ended_as_the_signal_came(cli, monkeypatch):
    def late(experiment, **options):
        raise fieldtw.Interrupted(fieldtw.run(experiment, **options), 15)

    monkeypatch.setattr("fieldtw.api.converging.run", late)
    status, out, _ = cli("converge", GAS_FILE, "-o", OUT)
    assert status == 143 and "as given" in out and fieldtw.read(OUT).variant.values.tolist() == ["as given"]


def test_resuming_is_advised_only_where_it_is_possible(cli, monkeypatch):
    Path(OUT).touch()
    for command in (["run", GAS_FILE], ["converge", GAS_FILE], ["exact", KERR], ["merge", "1.nc"]):
        err = cli(*command, "-o", OUT)[2]
        assert "already exists" in err and ("--resume" in err) == (command[0] == "run")
    err = cli("converge", GAS_FILE, "--set", "run.target_error=1e-9")[2]
    assert "was not met" in err and "resume" not in err

    def lost(*_):
        raise BrokenExecutor

    monkeypatch.setattr(Job, "sums", lost)
    for command, output in (("run", ["-o", "new.nc"]), ("run", []), ("converge", ["-o", "new.nc"])):
        err = cli(command, GAS_FILE, *output)[2]
        assert "lost a worker" in err and ("--resume" in err) == (command == "run" and bool(output))


def test_a_long_run_warns_before_its_end(cli, monkeypatch):
    cramped = ("run", GAS_FILE, "--set", "system.grid.x.range=[-2, 2]", "--set", "run.trajectories=1024")
    monkeypatch.setattr("fieldtw.api.progress.PATIENCE_SECONDS", 1e9)
    assert "early warning" not in cli(*cramped)[2]
    monkeypatch.setattr("fieldtw.api.progress.PATIENCE_SECONDS", 0)
    err = cli(*cramped)[2]
    early = [line for line in err.splitlines() if line.startswith("early warning") and "the box" in line]
    assert len(early) == 1 and err.index(early[0]) < err.index("1024/1024")
    assert "of the box" not in cli(*cramped, "--set", "run.ignore=[box_edge]")[2]


def test_a_run_file_is_not_taken_for_a_damaged_result(cli):
    status, _, err = cli("show", GAS_FILE)
    assert status == 2 and "this is a run file" in err


@pytest.mark.filterwarnings("ignore::fieldtw.FieldtwWarning")
def test_converge_finds_a_box_that_is_too_small_in_si():
    cramped = {"T": "0.1 ms", "system.grid.z": {"points": 32, "range": ["-15 um", "15 um"]}}
    cramped |= {"stage": [{"duration": "T", "hamiltonian": "1e-40 J*z/sigma*n(a)"}], "state.atoms": 1000}
    found = fieldtw.converge(case("rubidium_gravimeter", cramped))
    change = found["qfi_change"].sel(parameter="g")
    assert abs(change.sel(variant="finer grid")) < 0.02 and change.sel(variant="larger box") > 0.3


def test_models(cli):
    status, out, _ = cli("models")
    assert status == 0 and [line.split()[0] for line in out.splitlines()] == model_names()
    Path("mine.toml").write_text(cli("models", "kerr")[1], encoding="utf-8")
    assert fieldtw.load("mine.toml") == fieldtw.load("kerr")
    assert "QFI for" in cli("run", "kerr", "--set", "run.trajectories=64")[1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "COMMAND"),
        (["run"], "FILE|MODEL"),
        (["run", "gravimetre"], "Did you mean 'gravimeter'?"),
        (["models", "ker"], "Did you mean 'kerr'?"),
        (["run", "missing.toml"], "no such file"),
        (["run", GAS_FILE, "--set", "T"], "KEY=VALUE"),
        (["run", GAS_FILE, "--set", "forse=1"], "Did you mean 'force'?"),
        (["check", GAS_FILE, "--set", "T=-1"], "stage[1].duration"),
        (["run", GAS_FILE, "--resume"], "needs an output"),
        (["run", GAS_FILE, "-o", OUT, "--resume", "--force"], "--force"),
        (["run", GAS_FILE, "-o", ""], "--output"),
        (["run", GAS_FILE, "-o", "..", "--plot"], "--output"),
        (["run", GAS_FILE, "-o", "~nobody-here/out.nc"], "cannot be written"),
        (["run", GAS_FILE, "-o", "\udcff/out.nc"], "cannot be written"),
        (["run", GAS_FILE, "-o", "out.png", "--plot"], "overwrite the result"),
        (["run", GAS_FILE, "--set", "qfi.parameters=[]", "--set", "run.target_error=0.1"], "run.target_error"),
        (["run", GAS_FILE, "--set", "system.grid.x.points=1e11"], "GB of memory"),
        (["converge", KERR], "system.grid"),
        (["show", "missing.nc"], "no such file"),
        (["show", "n" * 300], "no such file"),
        (["plot", "."], "no such file"),
    ],
)
def test_bad_input(arguments, words, cli):
    status, out, err = cli(*arguments)
    assert (status, out) == (2, "") and words in err
    assert names_in() == [GAS_FILE]


def _cut(good, path):
    path.write_bytes(good.read_bytes()[: good.stat().st_size // 2])


def _zeroed(good, path):
    data = good.read_bytes()
    path.write_bytes(data[: len(data) // 2].ljust(len(data), b"\0"))


BAD_FILES = {
    "empty": lambda good, path: path.touch(),
    "text": lambda good, path: path.write_text("title = 'a run file'"),
    "cut short": _cut,
    "zeroed": _zeroed,
    "foreign": lambda good, path: xr.Dataset({"qfi": ("x", [1.0])}).to_netcdf(path),
    "newer": lambda good, path: fieldtw.read(good).assign_attrs(format_version=99).to_netcdf(path),
    "stripped": lambda good, path: fieldtw.read(good)[["X"]].to_netcdf(path),
}


@pytest.mark.parametrize("kind", BAD_FILES)
def test_files_that_are_no_result(kind, cli):
    cli("run", GAS_FILE, "-o", OUT)
    bad = Path("bad.nc")
    BAD_FILES[kind](Path(OUT), bad)
    before = bad.read_bytes()
    for arguments in (["show"], ["plot"], ["merge", OUT], ["run", GAS_FILE, "--resume", "-o"]):
        status, out, err = cli(*arguments, "bad.nc")
        assert (status, out) == (2, "") and re.match(r"error: .*bad\.nc: ", err)
    assert bad.read_bytes() == before


def test_a_blow_up_is_one_line(tmp_path):
    status, out, err = ended(command_line("run", written(RUNAWAY, tmp_path / "runaway.toml")))
    assert (status, out) == (1, "")
    assert re.fullmatch(r"error: .*stage\[1\] \('growth'\), by t = .*more steps.*\n", err)


def test_a_terminal_with_only_ascii(tmp_path):
    source = written(GAS.set({"title": "ω of Schrödinger 🙂"}), tmp_path / GAS_FILE)
    plain = {**os.environ, "LC_ALL": "C", "PYTHONIOENCODING": "ascii"}
    status, out, err = ended(command_line("run", source, "-o", tmp_path / OUT, env=plain))
    assert status == 0 and (out + err).isascii() and (tmp_path / OUT).exists()
    assert out.startswith("omega of Schrodinger \\U0001f642") and " +/- " in out and "Delta force >= " in out


needs_full = pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is always full")


@needs_full
def test_a_full_standard_output_costs_no_result_or_figure(cli, monkeypatch):
    def unprinted(*arguments):
        with Path("/dev/full").open("w") as full, monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", full)
            status, _, err = cli(*arguments)
        assert status == 1 and err.count("error: standard output could not be written: the disk is full") == 1
        return err

    unprinted("run", GAS_FILE, "-o", OUT, "--plot")
    assert fieldtw.read(OUT).attrs["status"] == "complete" and Path(OUT).with_suffix(".png").exists()
    assert "QFI for force" in unprinted("run", GAS_FILE)
    for arguments in (["show", OUT], ["check", GAS_FILE], ["models"], ["models", "kerr"], ["--help"], ["--version"]):
        unprinted(*arguments)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_closed_streams_do_not_cost_the_result(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        patch.setattr(sys, "stderr", None)
        assert main(["run", GAS_FILE, "-o", OUT]) == 0
    assert fieldtw.read(OUT).attrs["status"] == "complete"


@needs_full
def test_a_log_on_a_full_disk_does_not_cost_the_result(tmp_path):
    source = written(GAS, tmp_path / "gas.toml")
    with Path("/dev/full").open("w") as full:
        buffered = {**os.environ, "PYTHONUNBUFFERED": ""}
        status = ended(command_line("run", source, "-o", tmp_path / OUT, stdout=full, stderr=full, env=buffered))[0]
    assert status == 1 and fieldtw.read(tmp_path / OUT).attrs["status"] == "complete"


def test_a_run_too_large_for_a_memory_cap_is_refused_before_it_starts(tmp_path):
    source = written(GAS.set({"system.grid.x.points": 2**16, "stage.1.samples": 1000}), tmp_path / "gas.toml")
    cap = "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))"
    process = command_line("run", source, first=cap, env={**os.environ, "OPENBLAS_NUM_THREADS": "1"})
    status, out, err = ended(process)
    assert (status, out) == (2, "")
    assert float(re.fullmatch(r"error: run: .* GB of memory, and (\S+) GB is available.*\n", err)[1]) < 2.15
