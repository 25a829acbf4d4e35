"""The progress bar, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .terminal import tell

_WIDTH = 20
_LOG_SECONDS = 2.0
PATIENCE_SECONDS = 20.0  # after which a run counts as long


@contextmanager
def progress_bar(enabled: bool) -> Iterator[Callable[[int, int], None]]:
    """Gives a function of the trajectories done and their total."""
    if not enabled:
        yield lambda done, total: None
    elif (sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules:
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
            task = bar.add_task("Preparing", total=None)
            yield lambda done, total: bar.update(
                task, description="Trajectories" if done else "Preparing", completed=done, total=total
            )
    else:
        yield _log_lines()


def _log_lines() -> Callable[[int, int], None]:
    """For a log file: a line at each tenth, unless they come too fast to matter."""
    shown, began = 0, time.monotonic()
    last, patience = began, PATIENCE_SECONDS

    def show(done: int, total: int) -> None:
        nonlocal shown, last, patience
        if not done and (waited := time.monotonic() - began) > patience:
            patience = 3 * waited
            tell(f"No batch is done after {waited:.0f} s. `fieldtw check` shows the steps that each stage needs.")
        tenths = 10 * done // total
        if tenths > shown and (done == total or time.monotonic() > last + _LOG_SECONDS):
            shown, last = tenths, time.monotonic()
            bar = "#" * (_WIDTH * done // total)
            tell(f"[{bar:<{_WIDTH}}] {done / total:4.0%}  {done}/{total} trajectories")

    return show
