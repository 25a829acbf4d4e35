r"""LaTeX names whose backslash TOML or Python takes for an escape: \nu is a new line, then u."""

import re
from collections.abc import Container

from ..errors import InputError

_LETTERS = {"\a": "a", "\b": "b", "\f": "f", "\n": "n", "\r": "r", "\t": "t", "\v": "v"}
_GREEK = {"alpha": "α", "beta": "β", "nu": "ν", "rho": "ρ", "tau": "τ", "theta": "θ"}
_OTHERS = (
    "abs|approx|arccos|arcsin|arctan|ast|bar|begin|bf|bigg?[lr]?|bm|boldsymbol|bra|braket|bullet|flat|frac|"
    "nabla|neg|neq|nonumber|norm|rangle|rbrace|rbrack|rceil|rfloor|right|rm|rvert|tanh?|text|textbf|textit|textrm|"
    "tfrac|tilde|times|top|triangle|varepsilon|varphi|varpi|varrho|varsigma|vartheta|vec|vert"
)
NAME = re.compile(f"(?:{'|'.join(_GREEK)}|{_OTHERS})(?![A-Za-z])")
REMEDY = "LaTeX is not read: write a name without its backslash, and use * and / for products and fractions."


def refuse_latex(text: str, taken: Container[str] = ()) -> None:
    """Refuse a backslash, or what is left of one. `taken` holds the names that may begin a real line."""
    if found := re.search(r"\\[A-Za-z]*", text):
        raise InputError(f"'{found[0]:.40}' has a backslash. {REMEDY}")
    for found in re.finditer(r"([\a\b\f\n\r\t\v])(\w+)", text):
        rest = found[2]
        word = _LETTERS[found[1]] + rest
        if not (name := NAME.match(word)):
            continue
        greek = _GREEK.get(name[0], name[0]) + word[name.end() :]
        if rest not in taken or word in taken or greek in taken:
            raise InputError(
                f"the backslash of '\\{word:.40}' was taken for an escape, which leaves '{rest:.40}'. {REMEDY} "
                f"If a line is to begin with '{rest:.40}', put a space before it."
            )
