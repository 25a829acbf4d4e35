"""Figures of a result. `docs/plots.md` describes each name."""

from .clouds import density
from .detection import histogram, image
from .information import qfi
from .means import observable, squeezing
from .panels import overview
from .phase_space import flow
from .search import tried
from .splits import shares

__all__ = ["density", "flow", "histogram", "image", "observable", "overview", "qfi", "shares", "squeezing", "tried"]
