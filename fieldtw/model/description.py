"""The objects that describe an experiment. Each mirrors one table of a run file.

Wherever a run file takes an expression, these also take a number, an array over the space, or a
function whose arguments are named for coordinates, times or parameters.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any

from .. import limits
from ..errors import InputError
from . import validators
from .validators import check_settings, each, instance, one_of

Value = Any  # text, a number, an array or a function
ESTIMATORS = ("auto", "pairs", "quarter_turn", "flow", "published")
SPLITS = ("component", "position", "momentum", "stage", "written")


def _axis(value: Any, key: str) -> tuple[Any, ...]:
    if len(axis := validators.listed(value, key)) != 3:
        raise InputError("expected (points, start, stop).", key)
    return axis


def _labelled(value: Any, key: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table with a label for each entry, not {value!r:.60}.", key)
    labels = validators.distinct([str(label) for label in value], key)
    if len(labels) > limits.LABELS:
        raise InputError(f"it has more than {limits.LABELS} entries. Use fewer.", key)
    return dict(zip(labels, value.values(), strict=True))


@dataclass(frozen=True, kw_only=True)
class Grid:
    """A periodic grid. Each axis is (points, start, stop), with `stop` left out."""

    x: Sequence[Value] | None = None
    y: Sequence[Value] | None = None
    z: Sequence[Value] | None = None

    def __post_init__(self) -> None:
        check_settings(self, "system.grid.", x=_axis, y=_axis, z=_axis)
        if self.x is self.y is self.z is None:
            raise InputError("it has no axis. Give one to three of x, y and z.", "system.grid")


@dataclass(frozen=True)
class Lattice:
    """A lattice with the given number of sites along x, y and z, which count sites from 0."""

    sites: Sequence[Value] | int
    periodic: bool = False

    def __post_init__(self) -> None:
        check_settings(self, "system.lattice.", sites=validators.listed, periodic=validators.flag)
        if not 1 <= len(validators.listed(self.sites, "")) <= 3:
            raise InputError("give the number of sites along one to three axes.", "system.lattice.sites")


@dataclass(frozen=True)
class Loss:
    """rate × (LρL† − ½{L†L, ρ}) on each site, or integrated over the grid. L is `jump`, a product of annihilators."""

    jump: str
    rate: Value

    def __post_init__(self) -> None:
        check_settings(self, "loss.", jump=validators.text)


@dataclass(frozen=True)
class System:
    """Components on a space, and the Hamiltonian that acts in every timed stage.

    With neither grid nor lattice, each component is one mode. `kinetic` (on a grid) and `hopping`
    (on a lattice) are one value, or a table by component; `hopping` also by axis.
    `cutoff` keeps only waves with |k| up to it.
    """

    components: Sequence[str]
    _: KW_ONLY
    grid: Grid | None = None
    lattice: Lattice | None = None
    kinetic: Value = None
    hopping: Value = None
    hamiltonian: Value = None
    cutoff: Value = None
    loss: Sequence[Loss] = ()

    def __post_init__(self) -> None:
        check_settings(self, "system.", components=validators.names, grid=instance(Grid), lattice=instance(Lattice))
        check_settings(self, "system.", loss=each(instance(Loss)))
        if not 1 <= len(self.components) <= limits.COMPONENTS:
            raise InputError(f"name from 1 to {limits.COMPONENTS} components.", "system.components")
        if self.grid and self.lattice:
            raise InputError("there is also a system.grid. Keep one of the two.", "system.lattice")


@dataclass(frozen=True)
class Squeeze:
    """Squeezed vacuum in one mode, given as a table by component.

    The quadrature Re(α exp(−i angle)) of that mode has its noise scaled by exp(−r).
    """

    mode: Mapping[str, Value]
    r: Value
    angle: Value = 0

    def __post_init__(self) -> None:
        check_settings(self, "state.squeeze.", mode=validators.table)


def _relax(value: Any, key: str) -> bool | str:
    if isinstance(value, str) and value.strip().lower() not in ("true", "false"):
        return validators.choice(value, key, ("total", "components"))
    return validators.flag(value, key)


@dataclass(frozen=True)
class State:
    """The initial state: coherent with the mean field `amplitude`, or exactly `atoms` atoms of that shape.

    `atoms` may be a table, for that many in each component and no relative phase.
    `covariance` is twice the covariance matrix of (√2 Re α, √2 Im α), so the identity for vacuum. The
    real parts of all modes come first, ordered by component and then by point.
    `hamiltonian` adds to the system's while the state is prepared. `occupation` and `temperature` make it thermal.
    """

    amplitude: Mapping[str, Value] = field(default_factory=dict)
    _: KW_ONLY
    atoms: Value | Mapping[str, Value] = None
    relax: bool | str = False
    noise: str = "vacuum"
    squeeze: Sequence[Squeeze] = ()
    covariance: Any = None
    hamiltonian: Value = None
    occupation: Mapping[str, Value] = field(default_factory=dict)
    temperature: Value = None

    def __post_init__(self) -> None:
        check_settings(
            self,
            "state.",
            amplitude=validators.table,
            occupation=validators.table,
            relax=_relax,
            noise=one_of("vacuum", "bogoliubov"),
            squeeze=each(instance(Squeeze)),
        )
        if (self.noise != "vacuum") + bool(self.squeeze) + (self.covariance is not None) > 1:
            raise InputError("give only one of noise = 'bogoliubov', squeeze and covariance.", "state")
        if self.occupation and self.temperature is not None:
            raise InputError("give only one of occupation and temperature.", "state")
        if self.hamiltonian is not None and not self.relax and self.noise == "vacuum" and self.temperature is None:
            raise InputError("nothing is prepared in it. Set state.relax = true, or remove it.", "state.hamiltonian")


def _expanding_axes(value: Any, key: str) -> bool | tuple[str, ...]:
    if isinstance(value, list | tuple) or (isinstance(value, str) and value.strip().lower() not in ("true", "false")):
        return validators.distinct(each(validators.one_of("x", "y", "z"))(value, key), key)
    return validators.flag(value, key)


@dataclass(frozen=True)
class Stage:
    """Evolution for `duration`. `hamiltonian` and `loss` add to the system's; `kinetic` and `hopping` replace its.

    With `expand`, True or a list of axes, the grid grows with the cloud from this stage on.
    """

    duration: Value
    hamiltonian: Value = None
    _: KW_ONLY
    name: str | None = None
    kinetic: Value = None
    hopping: Value = None
    steps: Value = None
    samples: Value = 1
    loss: Sequence[Loss] = ()
    expand: bool | Sequence[str] | None = None

    def __post_init__(self) -> None:
        check_settings(self, "stage.", name=validators.text, loss=each(instance(Loss)), expand=_expanding_axes)


@dataclass(frozen=True)
class Kick:
    """The instant unitary exp(−i kick)."""

    kick: Value
    _: KW_ONLY
    name: str | None = None

    def __post_init__(self) -> None:
        check_settings(self, "stage.", name=validators.text)


@dataclass(frozen=True)
class QFI:
    """The parameters to estimate, and how to split their information.

    `modes` labels orthogonal modes, each a table by component. `groups` labels sets of modes: each is
    1 inside and 0 outside, as a function of position or of wavenumber, alone or in a table by component.
    """

    parameters: Sequence[str] = ()
    _: KW_ONLY
    estimator: str = "auto"
    split: Sequence[str] = ()
    split_at: str = "start"
    modes: Mapping[str, Mapping[str, Value]] = field(default_factory=dict)
    groups: Mapping[str, Value] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_settings(
            self,
            "qfi.",
            parameters=validators.names,
            estimator=one_of(*ESTIMATORS),
            split=lambda value, key: validators.distinct(each(one_of(*SPLITS))(value, key), key),
            split_at=one_of("start", "end"),
            modes=_labelled,
            groups=_labelled,
        )
        if not self.parameters and (self.split or self.modes or self.groups):
            raise InputError("there is no QFI to split. Name a parameter to estimate.", "qfi.parameters")


@dataclass(frozen=True)
class Image:
    """A camera that counts each component at the end, in "position" or in "momentum", along `axes` (default: all).

    Each atom's place is moved at random by the rms `blur`. `noise` is the rms in atoms of each pixel.
    """

    basis: str
    _: KW_ONLY
    axes: Sequence[str] | None = None
    pixel: Value = None
    blur: Value = None
    noise: Value = None

    def __post_init__(self) -> None:
        check_settings(self, "readout.image.", basis=one_of("position", "momentum"), axes=each(one_of(*"xyz")))
        if self.axes is not None and not validators.distinct(self.axes, "readout.image.axes"):
            raise InputError("name at least one axis, or leave the key out.", "readout.image.axes")


@dataclass(frozen=True, kw_only=True)
class Readout:
    """Which observables the best linear readout combines (default: all), and which three form a spin.

    `noise` is the detector's rms by observable. `distribution` names those whose whole histogram is used.
    """

    observables: Sequence[str] | None = None
    spin: Sequence[str] | None = None
    noise: Mapping[str, Value] = field(default_factory=dict)
    distribution: Sequence[str] = ()
    image: Image | None = None

    def __post_init__(self) -> None:
        check_settings(self, "readout.", noise=validators.table, distribution=validators.names, image=instance(Image))
        check_settings(self, "readout.", observables=validators.names, spin=validators.names)
        if self.spin is not None and len(self.spin) != 3:
            raise InputError('name three observables, as in ["Jx", "Jy", "Jz"].', "readout.spin")
        if self.observables is not None and not self.observables:
            raise InputError("name at least one observable, or leave the key out.", "readout.observables")


@dataclass(frozen=True, kw_only=True)
class Run:
    """How to sample and integrate.

    `keep` stores that many trajectories with their derivatives. `ignore` names checks that are not to warn.
    """

    trajectories: int = 1024
    seed: int | None = None
    target_error: float | None = None
    tolerance: float = 1e-3
    check_steps: bool = True
    check_exact: bool = True
    order: int | None = None
    precision: str = "double"
    workers: int | None = None
    checkpoint_seconds: float = 60.0
    keep: int = 0
    ignore: Sequence[str] = ()

    def __post_init__(self) -> None:
        check_settings(
            self,
            "run.",
            trajectories=validators.count,
            seed=partial(validators.count, least=0, most=2**63 - 1),
            target_error=validators.positive,
            tolerance=validators.positive,
            check_steps=validators.flag,
            check_exact=validators.flag,
            order=validators.count,
            precision=one_of("double", "single"),
            workers=partial(validators.count, most=4096),
            checkpoint_seconds=validators.real,
            ignore=each(validators.text),
            keep=partial(validators.count, least=0),
        )
        if self.order not in (None, 2, 4):
            raise InputError(f"it must be 2 or 4, not {self.order}.", "run.order")
        if self.checkpoint_seconds < 0:
            raise InputError("it cannot be negative. Use 0 to save after every batch.", "run.checkpoint_seconds")
        if self.keep > self.trajectories:
            raise InputError(f"it is more than the {self.trajectories} trajectories run. Lower it.", "run.keep")
