"""The hierarchical splitting of a field by polynomial degree."""

from ocafem.fem.field import Field
from ocafem.fem.space import Space


def top_degree_part(w: Field) -> Field:
    """Return a field minus its interpolant of the degree below. A linear field is returned whole."""
    space = w.space
    if space.degree == 1:
        return w
    below = Space(space.mesh, space.degree - 1)
    return Field(space, w.values - space.transfer(below.transfer(w.values, space), below))
