"""An expression as a physicist would write it: ħ² kx²/(2 mass)."""

from collections.abc import Sequence
from fractions import Fraction

from .scalars import VARIABLES, WAVENUMBERS, Scalar, factors, terms
from .typeset import numeral, raised

_LONGEST = 5000  # nodes
_FIRST = ("√2", "π", "ħ", "h")


def _fraction(size: float) -> tuple[str, str]:
    """The numerator and the denominator, each empty if it is 1."""
    ratio = Fraction(size).limit_denominator(256)
    if ratio.numerator < 10**4 and abs(ratio - size) <= 1e-12 * size and len(str(ratio)) <= len(f"{size:g}") + 1:
        return tuple(str(part) * (part != 1) for part in ratio.as_integer_ratio())  # type: ignore[return-value]
    return numeral(size), ""


class Writer:
    """Factors and terms follow the `order` of their names, and those in `last` end a product."""

    def __init__(self, order: Sequence[str] = (), last: Sequence[str] = ()) -> None:
        self.ranks = {name: rank for rank, name in enumerate(dict.fromkeys((*_FIRST, *order)))}
        self.last = {name: rank for rank, name in enumerate(last)}

    def __call__(self, scalar: Scalar) -> str:
        if scalar.size > _LONGEST and scalar.op != "named" and _shown_size(scalar) > _LONGEST:
            return "(a long expression)"
        ordered = sorted(terms(scalar), key=lambda entry: self._place_in_sum(*entry))
        return self.joined([self._term(term, weight) for term, weight in ordered])

    @staticmethod
    def joined(parts: Sequence[str]) -> str:
        signed = (f" − {part[1:]}" if part.startswith("−") else f" + {part}" for part in parts[1:])
        return parts[0] + "".join(signed) if parts else "0"

    def rank(self, scalar: Scalar) -> list[int]:
        """Of the names that it shows, the latest first."""
        if scalar.op in ("named", "variable"):
            known = scalar.data in self.last
            return [self.last[scalar.data] - len(self.last) if known else self.ranks.get(scalar.data, len(self.ranks))]
        return sorted((rank for argument in scalar.arguments for rank in self.rank(argument)), reverse=True)

    def _place_in_sum(self, term: Scalar, weight: complex) -> tuple[bool, list[int]]:
        return weight.real < 0, self.rank(term)

    def _place_in_product(self, base: Scalar) -> tuple[int, list[int]]:
        """Parameters, positions, wavenumbers, functions, brackets and then fields."""
        if base.op in ("named", "variable"):
            group = (base.data in VARIABLES) + (base.data in WAVENUMBERS)
            group = 5 if base.data in self.last else 3 if "(" in base.data[1:] else group
        else:
            group = 4 if base.op == "sum" else 3
        return group, self.rank(base)

    def _term(self, term: Scalar, weight: complex) -> str:
        if weight == 0:
            return "0"
        sign, above, below = "", [], []
        if weight.real and weight.imag:
            above.append(f"({numeral(weight.real)} {'+' if weight.imag > 0 else '−'} {numeral(abs(weight.imag))} i)")
        else:
            size = weight.real or weight.imag
            top, bottom = _fraction(abs(size))
            sign, above, below = "−" * (size < 0), [top, "i" * bool(weight.imag)], [bottom]
        for base, power in sorted(factors(term), key=lambda entry: self._place_in_product(entry[0])):
            (above if power > 0 else below).append(self._raised(base, abs(power)))
        above, below = ([part for part in side if part] for side in (above, below))
        text = sign + (" ".join(above) or "1")
        return f"{text}/{below[0] if len(below) == 1 else '(' + ' '.join(below) + ')'}" if below else text

    def _raised(self, base: Scalar, power: float) -> str:
        ratio = Fraction(power).limit_denominator(12)
        return raised(self._atom(base), ratio) if abs(ratio - power) < 1e-12 else f"{self._atom(base)}^{power:g}"

    def _atom(self, node: Scalar) -> str:
        if node.op in ("variable", "named"):
            return str(node.data)
        if node.op == "given":
            return str(node.data[0])
        if node.op == "call":
            return f"|{self(node.arguments[0])}|" if node.data == "abs" else f"{node.data}({self(node.arguments[0])})"
        if node.op == "power":
            return "^".join(map(self._atom, node.arguments))
        text = self(node.arguments[0] if node.op == "limit" else node)
        return text if text.isalnum() and node.op == "number" else f"({text})"


def _shown_size(scalar: Scalar, left: int = _LONGEST) -> int:
    """Its nodes, without those inside a name. The count stops soon after `left`."""
    size = 1
    for argument in () if scalar.op == "named" else scalar.arguments:
        if size <= left:
            size += _shown_size(argument, left - size)
    return size
