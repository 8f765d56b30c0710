"""The numbers that a user wants to read from the optimum, such as a peak temperature or the heat through a face."""

from typing import Literal, NamedTuple

from ocafem.formulas.datum import ONE, Datum

Statistic = Literal["min", "max", "mean", "integral", "value", "rms"]
Subject = Literal["state", "control", "flux", "misfit", "final misfit", "parameter"]


class Output(NamedTuple):
    """A statistic of a field on a place."""

    name: str
    statistic: Statistic
    of: Subject
    """The flux is −κ ∂n y, which is what diffusion takes out through the boundary."""
    place: Datum = ONE
    """For the control, only that part of it counts on which the control acts."""
    on_boundary: bool = False
    at: tuple[float, ...] = ()
    """The coordinates of a `value`."""
    time: float | None = None
    """In a problem in time, the instant at which it is taken. Without one, the statistic is over all times too."""


STANDARD_OUTPUTS = (
    Output("state_min", "min", "state"),
    Output("state_max", "max", "state"),
    Output("control_min", "min", "control"),
    Output("control_max", "max", "control"),
    Output("control_integral", "integral", "control"),
    Output("misfit_rms", "rms", "misfit"),
)
"""Every run has these."""

FINAL_MISFIT = Output("final_misfit_rms", "rms", "final misfit")
"""A run with a target at the end has this one too."""

STANDARD_GOALS = ("objective", "control")
"""By default the mesh is adapted for these two, and for the outputs that the study declares."""
