"""The whole description of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from . import validators
from .description import QFI, Kick, Readout, Run, Stage, State, System, Value
from .display import described
from .optimise import Optimise
from .tables import changed
from .validators import check_settings, each, instance, one_of


def _scan(value: Any, key: str) -> dict[str, tuple[Any, ...]]:
    return {name: validators.listed(values, f"{key}.{name}") for name, values in validators.table(value, key).items()}


@dataclass(frozen=True)
class Experiment:
    """Everything that a run file holds."""

    system: System
    state: State
    stages: Sequence[Stage | Kick]
    _: KW_ONLY
    qfi: QFI = field(default_factory=QFI)
    parameters: Mapping[str, Value] = field(default_factory=dict)
    define: Mapping[str, Value] = field(default_factory=dict)
    observe: Mapping[str, Value] = field(default_factory=dict)
    fluctuations: Mapping[str, Value] = field(default_factory=dict)
    readout: Readout = field(default_factory=Readout)
    scan: Mapping[str, Sequence[Value]] = field(default_factory=dict)
    optimise: Optimise | None = None
    run: Run = field(default_factory=Run)
    units: str = "natural"
    title: str = ""

    def __post_init__(self) -> None:
        check_settings(
            self,
            "",
            system=instance(System),
            state=instance(State),
            stages=each(instance(Stage, Kick)),
            qfi=instance(QFI),
            parameters=validators.table,
            define=validators.table,
            observe=validators.table,
            readout=instance(Readout),
            fluctuations=validators.table,
            scan=_scan,
            optimise=instance(Optimise),
            run=instance(Run),
            units=one_of("natural", "SI"),
            title=validators.text,
        )

    def _repr_html_(self) -> str | None:
        return described(self)._repr_html_()

    def set(self, changes: Mapping[str, Any] | None = None, /, **parameters: Any) -> "Experiment":
        """A copy with changes, as by `--set`: `experiment.set({"run.seed": 2}, T=3)`."""
        return changed(self, {**(changes or {}), **parameters})
