"""What a picture calls its axes and fields: the study's words and units, or the symbols of the papers."""

from typing import NamedTuple

from matplotlib.axes import Axes

from ocafem.adaptivity.level import Level
from ocafem.figures.schema import Panel
from ocafem.figures.style import SYMBOLS, literal
from ocafem.outputs.labels import NO_LABELS, Labels, titled, with_unit

_ROLES_ABOUT_AN_AXIS = "radius", "axis"


class Lettering(NamedTuple):
    """The texts of one panel. All are ready for Matplotlib, so a user's dollar signs are escaped."""

    labels: Labels = NO_LABELS
    as_in_papers: bool = False
    """The papers call the state y, and so their coordinates are x₁, x₂ and x₃."""
    axisymmetric: bool = False

    @classmethod
    def of(cls, level: Level, panel: Panel) -> "Lettering":
        return cls(level.labels, panel.notation == "paper", level.mesh.axisymmetric)

    def words(self, phrase: str) -> str:
        """Return one of ocafem's phrases about the state and the control, with the study's names for them."""
        text = literal(self.labels.renamed(phrase))
        return f" {text}" if text.startswith("_") else text  # A leading underscore would hide it from a legend.

    def coordinate(self, axis: int) -> str:
        return f"$x_{axis + 1}$" if self.as_in_papers else f"${'xyz'[axis]}$"

    def axis(self, axis: int) -> str:
        """Return the title of a coordinate axis."""
        role = f"{_ROLES_ABOUT_AN_AXIS[axis]} " if self.axisymmetric else ""
        return self.of_length(role + self.coordinate(axis))

    def of_length(self, name: str) -> str:
        """Return the title of a quantity that is a length."""
        return titled(name, literal(self.labels.length_unit))

    def length(self, value: str) -> str:
        return with_unit(value, literal(self.labels.length_unit))

    def state_value(self, value: float) -> str:
        """Return a value of the state with its unit, or else with its name."""
        unit = self.labels.state_unit
        return with_unit(f"{value:.4g}", literal(unit)) if unit else f"{self.words('state')} {value:.4g}"

    def of_state(self, phrase: str) -> str:
        """Return the title of a quantity that has the state's unit."""
        return titled(self.words(phrase), literal(self.labels.state_unit))

    def of_control(self, phrase: str) -> str:
        """Return the title of a quantity that has the control's unit."""
        return titled(self.words(phrase), literal(self.labels.control_unit))

    def field(self, name: str, exact: bool = False) -> str:
        """Return the title of the state, the adjoint, the control or the multiplier."""
        text = self.words(f"exact {name}" if exact else name)
        if self.as_in_papers:
            symbol = (SYMBOLS | {"multiplier": r"\sigma"})[name]
            text += f" ${symbol}$" if exact else f" ${symbol}_h$"
        unit = {"state": self.labels.state_unit, "control": self.labels.control_unit}.get(name, "")
        return titled(text, literal(unit))

    def label_plane(self, ax: Axes, window: tuple[float, float, float, float]) -> None:
        """Set the limits, labels and ticks for a picture of a plane domain."""
        ax.set(xlim=window[:2], ylim=window[2:], xlabel=self.axis(0), ylabel=self.axis(1), aspect="equal")
        ax.locator_params(nbins=4, steps=[1, 2, 2.5, 5, 10])
