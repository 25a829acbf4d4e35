"""When to save a run that is under way."""

import warnings
from collections.abc import Callable
from time import monotonic

from ..errors import FieldtwWarning, RunError
from ..results.ensemble import Ensemble
from .signals import Signals

_SHARE = 0.1  # of a run's time, at most, goes into checkpoints


class Checkpoints:
    """Calls `save` every `seconds`, or less often if that is slow. With 0, it is called after every batch."""

    def __init__(self, ensemble: Ensemble, save: Callable[[], None], seconds: float, signals: Signals) -> None:
        self.ensemble, self.save, self.seconds, self.signals = ensemble, save, seconds, signals
        self.due, self.saved, self.failing = monotonic() + seconds, ensemble.quartets, False

    def tick(self) -> None:
        """A checkpoint that fails does not end the run: the next may succeed."""
        start = monotonic()
        if start < self.due or self.ensemble.quartets == self.saved:
            return
        with self.signals.deferred():
            try:
                self.save()
                self.saved, self.failing = self.ensemble.quartets, False
            except RunError as error:
                if not self.failing:
                    warnings.warn(f"No checkpoint was saved: {error}", FieldtwWarning, stacklevel=2)
                self.failing = True
        if self.seconds:
            self.due = max(monotonic() + self.seconds, start + (monotonic() - start) / _SHARE)
