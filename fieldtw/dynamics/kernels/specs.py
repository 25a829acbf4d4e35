"""What each kernel is asked to do. The code generators are imported only when the cache lacks one."""

from dataclasses import dataclass
from math import prod
from typing import NamedTuple

from ...operators.polynomials import Monomial

# Rows of fields and of coefficient arrays are padded to a multiple of this many elements.
PADDING = 32
# Each row of a local kernel's table begins with the lengths of its three substeps.
WEIGHTS = 3
# Of the implicit midpoint. Each gains half an order in the step.
ITERATIONS = 4
# Columns are transformed together while they fit in this part of the first-level cache.
SCRATCH_BYTES = 2**13


class Piece(NamedTuple):
    """One number from the table's row, times one array. Each has a real and perhaps an imaginary part."""

    columns: tuple[int, ...]
    arrays: tuple[int, ...]  # empty where the piece is uniform


Terms = tuple[tuple[Monomial, tuple[Piece, ...]], ...]


class LocalArguments(NamedTuple):
    """Addresses, and strides in bytes. The addresses of the coefficient arrays follow."""

    field: int
    tangent: int
    store_field: int  # 0 leaves the field as it was, for the next tangent
    rows: int
    row_stride: int
    component_stride: int
    points: int
    tally: int
    tally_row_stride: int
    tally_stride: int
    table: int
    table_stride: int
    repeats: int  # Runge-Kutta steps within one substep
    extras: int  # reals: the weight of a slope's tally, 1/repeats, each parameter's weight in the source


@dataclass(frozen=True)
class Local:
    """Applies rows `first` to `last` of the table at each point.

    method   "step"   phase, Runge-Kutta step, phase, for the row's three weights
             "phase"  one phase, whose weight is already in the row's numbers
             "waves"  one phase for the middle weight; the outer two scale the field before and after
             "slope"  the field becomes its change over the middle weight
    tally    adds up the generator: "" not at all, or by "row", by "point" or by "component" and point
    """

    size: int
    components: int
    terms: Terms  # of each conjugate pair, only one
    slopes: tuple[Terms, ...]  # the same, differentiated by each parameter
    arrays: int
    method: str
    tally: str
    tangent: bool
    by_row: tuple[int, ...] = ()  # the arrays that have a line for each line of the field


@dataclass(frozen=True)
class Joined:
    """A `Local` for a term that joins two points. After its arrays come the lines of each side and of its tangent,
    and then the distances from the field to two copies: the start of a Runge-Kutta step, and its sum so far.

    method   "measure"  the lines get the sides, for row `first` of the table
             "phase"    as for `Local`, with the partners from the lines
             "slope"    one stage of that step, whose share and reach are the first two extras
    """

    local: Local
    uniform: tuple[bool, ...]  # for each side, whether its partner is one number, at the start of the line


class LossArguments(NamedTuple):
    """For each channel there follow the addresses of its two weights, and their stride: by line, or by substep."""

    field: int
    layers: int
    lines: int
    layer_stride: int
    line_stride: int
    component_stride: int  # and that of the bath's channels
    runs: int  # of points without a gap
    run_starts: int  # integers, in elements
    run_length: int
    planes: int  # integers: for each line, the addresses of the real and imaginary parts of its noise
    factors: int  # reals: what those are multiplied by
    channel_stride: int  # of the noise
    bath: int
    bath_layer_stride: int
    bath_line_stride: int


@dataclass(frozen=True)
class Loss:
    """Takes substep `first` at each point. If it is `open`, b comes from the bath's memory, and β goes there.

    method   "step"   the whole midpoint step
             "force"  the field, as a midpoint m, becomes the m − α that it calls for
             "emit"   β alone, for such a midpoint
             "fill"   the bath's memory gets the noise
    """

    size: int
    components: int
    jumps: tuple[Monomial, ...]
    arrayed: tuple[bool, ...]  # whether each channel's weights differ along a line
    method: str
    open: bool
    tangent: bool


class DrawArguments(NamedTuple):
    key_low: int
    key_high: int
    label: int  # channel j adds 2j to it, and each part 1
    parts: int  # independent draws that are added up
    first_pair: int  # of the elements of a stream
    pairs: int
    channels: int
    output: int  # single reals: for each channel, a plane of real parts and one of imaginary parts
    plane_stride: int
    weights: int  # single reals: rows of two, for the parts


@dataclass(frozen=True)
class Draw:
    """Vacuum noise for step `first`, with row `last` of the weights. If `turned`, each element gives a quartet."""

    turned: bool


@dataclass(frozen=True)
class Multiply:
    """Multiplies each component by its table of complex factors, or by their conjugates if `first` is 1.

    Arguments: field, rows, row stride, components, component stride, points, then each table's address.
    """

    size: int


Entries = tuple[tuple[int, int, int], ...]  # of a matrix: the row, the column, and the number of its table


class LinearArguments(NamedTuple):
    """The addresses of the complex tables follow."""

    field: int
    layers: int
    rows: int
    points: int
    layer_stride: int
    row_stride: int
    component_stride: int
    tally: int
    tally_row_stride: int
    tally_stride: int
    numbers: int  # reals: a factor for the matrix, one for its imaginary part, and the weight of the tally
    sources: int  # reals: for each layer, the weight of each slope


@dataclass(frozen=True)
class Linear:
    """α ← Uα at each point. For the matrix G of each parameter, α†Gα is tallied, and −iGα drives a tangent."""

    size: int
    components: int
    turn: Entries
    slopes: tuple[Entries, ...]
    tables: int
    tally: bool
    tangent: bool


class StencilArguments(NamedTuple):
    field: int
    rows: int
    row_stride: int
    blocks: int  # a row is blocks × sites × inner points, and the stencil runs along the sites
    sites: int
    inner: int
    halo: int  # even
    mirror: int  # integers: (place in the scratch line, site) for each of the 2 × halo sites past the ends
    signs: int  # reals: the sign of each of those
    taps: int  # reals c₀ … c_halo; the odd ones are imaginary
    scratch: int
    output: int


@dataclass(frozen=True)
class Stencil:
    """ψ_j ← c₀ψ_j + Σ c_m (ψ_{j+m} + ψ_{j−m}) along one axis of an open lattice."""

    size: int


def interleaved_order(size: int, lanes: int) -> list[int]:
    """Where each lane's real part lies among interleaved parts. They are sorted within 16 bytes, which is cheap."""
    group = min(16 // size, lanes)
    return [start + half + j for start in range(0, lanes, group) for half in (0, lanes) for j in range(0, group, 2)]


class ColumnsArguments(NamedTuple):
    field: int
    lines: int
    line_stride: int
    planes: int  # along the other outer axis, if there is one
    plane_stride: int
    columns: int  # along the last axis; a multiple of the lanes
    roots: int  # complex: exp(−2πi j/points) for each j below `points`
    scratch: int  # room for 2 × points × lanes complex numbers


@dataclass(frozen=True)
class Columns:
    """The unnormalised Fourier transform along an axis whose points lie `stride` bytes apart."""

    size: int
    lanes: int
    radices: tuple[int, ...]
    stride: int
    backward: bool

    @property
    def points(self) -> int:
        return prod(self.radices)


class SeparableArguments(NamedTuple):
    source: int
    target: int  # laid out alike. Unless the factors add, it may be the source
    lines: int
    line_stride: int
    roots: int  # complex: for each axis, exp(−2πi j/cells) for each j below its cells
    scratch: int  # room for the cells of the longest axis, or SCRATCH_BYTES if that is more
    table: int  # in each row: a complex factor for each wave of the outer axes, then the matrices of the last
    table_stride: int


@dataclass(frozen=True)
class Separable:
    """Multiplies each wave by the product of a factor for each axis, or if it `adds` by their sum.

    They are in row `first` of the table. Along the last axis, a cell of `lanes` points counts as one.
    """

    size: int
    lanes: int
    radices: tuple[tuple[int, ...], ...]  # of the cells along each axis
    strides: tuple[int, ...]  # between them, in bytes
    adds: bool

    @property
    def matrices_at(self) -> int:
        """Bytes into a row of the table: a whole number of lines of the cache."""
        return -(-2 * self.size * sum(map(prod, self.radices[:-1])) // 64) * 64
