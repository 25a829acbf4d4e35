"""Quantum Fisher information from truncated Wigner trajectories. `docs/api.md` describes each name."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names are imported on first use, so that `fieldtw --help` loads no numerical library.
_HOMES = {
    "model.experiment": ["Experiment"],
    "model.description": [
        "Grid",
        "Image",
        "Kick",
        "Lattice",
        "Loss",
        "QFI",
        "Readout",
        "Run",
        "Squeeze",
        "Stage",
        "State",
        "System",
    ],
    "model.optimise": ["Optimise"],
    "model.runfile": ["load"],
    "errors": ["FieldtwWarning", "InputError", "Interrupted", "RunError"],
    "api.previewing": ["check"],
    "api.converging": ["converge"],
    "api.optimising": ["optimise", "optimize"],
    "api.solving": ["exact"],
    "api.running": ["merge", "run"],
    "results.netcdf": ["read"],
    "results.summary": ["summary"],
}
__all__ = [
    "QFI", "Experiment", "FieldtwWarning", "Grid", "Image", "InputError", "Interrupted", "Kick", "Lattice", "Loss",
    "Optimise", "Readout", "Run", "RunError", "Squeeze", "Stage", "State", "System", "check", "converge", "exact",
    "load", "merge", "optimise", "optimize", "plot", "read", "run", "summary",
]  # fmt: skip

if TYPE_CHECKING:
    import fieldtw.plot as plot

    from .api.converging import converge
    from .api.optimising import optimise, optimize
    from .api.previewing import check
    from .api.running import merge, run
    from .api.solving import exact
    from .errors import FieldtwWarning, InputError, Interrupted, RunError
    from .model.description import QFI, Grid, Image, Kick, Lattice, Loss, Readout, Run, Squeeze, Stage, State, System
    from .model.experiment import Experiment
    from .model.optimise import Optimise
    from .model.runfile import load
    from .results.netcdf import read
    from .results.summary import summary


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module(".plot", __name__)
    for home, names in _HOMES.items():
        if name in names:
            if "IPython" in sys.modules and home.startswith(("api", "results")):
                import_module(".results.notebook", __name__).show_results()
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module 'fieldtw' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
