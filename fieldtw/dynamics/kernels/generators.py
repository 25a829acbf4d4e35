"""What writes the code for each kind of specification."""

from collections.abc import Callable
from typing import Any

from .columns import ColumnsKernel
from .local import LocalKernel
from .specs import Columns, Local, Multiply, Stencil
from .waves import multiply, stencil

GENERATORS: dict[type, Callable[[Any], str]] = {
    Local: lambda spec: LocalKernel(spec).code(),
    Columns: lambda spec: ColumnsKernel(spec).code(),
    Multiply: lambda spec: multiply(spec.size),
    Stencil: lambda spec: stencil(spec.size),
}
