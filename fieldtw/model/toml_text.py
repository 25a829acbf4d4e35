"""From the bytes of a file to TOML tables, forgiving what editors and word processors do to text."""

import codecs
import datetime
import math
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from .. import limits
from ..errors import InputError
from ..expressions import latex
from ..expressions.tokens import about_comma

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Strings and comments, which are left as they are.
_VERBATIM = re.compile(
    r'''("""(?:[^\\]|\\.)*?(?:"{3,5}|\Z)|\'\'\'.*?(?:\'{3,5}|\Z)|"(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?|\#[^\n]*'''
    r"""|[“”„][^“”"\n]*[“”]|[‘’][^‘’'\n]*[‘’])""",
    re.DOTALL,
)
_PASTED = str.maketrans(
    dict.fromkeys("−–‐‑‒", "-")
    | dict.fromkeys("\u00a0\u2002\u2003\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
)
_WORD = re.compile(r"(?<![\w.+-])[\w.+-]+")
_ESCAPE = re.compile(rf"\\(?:(?=[bf][A-Za-z])|(?=[nrt])(?={latex.NAME.pattern})|(.))", re.DOTALL)
_LABELS = re.compile(r"title|stage\[\d+\]\.name|qfi\.(modes|groups)")  # free text, or tables whose keys are
_ASSIGNED = re.compile(r"[ \t]*=")
_LOOSE_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.[0-9]*|\.[0-9]+|[0-9]+)(?:[eE][-+]?[0-9]+)?j?")


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32 by their marks; else UTF-8; else the Western Windows code page."""
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding).rstrip("\x1a\0")
        except UnicodeError:
            continue
        if not re.search(r"[\x00-\x08\x0e-\x1f]", text):
            return text
    raise InputError("this is not a text file, or it is cut short. Give a run file, saved as UTF-8 text.")


def read_tables(text: str) -> dict[str, Any]:
    if len(text) > limits.FILE_BYTES:
        raise InputError(f"it is longer than the limit of {limits.FILE_BYTES} bytes. Give arrays in Python.")
    text = re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff"))
    parts = _VERBATIM.split(text)
    # The text with the contents of its strings and comments taken out, line for line.
    _check_layout("".join("S" + "\n" * p.count("\n") if j % 2 else p for j, p in enumerate(parts)), text)
    parts = [_straight(p) if j % 2 else _bare(p) for j, p in enumerate(parts)]
    mended, literal = "".join(parts), "".join(map(_with_backslashes, parts))
    try:
        tables = tomllib.loads(mended)
        typed = tables if literal == mended else tomllib.loads(literal)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text)) from None
    except ValueError:
        raise InputError("a number in it overflows. The largest is about 1e308.") from None
    _check_values(tables, "")
    return _without_latex(tables, typed, "")


def _with_backslashes(part: str) -> str:
    """A string in double quotes, changed so that its LaTeX names are read as they were typed."""
    return _ESCAPE.sub(lambda found: found[0] if found[1] else "\\\\", part) if part.startswith('"') else part


def _without_latex(value: Any, typed: Any, key: str) -> Any:
    """Refuse text that an escape has changed. A real line break gets a space, to tell it from a lost backslash."""
    if isinstance(value, dict):
        for name, original in zip(value, typed, strict=True):
            _without_latex(name, original, key)
        pairs = zip(value.items(), typed.values(), strict=True)
        return {name: _without_latex(v, t, f"{key}.{name}" if key else name) for (name, v), t in pairs}
    if isinstance(value, list):
        return [_without_latex(v, t, f"{key}[{j}]") for j, (v, t) in enumerate(zip(value, typed, strict=True), 1)]
    if not isinstance(value, str) or _LABELS.fullmatch(key):
        return value
    if value != typed:
        name = re.findall(r"\\[A-Za-z]*", typed)[0]
        raise InputError(f"TOML takes the backslash of '{name:.40}' for an escape. {latex.REMEDY}", key or None)
    return re.sub(r"\n(?=u(?![A-Za-z]))", "\n ", value)


def _straight(verbatim: str) -> str:
    return f'"{verbatim[1:-1]}"' if verbatim[0] in "“”„‘’" else verbatim


def _bare(text: str) -> str:
    """Text outside strings, with quotes round Greek keys and round the numbers that TOML cannot read."""

    def mend(match: re.Match[str]) -> str:
        word = match[0]
        if word in ("True", "False", "TRUE", "FALSE") and not _ASSIGNED.match(text, match.end()):
            return word.lower()
        if _LOOSE_NUMBER.fullmatch(word) and re.search(r"j|(?<![0-9])\.|\.(?![0-9])", word):
            return f'"{word}"'
        return ".".join(part if part.isascii() else f'"{part}"' for part in word.split("."))

    text = text.translate(_PASTED)
    return _WORD.sub(mend, text)


def _check_layout(skeleton: str, text: str) -> None:
    """Refuse deep nesting, and lists in which a comma may be a decimal one."""

    def line(position: int) -> str:
        return _line(text, skeleton.count("\n", 0, position) + 1)

    depth = 0
    for bracket in re.finditer(r"[\[\]{}]", skeleton):
        depth = max(0, depth + (1 if bracket[0] in "[{" else -1))
        if depth > limits.NESTING:
            raise InputError(f"{line(bracket.start())} is nested more than {limits.NESTING} deep. Flatten it.")
    for path in re.finditer(r"[^\n=,]+", skeleton):
        if path[0].count(".") > limits.NESTING:
            raise InputError(f"{line(path.start())} is nested more than {limits.NESTING} deep. Flatten it.")
    for entries in re.finditer(r"\[[^\[\]]*\]", skeleton):
        if re.search(r"(?<![0-9.])[0-9]+,[0-9]+(?![0-9.])", entries[0]) and re.search(r", +[-+−0-9]", entries[0]):
            raise InputError(
                f"{line(entries.start())} may hold {about_comma(entries[0])} Put a space after every comma "
                "between values."
            )


def _line(text: str, number: int) -> str:
    lines = text.split("\n")
    return f"line {number}, {lines[min(number, len(lines)) - 1].strip()!r:.80},"


def _explain(error: str, text: str) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)$", error)
    if not place:
        return f"this is not valid TOML: {error}. Look for an open quote or bracket, or a file cut short."
    line, cause = _line(text, int(place[1])), error[: place.start()]
    if re.search("twice|overwrite|Duplicate|redefine|mutate", cause):
        remedy = "Give each key and table once. Each stage goes under its own [[stage]]."
    elif re.search(r"=\s*\[[^\]]*[0-9]\s*\] *[^\W\d]", line):
        remedy = 'Put the unit on each entry, as in ["5 ms", "10 ms"].'
    elif re.search(r"=[\s\[]*[-+−]?[0-9]+,[0-9]", line):
        remedy = f"This looks like {about_comma(line)}"
    elif re.search(r"(?<![\w:\\])\\\\[A-Za-z]{2}", line) and "title" not in line:
        remedy = latex.REMEDY
    elif "```" in line:
        remedy = "This is a Markdown fence. Remove it."
    elif "\\" in line and not line.isascii():
        remedy = "The file may be in an Asian code page. Save it as UTF-8."
    elif "\\" in line:
        remedy = "A backslash starts an escape. Leave it out, or use single quotes."
    else:
        remedy = 'Write key = value. Expressions, names and values with units go in quotes, as in T = "2*pi".'
    return f"{line} is not valid TOML: {cause}. {remedy}"


def _check_values(value: Any, key: str) -> None:
    if key.count(".") + key.count("[") > 2 * limits.NESTING:
        raise InputError("it is nested too deep. Flatten it.", key[:60])
    if isinstance(value, Mapping):
        for name, entry in value.items():
            _check_values(entry, f"{key}.{name}" if key else name)
    elif isinstance(value, list):
        for index, entry in enumerate(value, 1):
            _check_values(entry, f"{key}[{index}]")
    elif isinstance(value, datetime.date | datetime.time):
        raise InputError(f"{value} reads as a date or a time of day. Put it in quotes.", key)
    elif isinstance(value, int | float) and not abs(value) <= math.nextafter(math.inf, 0):
        raise InputError("the number is not finite, or overflows. The largest is about 1e308.", key)
