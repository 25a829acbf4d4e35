"""Puts a `limit` round those parts of a coefficient that plain arithmetic gets wrong. The rest stays as it is."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from .calculus import derivative, evaluate_parts
from .course import NOT_FINITE, Course
from .probes import depends_on_space, depends_on_time
from .removable import limits, poles
from .scalars import VARIABLES, Scalar, factors, limit, product, terms, total

_BOUNDED = ("sin", "cos", "conj", "real", "imag", "abs", "step", "switch", "floor", "tanh", "atan", "erf")


def can_fail(scalar: Scalar) -> bool:
    """A polynomial in bounded functions has no singularity, and nor has its derivative."""
    return any(
        node.op == "power"
        or (node.op == "call" and (node.data not in _BOUNDED or node.arguments[0].is_complex))
        or (node.op == "product" and any(power < 0 or power % 1 for power in node.data))
        for node in scalar.walk()
    )


def _varies(scalar: Scalar) -> bool:
    return not scalar.names.isdisjoint(VARIABLES)


@dataclass(frozen=True)
class Mender:
    course: Course
    estimated: Sequence[str] = ()

    def mended(self, scalar: Scalar, suspect: bool = False) -> Scalar:
        """The same function, with limits where it or a derivative needs them.

        A `suspect` one is searched for a singularity between the times even if all its values are finite.
        """
        if not can_fail(scalar) or not self._doubtful(scalar):
            return scalar
        for name in self.estimated:
            if any(name in part.names for part in poles(scalar)) and (place := self._where(scalar, "jumps")):
                raise InputError(
                    f"'{name}' is estimated, but enters a quotient that jumps at {place}. Use a smooth edge, such "
                    "as tanh."
                )
        for form in self._forms(scalar):
            pieces = [node for part in self._with_slopes(form) for node in part.walk() if node.op == "limit"]
            pairs = zip(self._with_slopes(form), self._with_slopes(scalar), strict=True)
            searched = self._with_slopes(form) if suspect and form == scalar else pieces
            if all(self._agree(*pair) for pair in pairs) and not any(self._where(p, "diverges") for p in searched):
                return form
        for name, part in zip(("", *self.estimated), self._with_slopes(scalar), strict=True):
            if depends_on_time(part) and (place := self._where(part, "diverges")):
                what = f"the derivative by '{name}' of a coefficient" if name else "a coefficient"
                raise InputError(f"{what} is not finite at {place}. {NOT_FINITE}")
        return limit(scalar)

    def _with_slopes(self, scalar: Scalar) -> list[Scalar]:
        return [scalar, *(derivative(scalar, name) for name in self.estimated)]

    def _forms(self, scalar: Scalar) -> Iterator[Scalar]:
        """The fastest first. What is under one limit cannot be parted into an array and a number."""
        yield scalar
        yield self._grouped(scalar, lambda base: base.names.intersection(VARIABLES))
        yield self._grouped(scalar, lambda base: (depends_on_space(base), depends_on_time(base)))

    def _grouped(self, scalar: Scalar, kind: Callable[[Scalar], Hashable]) -> Scalar:
        found = []
        for term, weight in terms(scalar):
            groups: dict[Hashable, list[Scalar]] = {}
            for base, power in factors(term):
                given = any(node.op == "given" for node in base.walk())
                groups.setdefault((given, kind(base)), []).append(base**power)
            parts = map(product, groups.values())
            found.append(product(limit(part) if self._doubtful(part) else part for part in parts) * weight)
        return total(found)

    def _doubtful(self, scalar: Scalar) -> bool:
        """Whether it or a derivative is not finite, comes close to 0/0, or has a huge number over an infinite one."""
        size, parts = self.course.size, self._with_slopes(scalar)
        if not all(np.isfinite(size(part)) for part in parts):
            return True
        for pole in filter(_varies, dict.fromkeys(pole for part in parts for pole in poles(part, False))):
            ranges = np.array([(np.abs(v).min(), np.abs(v).max()) for v in self.course.values(pole)])
            if not ranges.min() > 1e-6 * ranges.max():
                return True
        return any(
            any(power < 0 and _varies(base) and np.isinf(size(base)) for base, power in factors(node))
            and any(power > 0 and size(base) > 1e100 for base, power in factors(node))
            for part in parts
            for node in part.walk()
            if node.op == "product" and len(node.arguments) > 1
        )

    def _agree(self, form: Scalar, original: Scalar) -> bool:
        """Whether a form is finite, and has the limits of the original wherever that has one."""

        def unique(scalar: Scalar, variables: Mapping[str, Any]) -> np.ndarray:
            with np.errstate(all="ignore"):
                found = limits(scalar, evaluate_parts(scalar, variables))
            return np.where(found.unsure, np.nan, found.values)

        if not np.isfinite(size := self.course.size(form)):
            return False
        if form.names.intersection(VARIABLES) != original.names.intersection(VARIABLES):
            return False
        pairs = zip(self.course.values(form), self.course.values(original, unique), strict=True)
        return not any((np.abs(plain - careful) > 1e-6 * size).any() for plain, careful in pairs)

    def _where(self, scalar: Scalar, fault: str) -> str:
        """The place of a jump or a divergence. The times may miss it by a little."""
        start, span = self.course.start, self.course.times[-1]
        blur = 1e-12 * span + 8 * np.spacing(start + span) if span else 0.0

        def marks(scalar: Scalar, variables: Mapping[str, Any]) -> np.ndarray:
            with np.errstate(all="ignore"):
                return getattr(limits(scalar, evaluate_parts(scalar, variables), blur), fault)

        return self.course.place(scalar, marks) if poles(scalar) else ""
