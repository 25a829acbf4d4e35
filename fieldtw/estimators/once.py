"""What the batches of one scan point share, made by whichever needs it first."""

from collections.abc import Callable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from ..dynamics.evolution import Evolution
from ..locks import ProcessLock
from .batch import Batch

Made = TypeVar("Made")
_MADE: WeakKeyDictionary[Evolution, dict[Any, Any]] = WeakKeyDictionary()
_LOCK = ProcessLock()


def once(batch: Batch, make: Callable[[Batch], Made]) -> Made:
    """What `make` gives must not depend on the noise, nor hold the batch."""
    with _LOCK:
        known = _MADE.setdefault(batch.evolution, {})
        if make not in known:
            known[make] = make(batch)
        return known[make]
