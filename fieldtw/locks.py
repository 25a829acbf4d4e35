"""Locks that a forked child can use, whatever its parent's other threads were doing."""

import os
import sys
import threading
from contextlib import suppress
from functools import cached_property

_FORK_PATIENCE_SECONDS = 30.0  # more than FFTW may take to plan a pair of transforms


class ProcessLock:
    """A reentrant lock for the life of the process, around a library that is not safe across threads.

    A fork waits for it, since the child would inherit that library in mid-call, with its own locks taken.
    The child gets a new lock even if the wait was in vain.
    """

    def __init__(self) -> None:
        self._renew()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(before=self._await, after_in_parent=self.__exit__, after_in_child=self._renew)

    def _renew(self) -> None:
        self._lock = threading.RLock()

    def _await(self) -> None:
        self._lock.acquire(timeout=_FORK_PATIENCE_SECONDS)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        with suppress(RuntimeError):  # not this thread's, after a fork
            self._lock.release()


FFTW_PLANNER = ProcessLock()  # its planner and wisdom are global


def _renew_cached_properties() -> None:
    """Before Python 3.12, each holds one lock for all the instances of its class."""
    modules = [module for name, module in list(sys.modules.items()) if module and name.startswith("fieldtw.")]
    for owner in {member for module in modules for member in vars(module).values() if isinstance(member, type)}:
        for name, member in list(vars(owner).items()):
            if type(member) is cached_property and owner.__module__.startswith("fieldtw."):
                fresh = cached_property(member.func)
                fresh.__set_name__(owner, name)
                setattr(owner, name, fresh)


if sys.version_info < (3, 12) and hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_cached_properties)
