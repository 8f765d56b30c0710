"""Tell from an actuator's shape what its amplitude measures.

The control is amplitude · shape, and a study does not say how the control's unit is divided between the two. The
amplitude has a known unit only if it equals a value or the integral of the control that its actuator gives.
"""

from functools import lru_cache
from typing import Literal

import numpy as np

from ocafem.formulas.datum import Datum
from ocafem.mesh import Mesh
from ocafem.study.cuts import samples

INTEGRAL_TOLERANCE = 0.03
"""A shape's integral counts as 1 within this distance, since a coarse first mesh gives it no more accurately."""


@lru_cache(maxsize=256)  # a run's labels are asked for several times
def amplitude_meaning(mesh: Mesh, shape: Datum, on_boundary: bool) -> Literal["value", "integral"] | None:
    """Return `value` if a shape is 1 on a place and 0 elsewhere, `integral` if it integrates to 1, and else None."""
    if shape.varies_in_time:
        return None
    points, _ = samples(mesh, shape, on_boundary)
    values = np.broadcast_to(shape(points), points.shape)
    if np.isin(values, (0, 1)).all():
        return "value"
    return "integral" if abs(points.integrate(values).sum() - 1) < INTEGRAL_TOLERANCE else None
