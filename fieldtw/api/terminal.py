"""Text for any terminal or log file."""

import codecs
import sys
import unicodedata
from contextlib import suppress

_SIGNS = {"±": "+/-", "≥": ">=", "≤": "<=", "×": "x", "−": "-", "²": "^2", "√": " sqrt ", "…": "...", "ħ": "hbar"}
_SIGNS["Δ"] = "Delta "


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
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def spell_out_missing_signs() -> None:
    """Make both standard streams write +/- for ±, and so on, if their encoding lacks the sign."""
    codecs.register_error("fieldtw", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="fieldtw")


def tell(message: str) -> None:
    """Write to standard error. A log that is full or closed must not end a run."""
    with suppress(OSError):
        print("".join(c if c.isprintable() or c == "\n" else " " for c in message), file=sys.stderr, flush=True)


def complain(kind: str, message: object) -> None:
    tell(f"{kind}: {message}")
