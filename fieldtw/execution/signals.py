"""Ctrl-C, a queue's warnings and a lost terminal all end a run in the same way, and never in mid-save."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import Interrupted

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU")
_ENDINGS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


def _already_heard(number: int, frame: Any) -> None:
    """Stands in for the default, once a signal that repeats has ended a run."""


def _repeats(number: int) -> bool:
    """Past a soft limit on processor time, SIGXCPU comes every second, and would kill before the summary."""
    if sys.platform == "win32":
        return False
    import resource

    return number == signal.SIGXCPU and resource.getrlimit(resource.RLIMIT_CPU)[0] != resource.RLIM_INFINITY


def _unclaimed(number: int) -> bool:
    if (handler := signal.getsignal(number)) != signal.SIG_DFL:
        return handler in (signal.default_int_handler, _already_heard)
    with suppress(OSError, ValueError, IndexError):  # Python does not see a handler in C, such as faulthandler's
        caught = Path("/proc/self/status").read_bytes().partition(b"SigCgt:")[2].split()[0]
        return not int(caught, 16) >> (number - 1) & 1
    return True


class Signals:
    """Within this context, the first signal raises Interrupted, and later ones cannot cut its handling short.

    A signal that the program handles or ignores itself is left alone.
    """

    def __init__(self) -> None:
        self._received: int | None = None
        self._held = False
        self._process = os.getpid()
        self._before: dict[int, Any] = {}

    def __enter__(self) -> "Signals":
        if threading.current_thread() is threading.main_thread():
            for number in filter(_unclaimed, _ENDINGS):
                self._before[number] = signal.getsignal(number)
                signal.signal(number, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, _already_heard if number == self._received and _repeats(number) else handler)

    def _receive(self, number: int, frame: Any) -> None:
        if os.getpid() != self._process:  # a forked worker has inherited this handler
            self.__exit__()
            signal.raise_signal(number)
            return
        self._received = self._received or number
        if not self._held:
            self.check()

    def hold(self) -> None:
        """From now on, only `check` acts on a signal."""
        self._held = True

    def check(self, result: Any = None) -> None:
        """Raise Interrupted if a signal has come."""
        if self._received is not None:
            self.hold()
            raise Interrupted(result, self._received)

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """A signal waits for the end of this block."""
        held, self._held = self._held, True
        try:
            yield
        finally:
            self._held = held
        self.check()
