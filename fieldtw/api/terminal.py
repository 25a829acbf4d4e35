"""Text for any terminal or log file."""

import codecs
import os
import re
import sys
import unicodedata
from contextlib import suppress

from ..results.files import why_unwritten

_SIGNS = {"±": "+/-", "≥": ">=", "≤": "<=", "×": "x", "−": "-", "√": " sqrt ", "…": "...", "ħ": "hbar"}
_SIGNS |= {"Δ": "Delta ", "µ": "u", "∂": "d", "⟨": "<", "⟩": ">", "′": "'"}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"


def _in_ascii(sign: str) -> str:
    if sign in _SIGNS:
        return _SIGNS[sign]
    base = unicodedata.normalize("NFKD", sign)[0]
    words = unicodedata.name(base, "").split()
    if words[:1] == ["GREEK"]:
        name = words[-1].replace("LAMDA", "LAMBDA")
        return name.lower() if base.islower() else name.capitalize()
    return base if base.isascii() else sign.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text, start = error.object, error.start
    # An encoding may have ² and lack ⁻, so a power is spelt out to its end.
    power = re.match(f"[{_RAISED}]*", text[error.end :]) if text[error.end - 1] in _RAISED else None
    end = error.end + (power.end() if power else 0)
    level = re.sub(f"[{_RAISED}]+", lambda found: "^" + unicodedata.normalize("NFKC", found[0]), text[start:end])
    return "".join(map(_in_ascii, level)), end


def prepare_streams() -> None:
    """Stand in for a closed standard stream. Make both write +/- for ±, and so on, if their encoding lacks the sign."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115, PTH123
    codecs.register_error("fieldtw", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="fieldtw")


def abandon_failed_streams() -> None:
    """Drop what a standard stream cannot take, or Python would fail on it again at exit."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class Unprinted(Exception):
    """Standard output failed, and the user has been told."""


def say(text: str | bytes, *, only_copy: bool = False) -> None:
    """Write a line, or bytes as they are, to standard output. If that fails, an `only_copy` goes to standard error."""
    try:
        if isinstance(text, bytes):
            sys.stdout.flush()
            while text:  # an unbuffered stream may take only a part
                text = text[sys.stdout.buffer.write(text) :]
        else:
            print(text)
        sys.stdout.flush()
    except BrokenPipeError:  # as in `fieldtw models gravimeter | head`
        raise Unprinted from None
    except OSError as error:
        if only_copy:
            tell(str(text))
        complain("error", f"standard output could not be written: {why_unwritten(error)}")
        raise Unprinted from None


def tell(message: str) -> None:
    """Write to standard error. A log that is full or closed must not end a run."""
    with suppress(OSError):
        print("".join(c if c.isprintable() or c == "\n" else " " for c in message), file=sys.stderr, flush=True)


def complain(kind: str, message: object) -> None:
    tell(f"{kind}: {message}")
