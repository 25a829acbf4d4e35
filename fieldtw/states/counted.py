"""A fixed number of atoms in each component, and so no relative phase."""

from dataclasses import dataclass

import numpy as np

from .wigner import WignerState, mean_of_each

_SILENT = 1e-12


@dataclass(frozen=True)
class CountedState(WignerState):
    """exp(iθ) (√(N + ½) φ + η) in each filled component, with η orthogonal to its orbital φ and θ random.

    The noise along φ sets θ and nothing else. It is four times that noise's phase, so a quartet shares it.
    """

    counts: tuple[int, ...] = ()

    @property
    def _orbitals(self) -> np.ndarray:
        return self.mean / self._by_component(np.sqrt(np.maximum(self.counts, 1)))

    def _by_component(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape, *[1] * len(self.space.shape))

    def _along(self, noise: np.ndarray) -> np.ndarray:
        count = len(self.counts)
        return self._by_component(np.vecdot(self._orbitals.reshape(count, -1), noise.reshape(len(noise), count, -1)))

    def _across(self, noise: np.ndarray) -> np.ndarray:
        return noise - self._along(noise) * self._orbitals

    def phases(self, noise: np.ndarray) -> np.ndarray:
        """exp(iθ) of each row and component. It is 1 without noise."""
        along = self._along(noise)
        unit = np.divide(along, np.abs(along), out=np.ones_like(along), where=np.abs(along) > _SILENT)
        return np.square(np.square(unit))

    def unturned(self, noise: np.ndarray) -> np.ndarray:
        """The field with every θ at zero."""
        return self._by_component(np.sqrt(np.add(self.counts, 0.5))) * self._orbitals + self._across(noise)

    def field(self, noise: np.ndarray, shots: object = None) -> np.ndarray:
        return self.phases(noise) * self.unturned(noise)

    def push(self, noise: np.ndarray, change: np.ndarray) -> np.ndarray:
        """At fixed θ, as is `pull`."""
        return self.phases(noise) * self._across(change)

    def pull(self, noise: np.ndarray, tangent: np.ndarray, members: int = 1) -> np.ndarray:
        return mean_of_each(self._across(self.restrict(self.phases(noise).conj() * tangent)), members)
