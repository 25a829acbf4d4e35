"""The errors and the warning that users meet."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """Bad input. The message gives the key, then the cause and the remedy."""

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message, key)
        self.message = message
        self.key = key

    def __str__(self) -> str:
        return f"{self.key}: {self.message}" if self.key else self.message


class RunError(RuntimeError):
    """A calculation that was well posed could not be finished. `result` is what there is of it, if anything."""

    result: Any = None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or a queue's signal ended a run. `result` is the partial result, if any batch was done."""

    def __init__(self, result: Any, signal: int = 2) -> None:
        super().__init__("the run was interrupted; this exception's `result` holds what was done")
        self.result, self.signal = result, signal


class FieldtwWarning(UserWarning):
    """A result may be wrong. The message says what to change."""


@contextmanager
def blame(key: str) -> Iterator[None]:
    """Attach `key` to any InputError raised inside that has none yet."""
    try:
        yield
    except InputError as error:
        if error.key is not None:
            raise
        raise InputError(error.message, key) from error.__cause__  # a user's own exception, if any


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = sorted(known)
    same_letters = [other for other in names if other.lower() == str(name).lower()]
    nearest = same_letters or get_close_matches(str(name), names, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    if not names:
        return "None is defined."
    return f"Choose from: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}."
