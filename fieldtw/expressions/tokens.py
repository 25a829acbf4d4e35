"""The words and signs of an expression, and a cursor over them."""

import re
import unicodedata
from dataclasses import dataclass

from .. import limits
from ..errors import InputError

_PASTED = str.maketrans(
    dict.fromkeys("−–‐‑‒", "-")
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷∕", "/")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
    | {"°": " deg"}
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_LOWERED = str.maketrans(_RAISED, "0123456789-+")
_RAISED_POINT = re.compile(r"(?<![\w.^])[0-9]+·[0-9]+(?![\w.^⁻])")
# The parts of a script that `normalise` would cut off or join on. They are sought in the `_outline` of a text.
_MISREAD = {
    r"[DL]S|[DL]\.[DL]|D\.?L|D9|D *\^|D +[SD]|S(?![DL9ae(])": "write this power in brackets, as in x^(2+1).",
    r"(?<![ae9.l])[9.]+(?:e9+)*e?[Ll]|[SD.]l|s": (
        "a raised letter or a lowered digit belongs directly after a name, as in ω₀². Write a power with '^'."
    ),
}
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_TOKEN = re.compile(
    rf"""(?P<conjugate>[hH]\.\s?[cC]\b\.?)
      | (?P<number>(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?(?:j(?!\w))?)
      | (?P<name>[^\W\d]\w*)
      | (?P<sign>\*\*|[-+*/^(),\[\]])
      | (?P<space>\s+)
      | (?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)


def normalise(text: str) -> str:
    """One spelling for pasted signs, raised digits, and letters that look alike (µ and μ)."""
    text = re.sub(f"[{_RAISED}]+", lambda raised: "^" + raised[0].translate(_LOWERED), text)
    return unicodedata.normalize("NFKC", text.translate(_PASTED))


def _outline(character: str) -> str:
    """Raised: D a digit, S a sign, L a letter. Lowered: l a digit or letter, s a sign. Level: 9, e and a."""
    script = unicodedata.decomposition(character).partition(" ")[0]
    if script == "<super>":
        return "D" if character.isdigit() else "L" if character.isalpha() else "S"
    if script == "<sub>":
        return "l" if character.isalnum() else "s"
    if character in "eE_":  # which may stand within a number
        return "e"
    return "9" if character.isdigit() else "a" if character.isalpha() else character


def check_scripts(text: str) -> None:
    """Refuse raised and lowered characters that would change their meaning on one line, as 10₂ would."""
    if text.isascii():
        return
    text = text.translate(_PASTED)
    outline = "".join(map(_outline, text))
    for pattern, remedy in _MISREAD.items():
        if found := re.search(pattern, outline):
            raise InputError(f"cannot read {text[max(0, found.start() - 12) : found.end() + 12]!r:.80}: {remedy}")


def about_comma(text: str) -> str:
    """What a comma between digits in `text` seems to be, with the remedy."""
    if found := re.search(r"(?<![\w.,])[1-9][0-9]{0,2}(?:,[0-9]{3})+(?![0-9])", text):
        plain, grouped = (found[0].replace(",", mark) for mark in ("", "_"))
        return f"a thousands separator. Write {plain:.30} or {grouped:.40}; a decimal takes a point."
    return "a decimal comma. Write a decimal point, as in 1.5."


def is_name(text: str) -> bool:
    return re.fullmatch(r"[^\W\d]\w*", text) is not None


@dataclass(frozen=True)
class Token:
    kind: str
    text: str
    start: int


class Cursor:
    def __init__(self, text: str) -> None:
        if len(text) > limits.FILE_BYTES:
            raise InputError(f"the expression has more than {limits.FILE_BYTES} characters. Shorten it.")
        if unclear := _RAISED_POINT.search(text):
            raise InputError(f"{unclear[0]!r:.60} could be a decimal or a product. Write '.' or '*'.")
        check_scripts(text)
        self.text = normalise(text)
        found = (Token(str(m.lastgroup), m[0], m.start()) for m in _TOKEN.finditer(self.text))
        self.tokens = [token for token in found if token.kind != "space"] + [Token("end", "", len(self.text))]
        self.index = 0

    @property
    def ahead(self) -> Token:
        return self.tokens[self.index]

    def peek(self, offset: int) -> Token:
        return self.tokens[min(self.index + offset, len(self.tokens) - 1)]

    def take(self, *signs: str) -> str:
        """Consume and return the next token if it is one of `signs`."""
        if self.ahead.text not in signs:
            return ""
        self.index += 1
        return self.tokens[self.index - 1].text

    def since(self, start: int) -> str:
        """The text from `start` up to the next token."""
        return self.text[start : self.ahead.start].strip()

    def fail(self, cause: str) -> InputError:
        near = " ".join(self.text[max(0, self.ahead.start - 24) : self.ahead.start + 24].split())
        return InputError(f"cannot read {near!r}: {cause}")
