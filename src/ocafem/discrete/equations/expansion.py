"""What Newton's iteration needs of a nonlinear form a(y, v) at one iterate (y, p)."""

from typing import NamedTuple

from ocafem.arrays import Array
from ocafem.fem.operators import CellOperator


class Expansion(NamedTuple):
    load: Array
    """a(y, v) for each basis function v."""
    tangent: CellOperator
    """The matrix of a′(y)(δy, v). Its transpose belongs to the adjoint equation."""
    curvature: CellOperator | None
    """The matrix of −a″(y)(δy, w, p), which is added to the cost's second derivative. It is None if it is left out."""
