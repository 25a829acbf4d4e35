"""The loss substep at each point, with the linearised step beside it. `dynamics/loss.py` has the equations."""

from collections.abc import Iterable, Sequence
from typing import Any

from llvmlite import ir

from ...operators.polynomials import degree, lowered
from .jets import Jet, Powers
from .processor import register_bytes
from .simd import INDEX, Code, Complex, Real
from .specs import ITERATIONS, Loss, LossArguments

# Bytes in a vector. Several registers hide the latency of the iterations; and a run between gaps is a multiple of it.
_WIDEST = 128


class LossKernel:
    def __init__(self, spec: Loss) -> None:
        self.spec = spec
        self.c = c = Code(spec.size, min(register_bytes() * (2 if spec.tangent else 4), _WIDEST) // spec.size)
        count = len(LossArguments._fields)
        self.args: Any = LossArguments(*(c.argument(index) for index in range(count)))
        self.places = [[c.argument(count + 3 * j + k) for k in range(3)] for j in range(len(spec.jumps))]
        self.touched = sorted({component for jump in spec.jumps for component, _, _ in jump})
        self.zero = Jet(c.zero, c.zero)

    def code(self) -> str:
        c, args, spec = self.c, self.args, self.spec
        with c.loop(0, args.lines) as self.line, c.loop(0, args.runs) as run:
            start = c.read(INDEX, c.offset(args.run_starts, (run, 8)))
            with c.loop(0, args.run_length, c.lanes) as along:
                self.point = c.offset(start, (along,))
                noise = self._load(self._in_bath, 0, range(len(spec.jumps))) if spec.open else self._drawn(run, along)
                if spec.method == "fill":
                    self._store(self._in_bath, 0, dict(enumerate(noise)))
                else:
                    self._evolve(noise)
        return c.finish()

    def _in_field(self, layer: Any, component: int) -> Any:
        args = self.args
        steps = (layer, args.layer_stride), (self.line, args.line_stride), (component, args.component_stride)
        return self.c.offset(args.field, *steps, (self.point, 2 * self.spec.size))

    def _in_bath(self, layer: Any, channel: int) -> Any:
        args = self.args
        steps = (layer, args.bath_layer_stride), (self.line, args.bath_line_stride), (channel, args.component_stride)
        return self.c.offset(args.bath, *steps, (self.point, 2 * self.spec.size))

    def _load(self, address: Any, layer: Any, indices: Iterable[int]) -> list[Complex]:
        return [self.c.load_complex(address(layer, index)) for index in indices]

    def _store(self, address: Any, layer: Any, values: dict[int, Complex]) -> None:
        for index, value in values.items():
            self.c.store_complex(value, address(layer, index))

    def _drawn(self, run: Any, along: Any) -> list[Complex]:
        """This line's turn of the noise of each channel, and zero past the end of the line."""
        c, args, parts = self.c, self.args, []
        lanes, single = ir.VectorType(INDEX, c.lanes), ir.VectorType(ir.FloatType(), c.lanes)
        inside = c.builder.icmp_signed(
            "<", lanes(list(range(c.lanes))), c.spread(c.builder.sub(args.run_length, along))
        )
        for part in range(2):
            plane = c.read(INDEX, c.offset(args.planes, (self.line, 16), (part, 8)))
            factor = c.load_scalar(c.offset(args.factors, (self.line, 2 * c.size), (part, c.size)))
            factor = Real(c, c.builder.select(inside, factor.vector, Real(c).vector))
            start = c.offset(plane, (run, args.run_length, 4), (along, 4))
            found = [c.read(single, c.offset(start, (j, args.channel_stride))) for j in range(len(self.spec.jumps))]
            parts.append([Real(c, c.builder.fpext(v, c.vector) if c.size == 8 else v) * factor for v in found])
        return [Complex(re, im) for re, im in zip(*parts, strict=True)]

    def _weight(self, channel: int, which: int = 0) -> Real:
        c, (*addresses, stride) = self.c, self.places[channel]
        if self.spec.arrayed[channel]:
            return c.load_real(c.offset(addresses[which], (self.line, stride), (self.point, c.size)))
        return c.load_scalar(c.offset(addresses[which], (c.first, stride)))

    def _evolve(self, noise: Sequence[Complex]) -> None:
        c, spec, channels = self.c, self.spec, range(len(noise))
        values = self._load(self._in_field, 0, self.touched)

        def through(tangents: Sequence[Complex], inflow: Sequence[Complex]) -> list[dict[int, Jet]]:
            field = [self.zero] * spec.components
            for component, jet in zip(self.touched, map(Jet, values, tangents), strict=True):
                field[component] = jet
            return getattr(self, f"_{spec.method}")(field, list(map(Jet, noise, inflow)))

        silent = [c.zero] * len(noise)
        if spec.tangent:
            with c.loop(1, self.args.layers) as layer:
                inflow = self._load(self._in_bath, layer, channels) if spec.open else silent
                found = through(self._load(self._in_field, layer, self.touched), inflow)
                for address, jets in zip((self._in_field, self._in_bath), found, strict=True):
                    self._store(address, layer, {j: jet.tangent for j, jet in jets.items()})
        else:
            found = through([c.zero] * len(values), silent)
        for address, jets in zip((self._in_field, self._in_bath), found, strict=True):
            self._store(address, 0, {j: jet.value for j, jet in jets.items()})

    def _pull(self, middle: Sequence[Jet], bath: Sequence[Jet], halves: dict[int, Real]) -> dict[int, Jet]:
        """Σ ½s conj(∂L/∂α)(b + ½sL) over the channels whose ½s is given."""
        powers, found = Powers(self.c, middle), dict[int, Jet]()
        for j, half in halves.items():
            jump = self.spec.jumps[j]
            for component, _, n in jump:
                amplitude = bath[j] * (half * n) + powers[jump] * (half * half * n)
                rest = lowered(jump, component, 0, 1)
                part = amplitude * powers[rest].conj() if rest else amplitude
                found[component] = found.get(component, self.zero) + part
        return found

    def _outflow(self, middle: Sequence[Jet], bath: Sequence[Jet], halves: dict[int, Real]) -> dict[int, Jet]:
        powers = Powers(self.c, middle)
        return {j: bath[j] + powers[self.spec.jumps[j]] * (half * 2) for j, half in halves.items()}

    def _force(self, field: list[Jet], bath: list[Jet]) -> list[dict[int, Jet]]:
        pull = self._pull(field, bath, {j: self._weight(j) for j in range(len(bath))})
        return [{component: pull.get(component, self.zero) * -1 for component in range(len(field))}, {}]

    def _emit(self, field: list[Jet], bath: list[Jet]) -> list[dict[int, Jet]]:
        return [{}, self._outflow(field, bath, {j: self._weight(j) for j in range(len(bath))})]

    def _step(self, field: list[Jet], bath: list[Jet]) -> list[dict[int, Jet]]:
        """The change is added last, so that single precision does not round a weak loss away."""
        c, jumps = self.c, self.spec.jumps
        halves = {j: self._weight(j) for j, jump in enumerate(jumps) if degree(jump) > 1}
        linear, shares, every = [self.zero] * len(field), [c.real(-1)] * len(field), dict(halves)
        for j in (j for j in range(len(jumps)) if j not in halves):
            component, p, q = jumps[j][0][0], self._weight(j, 0), self._weight(j, 1)
            linear[component], shares[component] = field[component] * -p + bath[j] * -q, p - 1
            every[j] = q / (-p + 1)
        start = [jet + change for jet, change in zip(field, linear, strict=True)]
        middle, pull = start, dict[int, Jet]()
        for _ in range(ITERATIONS if halves else 0):
            pull = self._pull(middle, bath, halves)
            middle = [jet + pull.get(k, self.zero) * shares[k] for k, jet in enumerate(start)]
        ends = {k: field[k] + (linear[k] + pull.get(k, self.zero) * shares[k]) * 2 for k in self.touched}
        return [ends, self._outflow(middle, bath, every) if self.spec.open else {}]
