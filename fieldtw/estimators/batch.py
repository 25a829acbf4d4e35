"""One batch of quartets, and the sweeps that its measurements share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..dynamics.evolution import Evolution
from ..dynamics.shots import Shots
from ..states.wigner import WignerState
from ..statistics.quartets import whole_quartets
from ..statistics.sums import Bins, Sum
from .adjoint import rewind
from .controls import Controls
from .excitations import Excitations
from .flow import Rewound
from .forward import FinalFields, Generators, sweep
from .matching import Matching
from .pairs import Pairs
from .phases import exchanged
from .recording import Recorder


@dataclass(frozen=True)
class Sweeps:
    """Everything needed to run batches on one schedule."""

    evolution: Evolution
    state: WignerState
    controls: Callable[[], Controls]
    pairs: Pairs | None = None
    matching: Matching | None = None


class Batch:
    """Each sweep is made when first needed. `first` numbers the first quartet in the stream of `seed`."""

    def __init__(
        self, sweeps: Sweeps, noise: np.ndarray, seed: int = 0, first: int = 0, shots: Shots | None = None
    ) -> None:
        self.sweeps, self.noise, self.seed, self.first = sweeps, noise, seed, first
        self.evolution, self.state, self.problem = sweeps.evolution, sweeps.state, sweeps.evolution.problem
        self.shots = shots or Shots.drawn(self.problem, seed, first, len(noise))
        self.rows, self.recorders = 4 * len(noise), list[Recorder]()
        self.slopes = self.by_mode = False  # whether ∂α/∂ω goes along, and each mode's generator is kept apart
        self.final = FinalFields(self.problem, self.rows) if sweeps.pairs else None
        self.generators: Generators | None = None
        self._exchanged: np.ndarray | None = None
        self._pairs: tuple[np.ndarray, Excitations] | None = None
        self.samples: dict[str, np.ndarray] = {}  # of the QFI, once an estimator has found them
        self.rewound: list[Rewound] = []  # from the end, if it needed those

    def sweep(self) -> Generators:
        """Forward, unless that is done."""
        if self.generators is None:
            self.generators = Generators(self.problem, self.rows, self.by_mode)
            recorders, self.recorders = self.recorders + ([self.final] if self.final else []), []
            sweep(self.evolution, self.state, self.noise, self.generators, recorders, self.slopes, self.shots)
        return self.generators

    @property
    def pairs(self) -> tuple[np.ndarray, Excitations]:
        """The levels of `pairs`, and the excitations at the end."""
        assert self.sweeps.pairs and self.final and self.sweep()
        if self._pairs is None:  # in Python 3.11, `cached_property` would make the batches take turns
            terms, excitations = self.sweeps.pairs.terms(self.noise, self.final.values)
            self._pairs = self.sweeps.pairs.levels(terms), excitations
        return self._pairs

    @property
    def exchanged(self) -> np.ndarray | None:
        if self._exchanged is None:
            self._exchanged = exchanged(self.evolution, self.state, self.noise)
        return self._exchanged

    def rewind(self, fields: np.ndarray, sample: int, weight: float, variance: float) -> list[Rewound]:
        """The derivatives by each parameter, from `fields`, which are overwritten. See `Rewound`."""
        noise, parameters = self.noise * np.sqrt(2 * variance), range(len(self.problem.estimated))
        found = rewind(self.evolution, self.state, whole_quartets(noise), fields, sample, parameters)
        references = self.sweeps.controls().at(sample)
        return [
            Rewound(u, phases, c, noise, weight, variance) for u, phases, c in zip(*found, references, strict=False)
        ]

    def binned(self, **samples: np.ndarray) -> dict[str, Sum]:
        """With `pairs`, or with random phases, two quartets make one independent sample."""
        together = 2 if self.sweeps.pairs or self.problem.counts else 1
        return {name: Bins.of(part, together) for name, part in samples.items()}
