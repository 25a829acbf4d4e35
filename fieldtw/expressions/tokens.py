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
_TOKEN = re.compile(
    r"""(?P<conjugate>[hH]\.\s?[cC]\b\.?)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:j(?!\w))?)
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
