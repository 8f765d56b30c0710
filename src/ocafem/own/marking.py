"""A user's function `(squares, mesh) -> mask of cells` as a marking rule."""

from dataclasses import dataclass

from ocafem.arrays import Array
from ocafem.mesh import Mesh
from ocafem.own.code import UserFunction
from ocafem.own.estimator import per_cell


@dataclass(frozen=True)
class OwnMarking:
    function: UserFunction

    def __call__(self, squares: Array, mesh: Mesh) -> Array:
        mask = per_cell(self.function, self.function(squares.copy(), mesh), mesh, "its mask")
        if mask.dtype != bool:
            raise self.function.mistake(
                f"it must return a mask of True and False, such as squares > x, not {mask.dtype}"
            )
        return mask
