"""What writes the code for each kind of specification."""

from collections.abc import Callable
from typing import Any

from .columns import ColumnsKernel
from .gaussian import DrawKernel
from .joined import JoinedKernel
from .linear import linear
from .local import LocalKernel
from .loss import LossKernel
from .separable import SeparableKernel
from .specs import Columns, Draw, Joined, Linear, Local, Loss, Multiply, Separable, Stencil
from .waves import multiply, stencil

GENERATORS: dict[type, Callable[[Any], str]] = {
    Local: lambda spec: LocalKernel(spec).code(),
    Joined: lambda spec: JoinedKernel(spec).code(),
    Loss: lambda spec: LossKernel(spec).code(),
    Draw: lambda spec: DrawKernel(spec).code(),
    Columns: lambda spec: ColumnsKernel(spec).code(),
    Linear: linear,
    Separable: lambda spec: SeparableKernel(spec).code(),
    Multiply: lambda spec: multiply(spec.size),
    Stencil: lambda spec: stencil(spec.size),
}
