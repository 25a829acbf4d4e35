"""Ctrl-C, a queue's SIGTERM and a lost terminal all end a run in the same way, and never in mid-save."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import Interrupted

_ENDINGS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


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
            for number in _ENDINGS:
                if (handler := signal.getsignal(number)) in (signal.SIG_DFL, signal.default_int_handler):
                    self._before[number] = handler
                    signal.signal(number, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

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
