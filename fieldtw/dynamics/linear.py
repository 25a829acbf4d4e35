"""Steady terms ψ† H ψ in a basis where H is a small matrix at each point: exp(−iτH) from tables."""

from collections.abc import Callable
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from ..expressions.calculus import evaluate
from ..expressions.scalars import TIMES, Scalar
from ..operators.polynomials import Polynomial, is_density
from .buffers import Buffer
from .kernels.jit import kernel
from .kernels.specs import Entries, Linear, LinearArguments
from .propagator import Setting

MOST_COUPLED = 3  # components
LARGEST_TABLE = 2**23  # bytes for one length of substep. Beyond that, to compute is as fast as to read
LENGTHS = 8  # those of order 4, and zero
_Tables = dict[tuple[int, int], np.ndarray]  # by row and column


class Tabulated:
    """The change of U = exp(−iτH) with a parameter is −iUG. G is tabulated too, so that nothing is approximate."""

    @staticmethod
    def suits(polynomial: Polynomial, components: int, setting: Setting) -> bool:
        coupled = not all(map(is_density, polynomial.terms))
        size = 2 * setting.layout.size * setting.layout.length * (components**2 if coupled else 1)
        steady = polynomial.names.isdisjoint([*TIMES, *setting.spreads])
        return steady and size <= LARGEST_TABLE and components <= (MOST_COUPLED if coupled else 8)

    def __init__(self, polynomial: Polynomial, components: int, setting: Setting) -> None:
        self.polynomial, self.components, self.layout = polynomial, components, setting.layout
        self.variables, self.is_diagonal = setting.variables, all(map(is_density, polynomial.terms))
        self.slopes = [(polynomial.derivative(name), scale) for name, scale in setting.scales.items()]
        self.tables = lru_cache(LENGTHS)(self._phases) if self.is_diagonal else lru_cache(2 * LENGTHS)(self._matrices)

    def _line(self, values: np.ndarray) -> np.ndarray:
        line = self.layout.blank(f"c{2 * self.layout.size}")
        self.layout.view(line)[...] = values
        return line

    def _diagonal(self, polynomial: Polynomial, function: Callable[[np.ndarray], np.ndarray]) -> _Tables:
        @cache
        def line(scalar: Scalar) -> np.ndarray:
            return self._line(function(evaluate(scalar, self.variables).real))

        return {(c, c): line(polynomial.coefficient(((c, 1, 1),))) for c in range(self.components)}

    @cached_property
    def _rates(self) -> list[_Tables]:
        """G/τ, where that is diagonal."""
        return [self._diagonal(slope, partial(np.multiply, 1 / scale)) if slope else {} for slope, scale in self.slopes]

    def _phases(self, length: float) -> list[_Tables]:
        return [self._diagonal(self.polynomial, lambda rate: np.exp(-1j * length * rate)), *self._rates]

    def _matrix(self, polynomial: Polynomial) -> np.ndarray:
        values = {m: evaluate(c, self.variables) for m, c in polynomial.terms.items()}
        shape = np.broadcast_shapes(*(value.shape for value in values.values()))
        found = np.zeros((*shape, self.components, self.components), complex)
        for monomial, value in values.items():
            found[..., next(c for c, m, _ in monomial if m), next(c for c, _, n in monomial if n)] = value
        return found

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eigh(self._matrix(self.polynomial))

    def _matrices(self, length: float) -> list[_Tables]:
        """U, and each G/τ."""
        rates, vectors = self._spectrum
        inverse, gaps = vectors.conj().swapaxes(-1, -2), length * (rates[..., :, None] - rates[..., None, :])
        found = [vectors * np.exp(-1j * length * rates)[..., None, :] @ inverse]
        for slope, scale in self.slopes:
            inner = inverse @ self._matrix(slope) @ vectors if slope else None
            mean = None if inner is None else inner * np.exp(0.5j * gaps) * np.sinc(gaps / (2 * np.pi))
            found.append(None if mean is None else vectors @ mean @ inverse / scale)
        places = list(np.ndindex(self.components, self.components))
        return [{} if each is None else {at: self._line(each[..., *at]) for at in places} for each in found]

    def bind(self, fields: Buffer, length: float, backward: bool, before: float, after: float) -> Callable[[], None]:
        """One substep, with the field scaled `before` and `after` it."""
        tally, mirrored = fields.tally_kind == "row", self.is_diagonal and length < 0
        turn, *slopes = self.tables(-length if mirrored else length)
        slopes = [own if tally or p in fields.sources else {} for p, own in enumerate(slopes)]
        lines = {id(line): line for own in (turn, *slopes) for line in own.values()}

        def entries(own: _Tables) -> Entries:
            return tuple((*at, list(lines).index(id(line))) for at, line in own.items())

        real = fields.memory.real.dtype
        numbers = np.array([before * after, -1 if mirrored else 1, before**2 * length], real)
        # The rewound derivative is minus the derivative of the backward evolution.
        drives = [[source == p for p in range(len(slopes))] for source in (None, *fields.sources)]
        sources = np.array(drives, real) * real.type(-length if backward else length)
        layout_in_memory = [
            fields.address,
            *fields.memory.shape[:2],
            fields.length,
            *fields.memory.strides[:3],
            fields.tally_memory.ctypes.data,
            *fields.tally_memory.strides[:2],
            numbers.ctypes.data,
            sources.ctypes.data,
        ]
        named = LinearArguments._make(layout_in_memory)
        arguments = np.array([*named, *(line.ctypes.data for line in lines.values())], np.int64)
        layout = entries(turn), tuple(map(entries, slopes)), len(lines)
        spec = Linear(fields.size, self.components, *layout, tally and any(slopes), bool(fields.sources))
        call = partial(kernel(spec), arguments.ctypes.data, 0, 0)
        call.__dict__["keeps_alive"] = arguments, numbers, sources, lines
        return call
