"""The `fieldtw` command as pip installs it, each time in a process of its own.

CI also runs this file on the newest Python and with the lowest dependencies, where only the `cluster` extra
and pytest are installed. It imports no numerical library, since old ones warn on import, which is an error here.
"""

import re
import shutil
import subprocess
import sys
import sysconfig
from importlib.util import find_spec

import pytest

from fieldtw import __version__

PATIENCE = 240  # seconds
FEW = ("--set", "run.trajectories=256")
CLUSTER = """
import subprocess, sys
from distributed import LocalCluster
with LocalCluster(
    n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
) as cluster:
    sys.exit(subprocess.call([*sys.argv[1:], "--scheduler", cluster.scheduler_address]))
"""


@pytest.fixture(scope="module")
def script():
    assert find_spec("dask"), "xarray and pyFFTW import Dask if they can, so these tests need it installed"
    found = shutil.which("fieldtw", path=sysconfig.get_path("scripts"))
    assert found, "fieldtw is not installed in this environment"
    return found


@pytest.fixture
def call(tmp_path):
    """Runs a program in an empty folder, checks its exit status, and gives (output, errors)."""

    def call(*words, status=0):
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, encoding="utf-8", timeout=PATIENCE)
        assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
        return done.stdout, done.stderr

    return call


def qfi(summary):
    """The first QFI in a summary."""
    return float(re.search(r"QFI for \w+: \(?([-+.\de]+)", summary)[1])


def test_run_show_resume_and_merge(script, call):
    out, err = call(script, "run", "kerr", "-o", "k.nc")
    assert qfi(out) > 0 and err.endswith("Wrote k.nc\n")
    assert call(script, "show", "k.nc")[0] == out
    assert call(script, "run", "kerr", "-o", "k.nc", "--resume")[0] == out
    call(script, "run", "kerr", "-o", "other.nc", "--set", "run.seed=77", *FEW)
    assert re.search(r"seeds \d+, 77", call(script, "merge", "k.nc", "other.nc")[0])


def test_a_field_in_si_units_with_its_figure(script, call, tmp_path):
    out, err = call(script, "run", "gravimeter", "-o", "g.nc", "--plot", "--set", "run.trajectories=64")
    assert "QFI for g" in out and "s^4/m^2" in out and err.endswith("Wrote g.nc\nWrote g.png\n")
    assert (tmp_path / "g.png").read_bytes().startswith(b"\x89PNG")


def test_a_run_agrees_with_the_exact_solver(script, call):
    for command in ("run", "exact"):  # 4 Var(P) of a coherent state is 2
        assert qfi(call(script, command, "kerr", "--set", "t1=0")[0]) == pytest.approx(2, rel=0.05)


def test_a_cluster_gives_what_threads_give(script, call):
    run = (script, "run", "kerr", "--set", "run.seed=1", *FEW)
    assert qfi(call(sys.executable, "-c", CLUSTER, *run)[0]) == pytest.approx(qfi(call(*run)[0]), rel=1e-3)


def test_the_exit_status_reaches_the_shell(script, call):
    for program in ([script], [sys.executable, "-m", "fieldtw"]):
        assert call(*program, "--version") == (f"fieldtw {__version__}\n", "")
        out, err = call(*program, "run", "ker", status=2)
        assert out == "" and "Did you mean 'kerr'?" in err
