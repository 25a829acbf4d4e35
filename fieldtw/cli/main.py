"""The command line. Nothing numerical is imported until a command needs it."""

import argparse
import gc
import io
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any

from .. import __version__
from ..api.terminal import Unprinted, abandon_failed_streams, complain, prepare_streams, say
from ..errors import FieldtwWarning, InputError, Interrupted, RunError


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fieldtw",
        description="The quantum Fisher information of modes, lattices and condensates, by truncated Wigner.",
        epilog="Try: fieldtw run gravimeter -o gravimeter.nc --plot",
    )
    parser.add_argument("--version", action="version", version=f"fieldtw {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, words: str, *options: str, aliases: Sequence[str] = ()) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, aliases=aliases, help=words, description=words, allow_abbrev=False)
        if "source" in options:
            sub.add_argument("source", metavar="FILE|MODEL", help="a run file, or a built-in model's name")
            sub.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="KEY=VALUE",
                help="change a parameter (T=3) or any other key (run.seed=2)",
            )
        if "output" in options:
            sub.add_argument("-o", "--output", metavar="OUT.nc", help="write the result to this netCDF file")
            sub.add_argument("--force", action="store_true", help="overwrite the output")
        if "plot" in options:
            sub.add_argument("--plot", action="store_true", help="also write a figure, beside the output")
        if "scheduler" in options:
            sub.add_argument("--scheduler", metavar="ADDRESS", help="spread the batches over a Dask cluster")
        return sub

    run = command("run", "run by truncated Wigner trajectories", "source", "output", "plot", "scheduler")
    run.add_argument("--resume", action="store_true", help="go on from the output, if it exists")
    command("check", "show what would run: modes, equations of motion, memory, warnings", "source")
    command("exact", "the same job by the Schrödinger equation, where it is small enough", "source", "output", "plot")
    command(
        "converge", "rerun on a finer grid and in a larger box, and compare the QFI", "source", "output", "scheduler"
    )
    words, options = "find the best values of the parameters in [optimise]", ("source", "output", "plot", "scheduler")
    optimise = command("optimise", words, *options, aliases=["optimize"])
    optimise.add_argument("--resume", action="store_true", help="go on from the output, if it exists")
    optimise.set_defaults(command="optimise")
    command("merge", "join results that differ only in their seeds", "output", "plot").add_argument(
        "results", nargs="+", metavar="RESULT.nc"
    )
    command("models", "list the built-in models, or print one to start from").add_argument(
        "name", nargs="?", metavar="NAME"
    )
    command("show", "print a result's summary again").add_argument("result", metavar="OUT.nc")
    plot = command("plot", "draw a result")
    plot.add_argument("result", metavar="OUT.nc")
    plot.add_argument("-o", "--output", metavar="FIGURE", help="a .png, .pdf or .svg file (default: OUT.png)")
    return parser


def _arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """argparse would pass over a failure to print the help."""
    printed = io.StringIO()
    try:
        with redirect_stdout(printed):
            return _parser().parse_args(argv)
    finally:
        if text := printed.getvalue():
            say(text.removesuffix("\n"))


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    complain("warning", message)


def main(argv: Sequence[str] | None = None) -> int:
    """Exits with 0, with 1 if a run fails, with 2 for bad input, and with 128 + the signal if interrupted."""
    prepare_streams()
    try:
        arguments = _arguments(argv)
        from . import commands

        with warnings.catch_warnings():
            warnings.simplefilter("always", FieldtwWarning)
            warnings.showwarning = _show_warning
            getattr(commands, arguments.command)(arguments)
    except InputError as error:
        complain("error", error)
        return 2
    except RunError as error:
        complain("error", error)
        return 1
    except MemoryError:
        complain("error", "the memory ran out. Use fewer points, samples or workers (run.workers).")
        return 1
    except KeyboardInterrupt as interrupt:
        empty = isinstance(interrupt, Interrupted) and interrupt.result is None
        complain("stopped", "interrupted" + " before any result, so nothing was saved" * empty)
        return 128 + (interrupt.signal if isinstance(interrupt, Interrupted) else 2)
    except Unprinted:
        return 1
    finally:
        abandon_failed_streams()
    return 0


def program() -> int:
    """`main` in a process of its own, where a short run is mostly imports."""
    gc.set_threshold(50_000)  # imports make many objects and little garbage
    status = main()
    gc.freeze()  # nor is any worth collecting on the way out
    return status
